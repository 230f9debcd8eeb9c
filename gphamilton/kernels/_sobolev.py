"""The Sobolev kernel of infinite order."""

import math
import operator
from functools import reduce

import gpflow
import numpy as np
import tensorflow as tf

from ._blocks import Blocks, Coordinates
from ._dispatch import per_coordinate, register
from ._radial import stationary_typical
from ._scales import TYPICAL_RULES

_SERIES_BELOW, _SERIES_TERMS = 2.0, 12  # accurate to rounding on both sides


class Sobolev(gpflow.kernels.Stationary):
    """k = variance · Π (2/π) (sin tᵢ − tᵢ cos tᵢ) / tᵢ³, with tᵢ = (xᵢ − yᵢ) / lengthscaleᵢ.

    At its defaults this is the paper's kernel, so k(x, x) is variance · (2/3π)^D. Its functions
    hold no wavelength below 2π lengthscales. For a finite order use a Matérn kernel, whose norm
    is equivalent to a Sobolev norm.

    >>> unfitted = gh.HamiltonianGP((Z, X), gh.kernels.Sobolev())
    """

    def K(self, X: tf.Tensor, X2: tf.Tensor | None = None) -> tf.Tensor:
        t = self.scale(gpflow.utilities.ops.difference_matrix(X, X2))
        return self.variance * tf.reduce_prod(_bessel_ratios(t)[0], axis=-1)

    def K_diag(self, X: tf.Tensor) -> tf.Tensor:
        return super().K_diag(X) * (2 / (3 * np.pi)) ** tf.cast(tf.shape(X)[-1], tf.float64)


@register(Sobolev)
def _sobolev(kernel: Sobolev, x: Coordinates, y: Coordinates) -> Blocks:
    factors = [Blocks(kernel.variance)]
    for i, scale in enumerate(per_coordinate(kernel, "lengthscales", len(x))):
        t = (x[i] - y[i]) / scale
        u1, u2, u3 = _bessel_ratios(t)  # duₙ/dt = −t uₙ₊₁
        slope = t * u2 / scale
        factors.append(Blocks(u1, {i: -slope}, {i: slope}, {(i, i): (u2 - t * t * u3) / scale**2}))
    return reduce(operator.mul, factors)


TYPICAL_RULES.register(Sobolev)(stationary_typical)


def _bessel_ratios(t: tf.Tensor) -> list[tf.Tensor]:
    """uₙ = (2/π) jₙ(t)/tⁿ for n = 1, 2, 3, with jₙ the spherical Bessel functions."""
    near = tf.abs(t) < _SERIES_BELOW
    # Each branch sees harmless numbers where the other applies, so that no gradient is NaN.
    far = tf.where(near, tf.ones_like(t), t)
    square = tf.where(near, t * t, tf.zeros_like(t))
    ratios = [tf.cos(far), tf.sin(far) / far]
    for n in range(3):
        ratios.append(((2 * n + 1) * ratios[-1] - ratios[-2]) / tf.square(far))
    series = [tf.math.polyval(_coefficients(n), square) for n in (1, 2, 3)]
    return [2 / np.pi * tf.where(near, a, b) for a, b in zip(series, ratios[2:], strict=True)]


def _coefficients(n: int) -> list[tf.Tensor]:
    """The coefficients of jₙ(t)/tⁿ in powers of t², the highest first."""
    return [
        tf.constant(
            (-0.5) ** k / (math.factorial(k) * math.prod(range(1, 2 * (n + k) + 2, 2))), tf.float64
        )
        for k in reversed(range(_SERIES_TERMS))
    ]
