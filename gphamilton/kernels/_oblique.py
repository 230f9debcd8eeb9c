"""Axes that need not be the coordinates', for valleys that run aslant."""

import gpflow
import numpy as np
import tensorflow as tf
from gpflow.kernels import Kernel, SquaredExponential

from ..data import Array
from ._shared import Shared


class Shear(gpflow.Module):
    """Features z L, with z in units of its ``spread`` and L triangular with a unit diagonal. With a
    lengthscale for each they give any metric. Columns beyond the first ``width`` are left be."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.width = int(width)
        self.shear = gpflow.Parameter(np.zeros(self.width * (self.width - 1) // 2))
        self.spread = gpflow.Parameter(np.ones(self.width), trainable=False)

    def __call__(self, members: tf.Tensor) -> tf.Tensor:
        places = np.transpose(np.triu_indices(self.width, 1))
        mixing = np.eye(self.width) + tf.scatter_nd(places, self.shear, [self.width] * 2)
        mixed = (members[:, : self.width] / self.spread) @ mixing
        return tf.concat([mixed, members[:, self.width :]], axis=1)


def oblique(spread: Array, parameters: int = 0, base: type = SquaredExponential) -> Kernel:
    """A kernel whose axes are fitted too, for coordinates of this spread."""
    features, count = Shear(len(spread)), len(spread) + parameters
    features.spread.assign(spread)
    return Shared(base(lengthscales=np.ones(count)), [range(count)], features)
