import gpflow
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gphamilton as gh
from tests.fitting.test_fit import fit
from tests.reference import problem

pendulum, henon_heiles = gh.systems.pendulum(), gh.systems.henon_heiles()


def warnings_of(data, **options):
    return " ".join(gh.diagnose(fit(data, **options)).warnings)


@pytest.mark.parametrize("missing", [0.0, 0.3])
def test_equals_real_refits(missing):
    noise = np.array([0.05, 0.1, 0.2, 0.3])
    model = problem(4, count=8, noise=noise, missing=missing)[0]
    found, (Z, X) = gh.diagnose(model), model.data
    for n in range(len(Z)):
        rest = np.delete(Z, n, 0), np.delete(X, n, 0)
        refit = gh.HamiltonianGP(rest, model.kernel, None, noise, noise="per_component")
        mean, variance = refit.predict_y(Z[n])
        assert_allclose(found.residuals[n], X[n] - mean[0], rtol=1e-9)
        assert_allclose(found.variances[n], variance[0] + 0 * X[n], rtol=1e-9)
        assert_allclose(
            found.log_densities[n],
            refit.predict_log_density((Z[n], X[n]), full_output_cov=True)[0],
            rtol=1e-9,
        )
    assert_allclose(found.coverage, np.mean(np.abs(found.standardized[np.isfinite(X)]) < 1.96))
    assert "call fit()" in found.warnings[-1]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_a_right_model_gets_no_warning(seed, noise):
    assert warnings_of(henon_heiles.sample(100, noise=noise, seed=seed)) == ""
    periodic = gh.kernels.mechanical(1, "q", constant_mass=True)
    assert warnings_of(pendulum.sample(60, noise=noise, seed=seed), kernel=periodic) == ""


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_a_separable_kernel_on_the_double_pendulum(noise):
    data = gh.systems.double_pendulum().sample(200, noise=noise, seed=0)
    assert "have structure" in warnings_of(data, kernel=gh.kernels.separable(2))


@pytest.mark.filterwarnings("ignore:the fit predicts no better than zero")
def test_interleaved_columns():
    Z, X = henon_heiles.sample(100, noise=0.05, seed=0)
    assert "q1..qd, p1..pd" in warnings_of((Z[:, [0, 2, 1, 3]], X[:, [0, 2, 1, 3]]))


def test_a_damped_pendulum():
    Z, X = pendulum.sample(100, noise=0.05, seed=0)
    assert "do not conserve energy: on average the system loses" in warnings_of(
        (Z, X - [0, 0.1] * Z)
    )


def test_unequal_noise():
    data = pendulum.sample(100, noise=[0.02, 0.1], seed=0)
    assert "differs by component" in warnings_of(data)
    assert warnings_of(data, noise="per_component") == ""


@pytest.mark.parametrize(("variance", "word"), [(0.003, "too narrow"), (0.2, "too wide")])
def test_a_wrong_noise_level(variance, word):
    model = gh.HamiltonianGP(pendulum.sample(100, noise=0.1, seed=0), noise_variance=variance)
    gpflow.set_trainable(model.likelihood, False)
    model.fit()
    assert word in " ".join(gh.diagnose(model).warnings)


def test_an_outlier_is_pointed_out():
    Z, X = pendulum.sample(100, noise=0.1, seed=0)
    X[17, 1] += 1.5
    assert "row 17" in warnings_of((Z, X))


def test_parameters_at_a_bound_or_not_identified():
    Z, X = pendulum.sample(40, seed=0)
    assert "At a bound" in warnings_of((Z, X * [0, 1]))
    redundant = gpflow.kernels.RBF() * gpflow.kernels.Constant()
    assert "Not identified" in warnings_of(pendulum.sample(40, noise=0.1, seed=0), kernel=redundant)


def test_calibration_plot(fitted):
    found = gh.diagnose(fitted)
    figure = gh.plots.calibration(found)
    figure.canvas.draw()
    assert_allclose(figure.axes[0].lines[0].get_xydata()[95], [0.95, found.coverage])


def test_a_state_with_no_observation_is_left_out():
    Z, X = gh.systems.pendulum().sample(30, noise=0.1, seed=0)
    X[0] = np.nan
    padded, plain = (
        gh.diagnose(gh.HamiltonianGP(data, gpflow.kernels.RBF(9.0, 2.0), noise_variance=0.01))
        for data in ((Z, X), (Z[1:], X[1:]))
    )
    assert_allclose(padded.log_score, plain.log_score)


def test_free_runs_of_trajectories_beside_a_linear_model(fitted):
    t = 0.2 * np.arange(60)
    data = gh.systems.pendulum().trajectories([[0.8, 0], [2.2, 0]], t, noise=0.01, seed=0)
    model = gh.TrajectoryGP(data, angles=["q"])
    model.fit()
    run = gh.diagnose(model).free_run
    assert run.error < 0.03 and run.error < run.linear_error and 0.8 < run.coverage < 1
    assert 9 < run.horizon < 12 and gh.diagnose(fitted).free_run is None
