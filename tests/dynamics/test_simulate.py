from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

import gphamilton as gh
from gphamilton.gp import engine_of
from gphamilton.gp.mechanical.terms import VaryingMass
from tests.reference import rmse
from tests.rigs import DRIVEN, SWING

(other,), states = DRIVEN.record(5, DRIVEN.t[:200])


def with_positions(positions):
    return gh.Recording(other.t, positions, inputs=other.inputs)


def test_follows_a_new_recording_without_looking_at_it(driven):
    result = gh.simulate(driven[0], other, warmup=20, draws=100, seed=0, measured=True)
    assert result.mean.shape == (200, 2) and result.coordinate_names == ("q", "v")
    assert rmse(result.mean, states) < 0.02
    low, high = np.array(result.band(0.9))[:, :, :1]
    assert 0.8 < np.mean((low < other.positions) & (other.positions < high)) <= 1
    assert np.mean(high - low) < 0.03
    blind = with_positions(np.where(np.arange(200) < 20, other.positions[:, 0], np.nan))
    again = gh.simulate(driven[0], blind, warmup=20, draws=100, seed=0, measured=True)
    assert_array_equal(again.samples, result.samples)

    figure = gh.plots.simulation(result, other, warmup=20)
    assert_allclose(figure.axes[1].lines[0].get_ydata(), other.positions[:, 0] - result.mean[:, 0])


def test_a_glitch_in_the_warm_up_is_left_out(driven):
    spoilt = with_positions(other.positions[:, 0] + 0.5 * (np.arange(200) == 17))
    with pytest.warns(gh.GPHamiltonWarning, match="row 17 of the warm-up"):
        assert rmse(gh.simulate(driven[0], spoilt, warmup=20).mean, states) < 0.02


def test_rollouts_run_with_the_motor_off_and_backwards(driven):
    t, start = np.linspace(0, 1, 9), [0.5, 2.0]
    result = gh.rollout(driven[0], [start], t, draws=3, seed=0)
    assert_allclose(result.mean[0], DRIVEN.path(start, t), atol=0.02)
    assert result.samples.shape == (3, 1, 9, 2)
    assert_allclose(gh.rollout(driven[0], result.mean[0, -1], t[::-1]).mean[-1], start, atol=1e-3)
    assert gh.rollout(driven[0], start, t, step=0.001).step <= 0.001 + 1e-12
    assert np.all(
        np.diff(gh.plots.energy_along(driven[0], result).axes[0].lines[0].get_ydata()) < 0
    )


def test_leaving_the_data_is_a_warning_and_the_mass_stays_positive(driven):
    with pytest.warns(gh.GPHamiltonWarning, match="leaves the data"):
        gh.rollout(driven[0], [0, 15], np.linspace(0, 0.2, 5))
    model = gh.MechanicalGP(driven[0].data, angles="q", mass="varying")
    posterior = engine_of(model).posterior()
    ((_, block),), weights = posterior.equation.of_kind(VaryingMass), posterior.weights.copy()
    weights[block] = np.eye(block.stop - block.start)[0]  # M = 1 + cos q − ⟨cos q⟩
    vars(posterior).update(vars(posterior.with_weights(weights)))
    with pytest.warns(gh.GPHamiltonWarning, match="leaves the data"):
        path = gh.rollout(model, [0, 15], np.linspace(0, 2, 5)).mean
    assert np.isfinite(path).all() and path[-1, 0] > np.pi
    assert np.min(model.predict_mass(np.linspace(-4, 4, 50))[0]) > 0


def test_a_path_that_runs_away_warns_and_is_nan_from_there():
    rig = replace(SWING, push=lambda q, v: -9 * q + 3 * q**3, starts=[[1.0, 0]])
    model = gh.MechanicalGP(rig.record(0, rig.t[:200])[0])
    model.fit()
    with pytest.warns(gh.GPHamiltonWarning, match="leaves the data and runs away"):
        path = gh.rollout(model, [2.5, 3], np.linspace(0, 5, 11)).mean
    assert np.isfinite(path[0]).all() and np.isnan(path[-1]).all()


@pytest.mark.parametrize(
    ("recording", "warmup", "message"),
    [
        (gh.Recording(other.t, other.positions), 20, "0 inputs, but the model has 1 and 1"),
        (other, 201, "has 200 samples"),
        (other, 1, "two readings"),
        ([other], 20, "one Recording"),
    ],
)
def test_bad_arguments_are_refused(driven, recording, warmup, message):
    with pytest.raises(gh.DataError, match=message):
        gh.simulate(driven[0], recording, warmup=warmup)


def test_a_rollout_may_include_the_process_noise():
    """The spread of new runs of a shaken oscillator is known from its transition matrix."""
    rng, t = np.random.default_rng(0), 0.05 * np.arange(1500)
    flow, z, path = expm(0.05 * np.array([[0, 1], [-9, -0.05]])), np.array([3.0, 0]), []
    for _ in t:
        path.append(z[0])
        z = flow @ z + [0, 0.02 * np.sqrt(0.05) * rng.normal()]
    model = gh.MechanicalGP(gh.Recording(t, path + rng.normal(0, 0.003, len(t))))
    model.fit()
    powers = [np.linalg.matrix_power(flow, n)[0, 1] for n in range(200)]
    spreads = [
        gh.rollout(model, [2, 0], [0, 10], draws=300, seed=0, process_noise=noisy)
        .samples[:, -1, 0]
        .std()
        for noisy in (False, True)
    ]
    assert spreads[0] < spreads[1] / 2
    assert_allclose(spreads[1], 0.02 * np.sqrt(0.05) * np.linalg.norm(powers), rtol=0.25)
