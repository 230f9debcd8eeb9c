import io
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gphamilton as gh
from gphamilton.cli import main
from tests.vibration import driven_pair


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Z, X = gh.systems.pendulum().sample(30, noise=0.05, seed=0)
    pd.DataFrame(np.hstack([Z, X]), columns=["q", "p", "dq", "dp"]).to_csv("data.csv", index=False)
    return Z, X


@pytest.mark.filterwarnings("always:the unfinished fit")
@pytest.mark.slow
def test_an_interrupt_saves_the_best_candidate_so_far(table, monkeypatch, capsys):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("gphamilton.studies.selection._candidates.SearchSpace.forms", interrupt)
    assert main(["fit", "data.csv", "-o", "out"]) == 130
    assert "unfinished fit is saved" in capsys.readouterr().err
    assert_allclose(gh.load("out/model.gph").predict_field(table[0])[0], table[1], atol=0.2)


@pytest.mark.slow
def test_fit_then_predict(table, capsys, tmp_path):
    assert main(["fit", "data.csv", "-o", "out", "--angles", "q"]) == 0
    assert "Converged" in (tmp_path / "out" / "summary.txt").read_text()
    assert "cos(q)" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert isinstance(gh.load("out/ensemble.gph"), gh.Ensemble)
    assert len(list((tmp_path / "out").glob("*.png"))) == 4
    assert main(["fit", "data.csv", "-o", "out"]) == 1
    assert "--overwrite" in capsys.readouterr().err

    assert main(["predict", "out/model.gph", "data.csv", "--reference=0,0"]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    model = gh.load("out/model.gph")
    assert_allclose(found.energy, gh.systems.pendulum().hamiltonian(table[0]), atol=0.2)
    assert_allclose(found[["dq_std", "dp_std"]] ** 2, model.predict_field(table[0])[1])


@pytest.mark.usefixtures("no_figures")
@pytest.mark.slow
def test_fit_with_selection(table, tmp_path):
    assert main(["fit", "data.csv", "-o", "out", "--select", "--angles", "q"]) == 0
    best = pd.read_csv("out/selection.csv").iloc[0]
    assert "periodic in q" in best.kernel
    assert_allclose(gh.load("out/model.gph").log_marginal_likelihood(), best.log_evidence)


@pytest.mark.usefixtures("no_figures")
@pytest.mark.slow
def test_fit_trajectories_then_roll_out(table, tmp_path, capsys):
    system, t = gh.systems.pendulum(damping=0.1), np.linspace(0, 12, 50)
    ((_, states),) = system.trajectories([2, 0], t, noise=0.01, seed=0)
    np.savetxt("swing.txt", np.column_stack([t, states]))
    assert (
        main(["fit", "swing.txt", "-o", "out", "--columns", "t,q,p", "--structure", "dissipative"])
        == 0
    )
    capsys.readouterr()
    assert (
        main(["rollout", "out/model.gph", "--duration", "2", "--start=0,1.5", "--draws", "0"]) == 0
    )
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert_allclose(found[["q", "p"]], system.flow([0, 1.5], found.t), atol=0.03)
    assert main(["rollout", "out/model.gph", "--duration", "1", "-o", "ahead"]) == 0
    found = pd.read_csv("ahead/rollout.csv")
    assert found.t[0] == 12 and (found.q_lower < found.q_upper).all()
    assert len(list((tmp_path / "ahead").glob("*.png"))) == 2


@pytest.mark.usefixtures("no_figures")
def test_an_unfinished_fit_warns(table, capsys, recwarn):
    assert main(["fit", "data.csv", "-o", "out", "--maxiter", "1"]) == 0
    assert "warning: Not converged" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.csv", "-o", "out"], "cannot read absent.csv"),
        (["fit", "data.csv", "-o", "data.csv"], "not a writable folder"),
        (["predict", "data.csv", "data.csv"], "not a gphamilton model"),
        (["predict", "model.gph", "data.csv"], "has 2 coordinates"),
    ],
)
def test_bad_input_gets_one_line(table, fitted, capsys, arguments, message):
    gh.save(fitted, "model.gph")
    assert main(arguments) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("gphamilton: error:") and message in line


