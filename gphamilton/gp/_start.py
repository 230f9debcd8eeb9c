"""Starting values from the scales of the data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import gpflow
import numpy as np

from ..data import Array, FieldData, spread
from ..kernels._scales import Scales, Typical, typical
from ..structures import Structure

_NOISE_SHARE = 0.01  # of the field's mean square: the noise variance that a fit starts from


@dataclass(frozen=True, eq=False)
class DataScales:
    kernel: Scales
    power: Array  # the mean square of each component of the field

    @classmethod
    def of(cls, data: FieldData, structure: Structure) -> "DataScales":
        """``data`` holds the field that the kernel has to explain: less any prior mean."""
        Z, X = data
        width = spread(Z)
        power = _filled(np.nansum(X**2, axis=0) / np.maximum(np.isfinite(X).sum(axis=0), 1))
        # Each component of the field is a mix of slopes of H; undo the mix in the mean square.
        mix = np.mean(structure.matrix(Z[:: max(1, len(Z) // 200)]) ** 2, axis=0)
        slope = np.sqrt(_filled(power @ np.linalg.pinv(np.sqrt(mix)).T ** 2))
        return cls(Scales(width, np.hypot(width, Z.mean(axis=0)), slope), power)

    def noise(self, shared: bool) -> Array:
        return _NOISE_SHARE * (self.power.mean() if shared else self.power)

    def typical(
        self, kernel: gpflow.kernels.Kernel, noise: Any, stretch: float
    ) -> Iterator[Typical]:
        """Plausible parameter values, with lengthscales ``stretch`` times the data's spread."""
        yield from typical(kernel, replace(self.kernel, stretch=stretch))
        yield Typical(noise, self.noise(np.prod(noise.shape) == 1), "noise")

    def default_kernel(self) -> gpflow.kernels.Kernel:
        return gpflow.kernels.SquaredExponential(self.kernel.variance, self.kernel.spread)


def _filled(squares: Array) -> Array:
    """Zeros, which carry no scale, replaced by the mean of the rest, or by one."""
    positive = squares > 0
    return np.where(positive, squares, squares[positive].mean() if positive.any() else 1.0)
