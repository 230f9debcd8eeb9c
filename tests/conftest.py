import gc
import os
from pathlib import Path

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ["MPLBACKEND"] = "Agg"

import matplotlib.pyplot as plt
import pytest

import gphamilton as gh
from tests.rigs import DRIVEN
from tests.vibration import driven_pair


def pytest_collection_finish():
    """Tracing makes many objects, and each collection would walk all of TensorFlow's modules."""
    gc.freeze()
    gc.set_threshold(100_000)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def no_figures(monkeypatch):
    """Spares ``gphamilton fit`` its figures and its report, where a test is about neither."""
    monkeypatch.setattr("gphamilton.reporting.write_report", lambda *arguments: None)


@pytest.fixture(scope="session")
def measured():
    """Schmidt and Lipson's pendulum recording, which is not ours to ship."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the measured pendulum data are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def driven():
    """A driven pendulum with dry friction and a delay: its model and true states. Shared."""
    recordings, states = DRIVEN.record(0, DRIVEN.t[:400])
    model = gh.MechanicalGP(recordings, angles="q")
    model.fit()
    return model, states


@pytest.fixture(scope="session")
def vibrating():
    """Two driven masses, from their accelerometers. Shared."""
    return gh.fit(driven_pair(0))


@pytest.fixture(scope="session")
def fitted():
    """Hénon–Heiles at N = 60 and σ = 0.1. Shared, so tests must not change it."""
    model = gh.HamiltonianGP(gh.systems.henon_heiles().sample(60, noise=0.1, seed=0))
    model.fit()
    return model
