"""Large exact fits, which start from a fit to a quarter of the states."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gphamilton as gh
from gphamilton.gp import _exact

pendulum = gh.systems.pendulum()


@pytest.fixture
def fitted(monkeypatch):
    """Fits with a head start or without; gives the result and the sizes of the data evaluated."""
    evidence = _exact.LapackEvidence

    def fit(data, ahead, structure=None, **options):
        sizes = []

        def counted(prior, data, spare):
            sizes.append(len(data.Z))
            return evidence(prior, data, spare)

        monkeypatch.setattr(_exact, "LapackEvidence", counted)
        monkeypatch.setattr(_exact, "FEWEST_ROWS", 0 if ahead else np.inf)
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
    assert ahead.evaluations == len(sizes) - 1  # the last one is the reported loss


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
    monkeypatch.setattr(_exact, "FEWEST_ROWS", 0)
    model = gh.HamiltonianGP(pendulum.sample(120, noise=0.1, seed=0))
    first = model.fit().loss
    assert model.fit().loss <= first + 1e-9
