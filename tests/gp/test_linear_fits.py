"""Linear models that are fitted by free runs, against SciPy's filters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from gphamilton.gp.paths import LinearFits, dead_times
from tests.linear_structures import linear_structure

POLES = np.array([-0.1, -0.01 + 0.4j, -0.03 + 1.1j])


def series(seed, delays=(0, 0), count=700):
    """Two outputs of two inputs, from a start that is not at rest."""
    rng = np.random.default_rng(0)
    gains, shapes = (
        rng.standard_normal((2, 2, 3)) + 1j * rng.standard_normal((2, 2, 3)) * POLES.imag
    )
    rng = np.random.default_rng(seed)
    u = rng.standard_normal((count + 100, 2))
    late = np.column_stack([np.roll(own, n) for own, n in zip(u.T, delays, strict=True)])
    modes = [
        signal.lfilter([np.sqrt(-pole.real)], [1, -np.exp(pole)], late @ own)
        for pole, own in zip(POLES, gains.T, strict=True)
    ]
    y = (shapes @ modes).real.T + 0.3 * late + 1.0
    return y[100:] + 0.02 * rng.standard_normal((count, 2)), u[100:]


def test_the_modes_are_counted_and_a_new_series_is_followed():
    fits = LinearFits([series(1), series(2)], 8)
    model = fits.model(fits.count)
    assert fits.is_white
    assert_allclose(
        sorted(model.poles.real + 1j * abs(model.poles.imag), key=abs), POLES, atol=1e-3
    )
    y, u = series(3)
    assert np.std((model.run(y, u, 30) - y)[30:]) < 0.022


def test_a_critically_damped_mode_stays_one():
    rng = np.random.default_rng(0)
    u = rng.standard_normal((1500, 1))
    y = signal.lfilter([1], np.poly(np.exp([-0.05, -0.052])), u, axis=0)
    fits = LinearFits([(y / y.std() + 0.02 * rng.standard_normal(y.shape), u)], 4)
    assert fits.error < 0.025 and fits.count == 1


def test_a_real_pole_among_modes_does_not_end_as_a_pair():
    (recording,) = linear_structure(2219)[0].train
    y, u = (part / part.std(axis=0) for part in (recording.accelerations, recording.inputs))
    fits = LinearFits([(y, u)], 14)
    poles = fits.model(fits.count).poles
    assert np.sum(np.abs(poles.imag) > -poles.real) == 10
    assert not poles[np.abs(poles.imag) < -poles.real].imag.any()


@pytest.mark.parametrize("delays", [(0, 0), (17, 4), (-6, 9)])
def test_dead_times(delays):
    assert tuple(dead_times([series(1, delays)])) == delays
