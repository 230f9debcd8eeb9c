"""``time_limit`` ends every kind of fit, with a usable model and a status that says so."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gphamilton as gh
from tests.random_rigs import fit_and_listen

SYSTEM, T = gh.systems.pendulum(damping=0.1), np.arange(0, 8, 0.1)
TRAJECTORIES = SYSTEM.trajectories([1.5, 0], T, noise=0.01, seed=0)
STATES = TRAJECTORIES[0][1]
DATA = {
    "field": (STATES, SYSTEM.field(STATES) + 0.01 * np.sin(np.arange(160).reshape(80, 2) ** 2)),
    "trajectory": TRAJECTORIES,
    "positions": gh.Recording(T, STATES[:, 0]),
    "velocities": gh.Recording(T, velocities=STATES[:, 1]),
}


@pytest.mark.parametrize("kind", DATA)
def test_no_step_begins_after_the_limit(kind):
    result, warned = fit_and_listen(DATA[kind], time_limit=1e-6)
    assert result.best.fit_result.status is gh.FitStatus.TIME_LIMIT
    assert any("time limit" in text for text in warned)
    assert np.isfinite(result.table.log_evidence).sum() == 1
    assert np.isfinite(result.predict_field(result.states[:3])).all()


def test_the_limit_reaches_an_executor_and_ends_with_the_call():
    model = gh.HamiltonianGP(DATA["field"])
    with ThreadPoolExecutor(2) as pool:
        late = model.fit(time_limit=1e-6, restarts=2, executor=pool)
    assert late.status is gh.FitStatus.TIME_LIMIT and not late.converged and late.iterations == 0
    assert model.fit(time_limit=3600).converged


def test_a_limit_must_be_positive():
    with pytest.raises(gh.DataError, match="time_limit"):
        gh.fit(DATA["field"], time_limit=0)
