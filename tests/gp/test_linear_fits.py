"""Linear models that are fitted by free runs, against SciPy's filters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from gphamilton.gp.paths import LinearFits, dead_times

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


@pytest.mark.parametrize("delays", [(0, 0), (17, 4), (-6, 9)])
def test_dead_times(delays):
    assert tuple(dead_times([series(1, delays)])) == delays
