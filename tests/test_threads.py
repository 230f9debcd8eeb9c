"""Work in several threads leaves the warnings of the process, and of each other, alone."""

import re
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import gphamilton as gh
from gphamilton.errors import catching, ignoring, warn

FILES = Path(__file__).parent / "io" / "files"


def test_no_code_swaps_the_filters_of_the_process():
    swaps = re.compile(r"warnings\.(catch_warnings|simplefilter|filterwarnings)\(")
    lines = [
        line
        for path in Path(gh.__file__).parent.rglob("*.py")
        for line in path.read_text(encoding="utf-8").splitlines()
        if swaps.search(line) and ">>>" not in line
    ]
    assert not lines


@pytest.mark.parametrize("block", [catching, lambda: ignoring("another library's")])
def test_blocks_that_overlap_in_two_threads(block):
    """The first to enter is the first to leave, which is what ``catch_warnings`` cannot stand."""
    before, steps = list(warnings.filters), [threading.Event() for _ in range(3)]

    def first():
        with block():
            steps[0].set()
            steps[1].wait()
        steps[2].set()
        with pytest.raises(gh.GPHamiltonWarning):
            warn("the other thread's block does not hold here")

    def second():
        steps[0].wait()
        with block():
            steps[1].set()
            one.result()

    with ThreadPoolExecutor(2) as pool:
        one = pool.submit(first)
        pool.submit(second).result()
    assert warnings.filters == before


@pytest.mark.slow
def test_fits_loads_and_simulations():
    t = 0.3 * np.arange(30)
    swing = np.c_[np.cos(t), -np.sin(t)] + 0.01 * np.random.default_rng(0).normal(size=(30, 2))

    def work(_):
        for name in ("exact", "trajectory", "mechanical"):
            model = gh.load(FILES / f"version-3-{name}.gph")
        assert gh.TrajectoryGP([(t, swing)]).fit().converged
        gh.simulate(model, model.data[0][:60], warmup=20, draws=3, seed=0)
        with pytest.raises(gh.GPHamiltonWarning, match="look like degrees"):
            gh.TrajectoryGP([(t, 50 * swing)], angles=["q"])

    work(None)  # the libraries add filters of their own as they are imported
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(8)))
    assert warnings.filters == before
