"""Kernels in the products xᵢ yᵢ: constant, linear and polynomial ones, and a kinetic energy."""

from collections.abc import Iterator, Sequence

import numpy as np
import tensorflow as tf
from gpflow.kernels import Constant, Kernel, Linear, Polynomial

from .. import _elementwise as ew
from .._support.limits import DEGREE
from .._tf import positive
from ..errors import KernelError
from ._blocks import Blocks, Coordinates, columns_of
from ._dispatch import per_coordinate, register
from ._scales import TYPICAL_RULES, Scales, Typical, shaped_like


class Masses(Kernel):
    """For pᵀMp with M nearly diagonal: k = variance · (Σ xᵢ² yᵢ² + coupling · (Σ xᵢ yᵢ)²).

    A lattice has one mass for each momentum, which few states tell. A whole M would take many.
    """

    def __init__(self, active_dims: Sequence[int]) -> None:
        super().__init__(list(active_dims))
        self.variance = positive(1.0)
        self.coupling = positive(0.01)

    def K(self, X: tf.Tensor, X2: tf.Tensor | None = None) -> tf.Tensor:
        return _masses(self, *columns_of(X, X2)).value

    def K_diag(self, X: tf.Tensor) -> tf.Tensor:
        x = tf.unstack(X, axis=-1)
        return _masses(self, x, x).value


@register(Masses)
def _masses(kernel: Masses, x: Coordinates, y: Coordinates) -> Blocks:
    v, c = kernel.variance, kernel.coupling
    products = [a * b for a, b in zip(x, y, strict=True)]
    s, twice = ew.total(products), 2 * v
    slopes = [twice * (product + c * s) for product in products]
    dxdy = {(i, j): twice * c * a * b for i, a in enumerate(y) for j, b in enumerate(x)}
    for i, product in enumerate(products):
        dxdy[i, i] += slopes[i] + twice * product
    return Blocks(
        v * (ew.total([product * product for product in products]) + c * s * s),
        {i: slope * y[i] for i, slope in enumerate(slopes)},
        {j: slope * x[j] for j, slope in enumerate(slopes)},
        dxdy,
    )


@register(Constant)
def _constant(kernel: Constant, x: Coordinates, y: Coordinates) -> Blocks:
    (value,) = ew.scalars(kernel.variance)
    return Blocks(value, _split=lambda: (value, 0 * value))


@register(Linear)
def _linear(kernel: Linear, x: Coordinates, y: Coordinates) -> Blocks:
    weights = per_coordinate(kernel, "variance", len(x))
    dx = {i: weight * y[i] for i, weight in enumerate(weights)}
    dy = {i: weight * x[i] for i, weight in enumerate(weights)}
    value = ew.total([x[i] * slope for i, slope in dx.items()])
    return Blocks(value, dx, dy, {(i, i): weight for i, weight in enumerate(weights)})


@register(Polynomial)
def _polynomial(kernel: Polynomial, x: Coordinates, y: Coordinates) -> Blocks:
    degree = _degree(kernel)
    linear = _linear(kernel, x, y)
    s = linear.value + kernel.offset
    if degree == 1:
        return Blocks(s, linear.dx, linear.dy, linear.dxdy)
    power = 1.0  # s^(degree − 2) by products, which have a gradient at s = 0
    for _ in range(degree - 2):
        power *= s
    first, second = degree * power * s, degree * (degree - 1) * power
    dxdy = {(i, j): second * a * b for i, a in linear.dx.items() for j, b in linear.dy.items()}
    for diagonal, weight in linear.dxdy.items():
        dxdy[diagonal] += first * weight
    dx, dy = ({i: first * block for i, block in d.items()} for d in (linear.dx, linear.dy))
    return Blocks(first * s / degree, dx, dy, dxdy)


@TYPICAL_RULES.register(Constant)
def _constant_typical(kernel: Constant, scales: Scales) -> Iterator[Typical]:
    yield Typical(kernel.variance, scales.variance, "variance")


@TYPICAL_RULES.register(Linear, Polynomial)
def _dot_typical(kernel: Linear, scales: Scales) -> Iterator[Typical]:
    is_polynomial = isinstance(kernel, Polynomial)
    variance = scales.fixed_variance or float(np.mean((scales.slope * scales.size) ** 2))
    s = variance ** (1 / _degree(kernel) if is_polynomial else 1)
    weights = s / (len(scales.size) * scales.size**2)
    yield Typical(kernel.variance, shaped_like(kernel.variance, weights), "variance")
    if is_polynomial:
        yield Typical(kernel.offset, s, "offset")


@TYPICAL_RULES.register(Masses)
def _masses_typical(kernel: Masses, scales: Scales) -> Iterator[Typical]:
    yield Typical(
        kernel.variance, float(np.mean((scales.slope / scales.size) ** 2)) / 4, "variance"
    )
    yield Typical(kernel.coupling, 0.01, "share")


def _degree(kernel: Polynomial) -> int:
    degree = tf.get_static_value(kernel.degree)
    if degree is None or degree not in range(1, DEGREE + 1):
        raise KernelError(
            f"a Polynomial kernel works only for a fixed degree of 1, 2, ... {DEGREE}, "
            f"got {kernel.degree!r}"
        )
    return int(degree)
