import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import gphamilton as gh
from tests.fitting.test_fit import fit
from tests.recordings import PENDULUM, record
from tests.reference import jacobian, symplectic

START = np.array([0.2, -0.1, 0.1, 0.2])


@pytest.fixture(scope="module")
def coupled():
    """A learned energy that is far from separable."""
    Z, X = gh.systems.double_pendulum(length=1, g=1).sample(40, noise=0.05, seed=0, half_width=1)
    return gh.HamiltonianGP((Z, X), gh.kernels.gaussian(2.5), noise_variance=0.01)


@pytest.fixture(scope="module")
def swing():
    return fit(gh.systems.pendulum().sample(40, noise=0.1, seed=0))


def test_one_step_is_symplectic(coupled):
    derivative = jacobian(lambda z: gh.rollout(coupled, z, [0, 0.4], step=0.4).mean[1], START, 1e-5)
    assert_allclose(derivative.T @ symplectic(4) @ derivative, symplectic(4), atol=1e-8)
    assert np.abs(derivative - np.eye(4)).max() > 0.3


def test_order_is_four_and_the_automatic_step_is_accurate(coupled):
    ridge = gh.HamiltonianRidge.from_gp(coupled)
    exact = solve_ivp(
        lambda _, z: ridge.predict(z)[0], [0, 2], START, "DOP853", rtol=1e-12, atol=1e-13
    ).y[:, -1]
    errors = [
        np.abs(gh.rollout(coupled, START, [0, 2], step=h).mean[1] - exact).max()
        for h in (0.2, 0.1, 0.05, None)
    ]
    assert_allclose(np.log2(np.divide(errors[:2], errors[1:3])), 4, atol=0.1)
    assert errors[3] < 1e-5


@pytest.mark.slow
def test_energy_does_not_drift_over_100_000_steps(coupled):
    result = gh.rollout(coupled, START, np.linspace(0, 10_000, 2001), step=0.1)
    energy = np.ravel(coupled.predict_energy(result.mean, START)[0])
    assert np.abs(energy).max() < 1e-6
    assert abs(energy[-500:].mean() - energy[:500].mean()) < 0.25 * energy.std()


def test_batches_backward_time_and_shapes(swing):
    starts, t = [[1, 0], [0, -1.5]], np.linspace(2, 5, 70)
    batch = gh.rollout(swing, starts, t, draws=3, seed=0)
    assert (batch.mean.shape, batch.samples.shape) == ((2, 70, 2), (3, 2, 70, 2))
    single = gh.rollout(swing, starts[1], t)
    assert single.samples.shape == (0, 70, 2)
    assert_allclose(single.mean, batch.mean[1], atol=1e-9)
    assert_allclose(gh.rollout(swing, single.mean[-1], t[::-1]).mean[::-1], single.mean, atol=1e-9)
    assert_array_equal(gh.rollout(swing, starts, t, draws=3, seed=0).samples, batch.samples)
    assert_array_equal(gh.rollout(swing, [1, 0], [0]).mean, [[1, 0]])


def test_each_sampled_path_conserves_its_own_draw(swing):
    result = gh.rollout(swing, [1.5, 0], np.linspace(0, 20, 41), draws=3, seed=4)
    draws = gh.sample_hamiltonians(swing, 3, seed=4, near=result.mean)
    changes = np.array([[np.ptp(h(path)) for path in result.samples] for h in draws])
    assert changes.diagonal().max() < 1e-5
    assert changes[~np.eye(3, dtype=bool)].min() > 1e-2


@pytest.mark.parametrize("which", ["fitted", "matern", "noise-free", "trajectory"])
def test_draws_have_the_posterior_moments(which, fitted):
    from gpflow.kernels import Matern52

    model = {
        "fitted": lambda: fitted,
        "matern": lambda: fit(
            gh.systems.pendulum().sample(30, noise=0.1, seed=0), kernel=Matern52()
        ),
        "noise-free": lambda: fit(gh.systems.pendulum().sample(15, seed=0)),
        "trajectory": lambda: gh.TrajectoryGP(record(0, count=3)[0]),
    }[which]()
    T = 1.5 * model.states[:6, ::-1]
    values = np.array([h(T) for h in gh.sample_hamiltonians(model, 1500, seed=0)])
    for drawn, (mean, variance) in [
        (values[:, 1:] - values[:, :1], model.predict_energy(T[1:], T[0])),
        (values, model.predict_f(T)),
    ]:
        assert np.all(np.abs(drawn.mean(axis=0) - mean[:, 0]) < 4 * np.sqrt(variance[:, 0] / 1500))
        assert_allclose(drawn.var(axis=0), variance[:, 0], rtol=0.15)


def test_a_draw_is_one_function(swing):
    (h,) = gh.sample_hamiltonians(swing, 1, seed=0)
    T = np.random.default_rng(0).normal(size=(300, 2))
    assert_allclose(
        h(T), np.concatenate([h(T[:1]), h(T[1:7]), h(T[:6:-1])[::-1]]), rtol=0, atol=1e-9
    )
    assert_allclose(h.field(T), jacobian(h, T, 1e-3) @ symplectic(2).T, atol=1e-4)


def test_forecast_continues_a_recording():
    data, states = record(1, count=4, noise=0.05)
    model = gh.TrajectoryGP(data)
    model.fit()
    t = np.linspace(3, 6, 10)
    result = gh.forecast(model, t, draws=100, seed=0)
    deviation = result.samples.std(axis=0)
    assert np.all(np.abs(result.mean - PENDULUM.flow(states[-1], t)) < 4 * deviation)
    assert_allclose(deviation[0] ** 2, model.smoothed()[-1][2][-1].diagonal(), rtol=0.4)
    assert gh.forecast(model, t, draws=1000, seed=0, measured=True).samples.std(axis=0).min() > 0.04
    with pytest.raises(gh.DataError, match="before the recording ends"):
        gh.forecast(model, t - 1)

    figure = gh.plots.fan(result, data=data[-1], levels=[0.9])
    assert_allclose(
        figure.axes[1].collections[0].get_paths()[0].vertices[:, 1].max(),
        result.band(0.9)[1][:, 1].max(),
    )
    assert np.ptp(gh.plots.energy_along(model, result).axes[0].lines[0].get_ydata()) < 1e-4


def test_leaving_the_data_is_warned_of(swing):
    with pytest.warns(gh.GPHamiltonWarning, match="leaves the data by t = "):
        gh.rollout(swing, [0, 2.8], np.linspace(0, 3, 20))


def test_a_step_that_does_not_converge_is_an_error(swing):
    with pytest.raises(gh.IntegrationError, match=r"between t = 1 and 41.*smaller step"):
        gh.rollout(swing, [1, 0], [0, 1, 41], step=40)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"z0": [1, 2, 3]}, r"z0 must have shape \[N, 2\]"),
        ({"t": [0, 2, 1]}, "strictly in order"),
        ({"t": 5.0}, "list of finite times"),
        ({"draws": -1}, "draws must be"),
        ({"z0_covariance": -np.eye(2)}, "covariance matrix"),
    ],
)
def test_bad_arguments_are_refused(swing, options, message):
    with pytest.raises(gh.DataError, match=message):
        gh.rollout(swing, **{"z0": [1, 0], "t": [0, 1]} | options)
