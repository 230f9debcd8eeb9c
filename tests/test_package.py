"""The package as a whole: its layers, its imports, and what it leaves alone."""

import ast
import gc
import graphlib
import json
import os
import subprocess
import sys
import tracemalloc
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gphamilton as gh
from docs import build_api
from gphamilton.cli._output import write_table
from gphamilton.prior._programs import program

PACKAGE = Path(gh.__file__).parent
LAYERS = [
    "cli __main__",
    "reporting",
    "plots",
    "io",
    "experiments readouts",
    "studies dynamics ridge",
    "gp",
    "fitting",
    "posterior",
    "prior",
    "kernels structures systems",
    "molecules",
]


def layer(name):
    """Whatever is not listed belongs to the base."""
    return next((i for i, names in enumerate(LAYERS) if name in names.split()), len(LAYERS))


def test_imports_run_downwards():
    upwards, seen = [], 0
    for file in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        parts = file.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                targets = (
                    [node.module.split(".")[0]] if node.module else [a.name for a in node.names]
                )
                upwards += [(file, name) for name in targets if layer(name) < layer(parts[0])]
                seen += 1
            elif isinstance(node, ast.Import | ast.ImportFrom) and parts[0] != "cli":
                assert "gphamilton" not in ast.unparse(node), file
    assert seen > 100 and upwards == []


def imported_files(file):
    """By any relative import: for type checking and inside functions too."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            folder = file.parents[node.level - 1]
            for name in [node.module] if node.module else [alias.name for alias in node.names]:
                path = folder.joinpath(*name.split("."))
                places = path.with_suffix(".py"), path / "__init__.py", folder / "__init__.py"
                yield next(place for place in places if place.exists())


def test_no_files_import_each_other_in_a_circle():
    graph = {file: set(imported_files(file)) for file in PACKAGE.rglob("*.py")}
    assert sum(map(len, graph.values())) > 1000
    graphlib.TopologicalSorter(graph).prepare()  # raises, and names the circle


def test_few_files_know_the_rigs_class():
    knowing = set()
    for file in set(PACKAGE.rglob("*.py")) - set((PACKAGE / "gp" / "mechanical").rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            name = getattr(node, "id", None) or getattr(node, "attr", None)
            if name in ("MechanicalGP", "MechanicalPosterior", "MechanicalSolver", "RigPredictor"):
                knowing.add(file)
    assert 0 < len(knowing) <= 4, knowing


def test_a_folder_is_entered_through_its_list():
    """A private module is imported only from its own folder, or from one inside that."""
    inside = []
    for file in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level and "._" in (node.module or ""):
                inside.append(node.module)
    assert set(inside) == {"kernels._internal"}


def test_the_layout_stays_small_and_typed():
    command = [sys.executable, "-m", "ruff", "check", "--select", "SLF001,ANN401", "--ignore-noqa"]
    found = subprocess.run([*command, "--output-format", "json", PACKAGE], capture_output=True)
    codes = Counter(finding["code"] for finding in json.loads(found.stdout))
    assert codes["SLF001"] <= 30 and codes["ANN401"] <= 120
    assert max(Counter(file.parent for file in PACKAGE.rglob("*.py")).values()) <= 18


@pytest.mark.slow
def test_importing_changes_no_global_setting():
    script = """if True:
        import os, gpflow, matplotlib, numpy as np, tensorflow as tf

        def settings():
            return repr([
                gpflow.config.config(), sorted(dict.items(matplotlib.rcParams)), np.geterr(),
                np.get_printoptions(), np.random.get_state(), tf.get_logger().level,
                tf.config.threading.get_inter_op_parallelism_threads(),
                tf.config.threading.get_intra_op_parallelism_threads(),
                tf.config.optimizer.get_jit(), tf.config.functions_run_eagerly(),
                sorted(i for i in os.environ.items() if i[0].startswith(("TF", "MPL", "OPEN"))),
            ])

        before = settings()
        from gphamilton import *
        assert settings() == before
        tf.config.threading.set_inter_op_parallelism_threads(3)  # raises once it has started
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(("tensorflow", "numpy"), [("2.22.0", "1.26.4"), ("2.16.1", "2.1.0")])
def test_an_unusable_pair_is_named_at_import(tensorflow, numpy, tmp_path):
    for name, version in [("tensorflow", tensorflow), ("numpy", numpy)]:
        (folder := tmp_path / f"{name}-{version}.dist-info").mkdir()
        (folder / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
    done = subprocess.run(
        [sys.executable, "-c", "import gphamilton"], cwd=tmp_path, capture_output=True, text=True
    )
    assert f"ImportError: tensorflow {tensorflow} crashes beside NumPy {numpy}" in done.stderr


def test_the_api_reference_is_current():
    assert build_api.PAGE.read_text(encoding="utf-8") == build_api.page(), "run make docs"


def test_column_names_stay_text(tmp_path):
    names = ["$\\bad{$ <b>", "=1+1"]
    rows = np.hstack(gh.systems.pendulum().sample(12, noise=0.1, seed=0))
    pd.DataFrame(rows, columns=[*names, "dq", "dp"]).to_csv(tmp_path / "data.csv", index=False)
    model = gh.HamiltonianGP(gh.read_table(tmp_path / "data.csv", columns={"q": 0, "p": 1}))
    gh.save(model, tmp_path / "model.gph")
    model = gh.load(tmp_path / "model.gph")
    assert "{$ &lt;b&gt;" in model._repr_html_() and "mathjax_ignore" in model._repr_html_()
    for figure in (
        gh.plots.uncertainty_map(model, resolution=3),
        gh.plots.energy_cut(model, "=1+1"),
        gh.plots.calibration(model),
    ):
        figure.canvas.draw()  # typesetting the name as mathematics would raise
    write_table(tmp_path / "out.csv", pd.DataFrame({"=1+1": [-1.0], "note": ["@SUM(A1)"]}))
    assert (tmp_path / "out.csv").read_text() == "'=1+1,note\n-1.0,'@SUM(A1)\n"


def test_refits_and_prediction_sizes_leave_nothing_behind():
    model = gh.HamiltonianGP(gh.systems.pendulum().sample(20, noise=0.1, seed=0))

    def work(sizes):
        for size in sizes:
            model.kernel.variance.assign(size)
            model.fit(maxiter=1, start="current")
            model.predict_energy(np.ones((size, 2)))
        gc.collect()
        return program.cache_info().misses, len(gc.get_objects())

    traces, objects = work(range(1, 4))
    later_traces, later_objects = work(range(4, 54))
    assert later_traces == traces and later_objects - objects < 500


def test_a_large_map_needs_little_memory(fitted):
    tracemalloc.start()
    gh.plots.uncertainty_map(fitted, resolution=500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.25 * 2**30  # all at once, the covariance with the data alone is 0.45 GB
    with pytest.raises(gh.DataError, match="too large; the limit is 4,000,000"):
        gh.plots.uncertainty_map(fitted, resolution=100_000)


def test_no_check_is_an_assert():
    """``python -O`` would remove it."""
    trees = {file: ast.parse(file.read_text(encoding="utf-8")) for file in PACKAGE.rglob("*.py")}
    assert not [f for f, tree in trees.items() if ast.Assert in map(type, ast.walk(tree))]


@pytest.mark.slow
def test_arviz_loads_with_an_unwritable_cache(tmp_path):
    (tmp_path / "file").touch()
    script = (
        "from gphamilton.studies.sampling import load_arviz; print(load_arviz().psislw.__name__)"
    )
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "file" / "cache")}
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, env=environment)
    assert run.stdout.strip() == b"psislw", run.stderr
