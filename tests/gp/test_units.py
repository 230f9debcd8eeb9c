"""A change of units gives the same fit in those units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gphamilton as gh
from tests.rigs import CARTS, DRIVEN

system = gh.systems.henon_heiles()


def factors(seed, d):
    """For the time, and for q and p, whose products must agree for S to stay J."""
    second, action, *q = 10.0 ** np.random.default_rng(seed).uniform(-20, 20, d + 2)
    return second, np.concatenate([q, action / np.array(q)])


def fitted_field(model, states):
    assert model.fit().converged
    mean, variance = model.predict_field(states)
    return mean.numpy(), np.sqrt(variance.numpy())


def assert_same(found, expected, unit):
    assert np.all(np.abs(found[0] / unit - expected[0]) <= 0.05 * expected[1] + 1e-12)
    assert_allclose(found[1] / unit, expected[1], rtol=0.03)


@pytest.mark.parametrize("cls", [gh.HamiltonianGP, gh.SparseHamiltonianGP])
def test_fields(cls):
    Z, X = system.sample(40, noise=0.1, seed=0)
    expected = fitted_field(cls((Z, X), noise="per_component"), Z)
    for second, units in (factors(seed, 2) for seed in range(3)):
        model = cls((Z * units, X * units / second), noise="per_component")
        assert_same(fitted_field(model, Z * units), expected, units / second)


def test_trajectories():
    t = 0.2 * np.arange(30)
    data = gh.systems.pendulum().trajectories([[1, 0], [2, 0]], t, noise=0.02, seed=0)
    expected = fitted_field(gh.TrajectoryGP(data, noise="per_component"), Z := data[0][1])
    for second, units in (factors(seed, 1) for seed in range(3)):
        scaled = [((t + 1e6) * second, states * units) for t, states in data]
        model = gh.TrajectoryGP(scaled, noise="per_component")
        assert_same(fitted_field(model, Z * units), expected, units / second)


@pytest.mark.parametrize("rig", [CARTS, DRIVEN], ids=["carts", "driven"])
@pytest.mark.slow
def test_recordings(rig):
    recordings, states = rig.record(0, rig.t[:150])
    expected, d = fitted_field(gh.MechanicalGP(recordings), states), states.shape[1] // 2
    for seed in range(2):
        second, volt, *metres = 10.0 ** np.random.default_rng(seed).uniform(-20, 20, d + 2)
        scaled = [
            gh.Recording(
                (r.t + 1e6) * second,
                r.positions * metres,
                inputs=None if r.inputs is None else r.inputs * volt,
            )
            for r in recordings
        ]
        units = np.concatenate([metres, np.array(metres) / second])
        assert_same(fitted_field(gh.MechanicalGP(scaled), states * units), expected, units / second)
