"""A potential in the distance r from a centre, or a sum of such between bodies.

    k = v Σ exp(α u(x) + α u(y) − (u(x) − u(y))² / 2ℓ²),    u = ½ log(r² + a²)

With a small core a it follows a singularity at r = 0, and with a large one a smooth well. The power
α carries a law such as 1/r on to distances that the data do not reach.
"""

import itertools
import operator
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import gpflow
import numpy as np
import tensorflow as tf

from .. import _elementwise as ew
from .._tf import positive
from ._blocks import Blocks, Coordinates, columns_of
from ._dispatch import blocks, register
from ._scales import TYPICAL_RULES, Scales, Typical


class Central(gpflow.kernels.Kernel):
    """The active coordinates run body by body. ``centre`` is for a single body, and is fixed
    unless it is made trainable."""

    def __init__(self, bodies: int, active_dims: Sequence[int]) -> None:
        super().__init__(list(active_dims))
        self.bodies = int(bodies)
        self.variance = positive(1.0)
        self.lengthscales = positive(1.0)
        self.core = positive(0.1)
        self.power = gpflow.Parameter(0.0)
        if self.bodies == 1:
            self.centre = gpflow.Parameter(np.zeros(len(active_dims)), trainable=False)

    def K(self, X: tf.Tensor, X2: tf.Tensor | None = None) -> tf.Tensor:
        return _central(self, *columns_of(X, X2)).value

    def K_diag(self, X: tf.Tensor) -> tf.Tensor:
        x = tf.unstack(X, axis=-1)
        return _central(self, x, x).value


@register(Central)
def _central(kernel: Central, x: Coordinates, y: Coordinates) -> Blocks:
    terms = []
    for (u, by_x), (w, by_y) in zip(_logarithms(kernel, x), _logarithms(kernel, y), strict=True):
        law, power = ew.exp(kernel.power * (u + w)), kernel.power
        k = Blocks(law, {0: power * law}, {0: power * law}, {(0, 0): power * power * law})
        k *= blocks(_Profile(kernel), [u], [w])
        rows = {i: k.dxdy[0, 0] * slope for i, slope in by_x.items()}
        terms.append(
            replace(
                k,
                dx={i: k.dx[0] * slope for i, slope in by_x.items()},
                dy={j: k.dy[0] * slope for j, slope in by_y.items()},
                dxdy={(i, j): rows[i] * slope for i in by_x for j, slope in by_y.items()},
            )
        )
    return reduce(operator.add, terms)


class _Profile(gpflow.kernels.SquaredExponential):
    """The kernel in u, on the parameters of a central one."""

    def __init__(self, kernel: Central) -> None:
        gpflow.kernels.Kernel.__init__(self, name="profile")
        self.variance, self.lengthscales = kernel.variance, kernel.lengthscales


def _logarithms(
    kernel: Central, z: Coordinates
) -> Iterator[tuple[tf.Tensor, dict[int, tf.Tensor]]]:
    """For each distance, u and its derivatives by coordinate."""
    bodies = np.arange(len(z)).reshape(kernel.bodies, -1).tolist()
    for first, second in list(itertools.combinations(bodies, 2)) or [(bodies[0], [])]:
        ends = [z[j] for j in second] or ew.scalars(kernel.centre)
        offsets = [z[i] - end for i, end in zip(first, ends, strict=True)]
        square = ew.total([d * d for d in offsets]) + (kernel.core * kernel.core)
        slopes = {i: d / square for i, d in zip(first, offsets, strict=True)}
        opposite = {j: -slopes[i] for i, j in zip(first, second, strict=False)}
        yield ew.log(square) / 2, slopes | opposite


@TYPICAL_RULES.register(Central)
def _central_typical(kernel: Central, scales: Scales) -> Iterator[Typical]:
    yield Typical(kernel.variance, scales.variance, "variance")
    yield Typical(kernel.lengthscales, scales.stretch, "length")
    # Unlike a length, the core must be free to vanish: exact data can tell 1e-5 of it from none.
    yield Typical(kernel.core, 0.03 * scales.stretch**3 * scales.spread.mean(), "share")
