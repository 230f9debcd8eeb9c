"""RKHS norms, the convergence study, and the paper's bounds."""

import numpy as np
import pytest
from numpy.polynomial.hermite import hermval
from numpy.testing import assert_allclose

import gphamilton as gh
from gphamilton import bounds
from tests.reference import Dense
from tests.source_condition import measured_and_bounds

system = gh.systems.rkhs_test_function()


def test_the_squared_norm_is_384():
    assert_allclose(system.rkhs_norm**2, 384)


def test_interpolants_approach_the_norm_from_below():
    """The norm without its formula: the least norm of any function with these fields."""
    data = system.sample(400, seed=0, half_width=2.5)
    assert 0.99 * 384 < gh.rkhs_norm(gh.HamiltonianRidge(eta=2, lam=1e-12).fit(*data)) ** 2 <= 384


def test_distance_between_two_estimates_is_the_dense_one():
    Z, X = system.sample(10, seed=0)
    a, b = (gh.HamiltonianRidge(eta=2, lam=lam).fit(Z, X) for lam in (0.1, 1e-3))
    truth = gh.systems.System(
        "b", 4, b.predict_energy, lambda Z: b.predict(Z)[:, [2, 3, 0, 1]] * [-1, -1, 1, 1]
    )
    gram = Dense(Z, X, 1.0, np.sqrt(2), 0.0, lambda z: np.eye(4)).A
    difference = (a.dual_coef_ - b.dual_coef_).ravel()
    assert_allclose(
        gh.rkhs_distance(a, truth, gh.rkhs_norm(b)),
        np.sqrt(difference @ gram @ difference),
        rtol=1e-7,
    )
    with pytest.raises(gh.DataError, match="pass it as norm="):
        gh.rkhs_distance(gh.HamiltonianRidge(eta=3).fit(Z, X), system)


def test_the_error_falls_with_n():
    study = gh.convergence_study(sizes=(20, 60, 180), repeats=3, resolution=4)
    means = study.table["rkhs", "mean"]
    assert means.is_monotonic_decreasing and means.iloc[0] < system.rkhs_norm
    assert_allclose(study.slopes.rkhs, np.log(means.iloc[2] / means.iloc[0]) / np.log(9))
    assert (study.errors["sup"] <= bounds.gaussian_kappa(2) * study.errors.rkhs).all()
    assert (
        f"{study.slopes.rkhs:.2f}"
        in gh.plots.convergence(study).axes[0].get_legend_handles_labels()[1][0]
    )


@pytest.mark.parametrize("eta", [0.2, 1.0, 1.5, 3.5])
@pytest.mark.parametrize("order", [1, 2])
def test_kappa_is_the_largest_derivative(eta, order):
    u = np.linspace(0, 4, 4001)
    peaks = [
        np.abs(hermval(u, [0] * n + [1]) * np.exp(-(u**2))).max() / eta**n
        for n in range(2 * order + 1)
    ]
    assert_allclose(bounds.gaussian_kappa(eta, order) ** 2, max(peaks))


def test_bounds_at_round_numbers():
    shared = {"d": 2, "kappa": 1.0, "delta": 4 / np.e**2}  # log(4/δ) = 2
    assert_allclose(bounds.approximation_error(0.04, gamma=0.5, source_norm=3), 0.6)
    assert_allclose(
        bounds.noisy_sampling_error(16, 0.25, sigma=0.1, hanson_wright=0.5, **shared), 0.6
    )
    assert_allclose(bounds.sampling_error(16, 0.25, norm=3, **shared), 2 * 0.5 * 48 * 5)
    assert_allclose(
        bounds.sampling_error(16, 0.25, norm=3, coercivity=4, **shared), 2 * 0.5 * 48 * 3
    )
    assert_allclose(bounds.flow_error(0.1, 0.5, d=2, kappa=1, norm=3), 0.1 * np.e**6)
    rate = {
        "d": 4,
        "kappa": 2.0,
        "norm": 1.0,
        "gamma": 0.9,
        "source_norm": 1.0,
        "delta": 8 / np.e**4,
    }
    assert_allclose(bounds.total_rate(256, alpha=0.25, **rate), 8 * 4 * 8 * 8 / 2)
    assert_allclose(
        bounds.total_rate(256, alpha=0.375, coercivity=8, **rate), 4 * 8**0.5 * 16 * 4 / 2
    )
    with pytest.raises(gh.DataError, match="alpha below 1/3"):
        bounds.rate_exponent(0.4, 0.5)


@pytest.mark.parametrize("lam", [0.01, 0.3])
def test_measured_errors_lie_under_the_bounds(lam):
    for name, (measured, bound) in measured_and_bounds(100, lam).items():
        assert 0 < measured < bound, name
