"""The GPflow modules that hold a rig's hyperparameters."""

from collections.abc import Iterator, Mapping

import gpflow
import numpy as np
import tensorflow as tf

from ..._tf import positive
from ...data import Array
from ...kernels._internal import Typical
from .samples import Frame
from .terms import Geometry, SeriesBasis


class SeriesKernel(gpflow.kernels.Kernel):
    """k(x, y) = Σ λₖ cos(ωₖ · (x − y)) + Σ polynomial[|p| − 1] x̃ᵖ ỹᵖ, with x̃ = (x − centre) /
    widths.

    The λₖ add up to ``variance``, and fall as exp(−Σ lengthscalesᵢ |ωₖᵢ|), as the spectrum of any
    analytic function does. The rows of ``frequencies`` are the ωₖ, and those of ``powers`` the p.
    """

    def __init__(self, frequencies: Array, powers: Array, centre: Array, widths: Array) -> None:
        super().__init__()
        self.frequencies = frequencies
        self.powers = powers
        self.centre = centre
        self.widths = widths
        self.variance = positive(1.0)
        self.lengthscales = positive(np.ones(len(centre)))
        if len(powers):
            self.polynomial = positive(np.ones(powers.sum(axis=1).max()))

    @classmethod
    def of(cls, series: SeriesBasis, geometry: Geometry, frame: Frame) -> "SeriesKernel":
        is_monomial = series.powers.any(axis=1)
        frequencies = series.waves[~is_monomial & ~series.is_sine] * geometry.rates / frame.length
        return cls(
            frequencies, series.powers[is_monomial], frame.centre, geometry.widths * frame.length
        )

    def K(self, X: tf.Tensor, X2: tf.Tensor | None = None) -> tf.Tensor:
        return tf.matmul(
            self._features(X), self._features(X if X2 is None else X2), transpose_b=True
        )

    def K_diag(self, X: tf.Tensor) -> tf.Tensor:
        return tf.reduce_sum(self._features(X) ** 2, axis=-1)

    def _features(self, X: tf.Tensor) -> tf.Tensor:
        shares = tf.nn.softmax(-tf.linalg.matvec(np.abs(self.frequencies), self.lengthscales))
        phases = tf.matmul(X - self.centre, self.frequencies.T)
        sizes = tf.sqrt(self.variance * shares)
        parts = [sizes * tf.cos(phases), sizes * tf.sin(phases)]
        for powers in self.powers:
            factors = tf.gather(
                (X - self.centre) / self.widths, np.repeat(range(len(powers)), powers), axis=-1
            )
            size = tf.sqrt(self.polynomial[powers.sum() - 1])
            parts.append(size * tf.reduce_prod(factors, axis=-1, keepdims=True))
        return tf.concat(parts, axis=-1)


class Hyperparameters(gpflow.Module):
    """A positive parameter for each of the ``values`` whose path starts with ``name``. They are
    relative to the rig's own scales of length and time."""

    def __init__(self, name: str, values: Mapping[str, Array]) -> None:
        super().__init__()
        for path, value in values.items():
            if path.startswith(f"{name}."):
                setattr(self, path.removeprefix(f"{name}."), positive(value))


def typical_series(kernel: SeriesKernel, size: float, decay: float) -> Iterator[Typical]:
    """A series' typical parameters for a function of this ``size``, whose harmonics each have
    e^−decay of the last's variance."""
    lowest = np.where(kernel.frequencies, np.abs(kernel.frequencies), np.inf).min(axis=0)
    yield Typical(kernel.variance, size**2, "share")
    yield Typical(kernel.lengthscales, decay / lowest, "decay")
    if len(kernel.powers):
        degrees = np.arange(1, kernel.polynomial.shape[0] + 1)
        yield Typical(kernel.polynomial, size**2 * 0.03 ** np.maximum(degrees - 2, 0), "share")