@pytest.mark.parametrize(
    ("arguments", "status"),
    [("--help", 0), ("fit --help", 0), ("fit", 2), ("fit absent.csv -o x", 1)],
)
def test_help_and_usage_errors_need_no_tensorflow(arguments, status):
    command = [sys.executable, "-X", "importtime", "-m", "gphamilton", *arguments.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == status
    assert "argparse" in done.stderr and "tensorflow" not in done.stderr


@pytest.mark.example
def test_demo_runs_quietly(tmp_path):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("TF_")}
    command = [sys.executable, "-m", "gphamilton", "demo"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=environment)
    assert (done.returncode, done.stderr) == (0, "")
    assert (
        gh.systems.henon_heiles().potential_error(gh.load(tmp_path / "gphamilton-demo/model.gph"))
        < 0.03
    )


@pytest.mark.slow
def test_fit_positions_then_simulate_predict_and_roll_out(driven, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (recording,), states = driven[0].data, driven[1]
    np.savetxt(
        "rig.csv", np.hstack([recording.inputs, recording.positions]), delimiter=",", header="u, th"
    )
    reading = ["--dt", "0.05", "--columns", "q=th,u=u"]
    assert main(["fit", "rig.csv", "-o", "out", "--angles", "th", "--mass", "2", *reading]) == 0
    assert "set by the known mass" in capsys.readouterr().out
    assert len(list((tmp_path / "out").glob("*.png"))) == 5
    assert (
        main(["simulate", "out/model.gph", "rig.csv", "-o", "run", "--draws", "9", *reading]) == 0
    )
    found = pd.read_csv("run/simulation.csv")
    assert_allclose(found[["q", "v"]], states, atol=0.1)
    assert (found.q_lower < found.q_upper).all() and (tmp_path / "run" / "simulation.png").exists()
    capsys.readouterr()
    assert main(["predict", "out/model.gph", "run/simulation.csv"]) == 0
    assert_allclose(pd.read_csv(io.StringIO(capsys.readouterr().out)).dq, found.v)
    assert main(["rollout", "out/model.gph", "--start=1,0", "--duration", "1", "--draws", "0"]) == 0
    assert capsys.readouterr().out.startswith("t,q,v\n")
    assert main(["fit", "rig.csv", "-o", "other", "--noise", "shared", *reading]) == 1
    assert "--noise does not apply" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.filterwarnings("default::gphamilton.errors.GPHamiltonWarning")
@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("furuta.csv", ["--angles", "q1,q2"]),
        ("torsion_disk.csv", ["--columns", "t=Time,q=Angle, Ch 1+2", "--angles", "q"]),
        ("tracker_export.txt", ["--columns", "q=x"]),
    ],
)
@pytest.mark.slow
def test_fit_a_measured_rig_through_to_its_report(measured, tmp_path, name, flags):
    assert main(["fit", str(measured / name), "-o", str(tmp_path), *flags]) == 0
    assert "where a linear model has" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.slow
def test_fit_a_measured_video_of_a_pendulum(measured, tmp_path):
    table = str(measured / "video_pendulum.txt")
    assert main(["fit", table, "-o", str(tmp_path), "--columns", "t,q,_", "--angles", "q"]) == 0
    model = gh.load(tmp_path / "model.gph")
    assert model.fit_result.converged and model.choices["friction"] != "none"


@pytest.mark.slow
def test_accelerations_go_through_to_a_report_and_a_simulation(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = driven_pair(0, 200)
    columns = np.column_stack([log.t, log.accelerations, log.inputs])
    pd.DataFrame(columns, columns=["t", "a1", "a2", "u"]).to_csv("log.csv", index=False)
    assert main(["fit", "log.csv", "-o", "out", "--hidden", "0"]) == 0
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    for words in ("2 (as asked)", "Where the modes lie", "moves each sensor", "<h3>Mode 2"):
        assert words in report
    assert main(["simulate", "out/model.gph", "log.csv", "-o", "run", "--warmup", "30"]) == 0
    run = pd.read_csv("run/simulation.csv")
    assert np.all(np.std(run[["a1", "a2"]] - log.accelerations, 0) < 0.06 * columns[:, 1:3].std(0))
    assert (run.a1_lower < run.a1_upper).all()
