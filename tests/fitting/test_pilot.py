"""Large exact fits, which start from a pilot fit to a quarter of the states."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gphamilton as gh
from gphamilton.gp import engine_of
from gphamilton.gp.exact import _solver
from tests.recordings import record

pendulum = gh.systems.pendulum()


@pytest.fixture
def fitted(monkeypatch):
    """Fits with a head start or without; gives the result and the sizes of the data evaluated."""
    evidence = _solver.LapackEvidence

    def fit(data, ahead, structure=None, **options):
        sizes = []

        def counted(prior, rows, buffer):
            sizes.append(len(rows.data.Z))
            return evidence(prior, rows, buffer)

        monkeypatch.setattr(_solver, "LapackEvidence", counted)
        monkeypatch.setattr(_solver, "PILOT_ROWS", 0 if ahead else np.inf)
        return gh.HamiltonianGP(data, structure=structure).fit(**options), sizes

    return fit


@pytest.mark.parametrize(
    ("system", "count"), [(pendulum, 300), (gh.systems.henon_heiles(), 200)], ids=["D=2", "D=4"]
)
def test_reaches_the_same_optimum_in_half_the_costly_evaluations(fitted, system, count):
    data = system.sample(count, noise=0.1, seed=0)
    (ahead, sizes), (cold, cold_sizes) = fitted(data, True), fitted(data, False)
    assert ahead.converged
    assert_allclose(ahead.loss, cold.loss, atol=0.01)
    assert sizes.count(count) < len(cold_sizes) / 2
    assert len(sizes) <= ahead.evaluations + data[0].shape[1] + 3  # and the pilot's Hessian


@pytest.mark.filterwarnings("ignore:the fit predicts no better than zero")
@pytest.mark.parametrize("case", ["noise-free", "no damping", "no signal"])
def test_is_left_aside_where_the_few_states_leave_a_parameter_open(fitted, case):
    Z, X = pendulum.sample(120, noise=0.1 * (case != "noise-free"), seed=1)
    X = {"no damping": X + 0.05 * Z * [0, 1], "no signal": X - pendulum.field(Z)}.get(case, X)
    ahead, cold = (
        fitted((Z, X), ahead, gh.structures.Dissipative() if case == "no damping" else None)[0]
        for ahead in (True, False)
    )
    assert (ahead.loss, ahead.message) == (cold.loss, cold.message)


def test_restarts_give_the_same_on_an_executor(fitted):
    data = pendulum.sample(120, noise=0.1, seed=0)
    with ThreadPoolExecutor(2) as executor:
        results = [fitted(data, True, restarts=2, executor=e)[0] for e in (None, executor)]
    assert results[0] == results[1]


def test_a_fitted_model_is_not_made_worse(monkeypatch):
    monkeypatch.setattr(_solver, "PILOT_ROWS", 0)
    model = gh.HamiltonianGP(pendulum.sample(120, noise=0.1, seed=0))
    first = model.fit().loss
    assert model.fit().loss <= first + 1e-9


@pytest.mark.parametrize("kind", ["small", "noise-free", "piloted", "sparse", "trajectory"])
def test_no_fit_factorises_twice_at_one_point(monkeypatch, kind):
    count = {"piloted": 700, "sparse": 3000}.get(kind, 40)
    data = pendulum.sample(count, noise=0.1 * (kind != "noise-free"), seed=0)
    if kind == "trajectory":
        model = gh.TrajectoryGP(record(0, count=3)[0])
    else:
        model = (gh.SparseHamiltonianGP if kind == "sparse" else gh.HamiltonianGP)(data)
    cls, points = type(engine_of(model).solver), []

    def counted(solver, prior, evidence=cls.evidence):
        points.append((solver.token, *(f"{value:.13e}" for value in prior.theta)))
        return evidence(solver, prior)

    monkeypatch.setattr(cls, "evidence", counted)
    loss = model.fit().loss
    assert len(set(points)) == len(points) > 3
    assert_allclose(loss, model.training_loss(), rtol=1e-12)
