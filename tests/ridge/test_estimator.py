import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

import gphamilton as gh
from tests.reference import Dense, problem

Z, X = gh.systems.henon_heiles().sample(25, noise=0.05, seed=0)


def test_is_the_papers_closed_form():
    ridge = gh.HamiltonianRidge(eta=1.5, c=0.01).fit(Z, X)
    lam = 0.01 * 25**-0.4
    # Without J the matrix is ∇₁₂K, and the data are Jᵀx.
    dense = Dense(
        Z, np.hstack([-X[:, 2:], X[:, :2]]), 1.0, 1.5 / np.sqrt(2), lam * 25, lambda z: np.eye(4)
    )
    assert_allclose(ridge.lam_, lam)
    assert_allclose(ridge.dual_coef_.ravel(), np.linalg.solve(dense.A, dense.x), rtol=1e-8)
    assert_allclose(ridge.predict_energy(Z + 0.1), dense.value(Z + 0.1)[0], rtol=1e-8)
    assert_allclose(
        gh.kernels.gaussian(1.5)(Z[:1], Z[1:2]), np.exp(-np.sum((Z[0] - Z[1]) ** 2) / 1.5**2)
    )


def test_equals_the_gp_mean_only_at_the_matching_lambda():
    model, _, T = problem(4, count=12, noise=0.06)
    same, other = (
        gh.HamiltonianRidge(model.kernel, lam=lam).fit(*model.data) for lam in (0.005, 0.06)
    )
    assert_allclose(same.predict_energy(T), model.predict_f(T)[0][:, 0], rtol=1e-10)
    assert np.abs(other.predict_energy(T) - model.predict_f(T)[0][:, 0]).max() > 0.01


@pytest.mark.parametrize("noise", [0.05, np.array([0.01, 0.3])])
def test_from_gp_is_a_snapshot_of_the_mean(noise):
    model, _, T = problem(2, noise=noise, missing=0.2, mean_function=lambda Z: Z[:, 0] ** 2)
    energy, field = model.predict_energy(T, T[0])[0][:, 0], model.predict_field(T)[0]
    ridge = gh.HamiltonianRidge.from_gp(model)
    model.kernel.variance.assign(50.0)
    for estimator in (ridge, clone(ridge).fit(*model.data)):
        assert_allclose(estimator.predict_energy(T, T[0]), energy, rtol=1e-9)
        assert_allclose(estimator.predict(T), field, rtol=1e-9)


def test_grid_search_finds_the_sensible_setting():
    search = GridSearchCV(gh.HamiltonianRidge(), {"eta": [0.1, 3.0], "c": [1e-5, 10.0]}, cv=3).fit(
        Z, X
    )
    assert search.best_params_ == {"eta": 3.0, "c": 1e-5}
    assert search.best_score_ > 0.9
    assert_array_equal(search.predict(Z), gh.HamiltonianRidge(eta=3.0, c=1e-5).fit(Z, X).predict(Z))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lam": 1, "c": 1}, "either lam or c"),
        ({"kernel": gh.kernels.gaussian(1), "eta": 1}, "either kernel or eta"),
        ({"lam": 0}, "lam must be"),
        ({"eta": -1}, "eta must be"),
        ({"eta": 1e3, "lam": 1e-40}, "not positive definite.*lam"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(gh.GPHamiltonError, match=message):
        gh.HamiltonianRidge(**options).fit(Z, X)


def test_must_be_fitted_first():
    with pytest.raises(NotFittedError):
        gh.HamiltonianRidge().predict(Z)
