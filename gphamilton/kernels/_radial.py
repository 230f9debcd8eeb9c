"""Kernels that are a profile f(s) of the scaled squared distance s."""

from collections.abc import Callable, Iterator
from typing import Any

import gpflow
import numpy as np
import tensorflow as tf
from gpflow.kernels import Matern32, Matern52, RationalQuadratic, SquaredExponential

from .. import _elementwise as ew
from ..data import as_positive
from ..errors import KernelError
from ._blocks import Blocks, Coordinates
from ._dispatch import BLOCK_RULES, Rules, per_coordinate, register
from ._scales import TYPICAL_RULES, Scales, Typical, shaped_like


class Matern72(gpflow.kernels.IsotropicStationary):
    """The Matérn kernel whose functions have three derivatives."""

    def K_r(self, r: tf.Tensor) -> tf.Tensor:
        a = np.sqrt(7.0) * r
        return self.variance * (1 + a + 2 / 5 * a**2 + a**3 / 15) * tf.exp(-a)


RADIAL = SquaredExponential, RationalQuadratic, Matern32, Matern52, Matern72

# f(s), −2 f′(s) and −4 f″(s). The factors belong to ∂s/∂x, and are cheaper here.
Profile = tuple[tf.Tensor, tf.Tensor, tf.Tensor]
PROFILES: Rules[Callable[[Any, tf.Tensor], Profile]] = Rules()

# log(f(s)/f(0)), for the kernels that a fit takes to lengthscales at which f barely leaves f(0).
_LOGARITHMS: Rules[Callable[[Any, tf.Tensor], tf.Tensor]] = Rules()
_LOGARITHMS.register(SquaredExponential)(lambda k, s: -0.5 * s)
_LOGARITHMS.register(RationalQuadratic)(lambda k, s: -k.alpha * ew.log1p(s / (2 * k.alpha)))


def gaussian(eta: float) -> SquaredExponential:
    """The paper's kernel exp(−‖x − y‖²/η²): a squared exponential of lengthscale η/√2.

    Returns a GPflow kernel.

    >>> gh.kernels.gaussian(2.0).lengthscales.numpy().round(3)
    1.414
    """
    return SquaredExponential(lengthscales=as_positive(eta, "eta") / np.sqrt(2.0))


@PROFILES.register(SquaredExponential)
def _squared_exponential(kernel: SquaredExponential, s: tf.Tensor) -> Profile:
    value = kernel.variance * ew.exp(-0.5 * s)
    return value, value, -value


@PROFILES.register(RationalQuadratic)
def _rational_quadratic(kernel: RationalQuadratic, s: tf.Tensor) -> Profile:
    ratio = s / (2 * kernel.alpha)
    value = kernel.variance * ew.exp(-kernel.alpha * ew.log1p(ratio))
    first = value / (1 + ratio)
    return value, first, -(1 + 1 / kernel.alpha) * first / (1 + ratio)


@PROFILES.register(Matern72)
def _matern72(kernel: Matern72, s: tf.Tensor) -> Profile:
    a = _root(7 * s)
    decay = kernel.variance * ew.exp(-a)
    value = (1 + a + (14 / 5 + 7 / 15 * a) * s) * decay
    return value, 7 / 15 * (3 + 3 * a + 7 * s) * decay, -49 / 15 * (1 + a) * decay


@PROFILES.register(Matern52)
def _matern52(kernel: Matern52, s: tf.Tensor) -> Profile:
    a = _root(5 * s)
    decay = kernel.variance * ew.exp(-a)
    return (1 + a + 5 / 3 * s) * decay, 5 / 3 * (1 + a) * decay, -25 / 3 * decay


@PROFILES.register(Matern32)
def _matern32(kernel: Matern32, s: tf.Tensor) -> Profile:
    a = _root(3 * s)
    decay = kernel.variance * ew.exp(-a)
    # f″ grows as 1/a, but is only ever multiplied by two slopes, which vanish as a².
    return (1 + a) * decay, 3 * decay, -9 * decay / a


def _root(s: tf.Tensor) -> tf.Tensor:
    """√s, kept from zero by far less than rounding so that every gradient is finite."""
    return ew.sqrt(s + 1e-80)


def profile_of(
    kernel: gpflow.kernels.Kernel, s: tf.Tensor
) -> tuple[Profile, Callable[[], tuple[tf.Tensor, tf.Tensor]]]:
    """The profile at s, and a function that splits f(s) into f(0) and the rest."""
    rule = PROFILES.find(type(kernel))  # AutoGraph cannot read an assignment expression
    if rule is None:
        raise KernelError(f"{type(kernel).__name__} has no radial profile")
    profile, logarithm = rule(kernel, s), _LOGARITHMS.find(type(kernel))

    def split() -> tuple[tf.Tensor, tf.Tensor]:
        if logarithm is None:
            return kernel.variance, profile[0] - kernel.variance
        return kernel.variance, kernel.variance * ew.expm1(logarithm(kernel, s))

    return profile, split


def radial_class(kernel: gpflow.kernels.Kernel) -> type | None:
    """The one of ``RADIAL`` whose formula the kernel has, if any."""
    if BLOCK_RULES.find(type(kernel)) is not _blocks:
        return None
    return next(cls for cls in RADIAL if isinstance(kernel, cls))


def radial_blocks(
    kernel: gpflow.kernels.Kernel, s: tf.Tensor, slopes: Coordinates, bends: Coordinates
) -> Blocks:
    """Blocks of f(s), for s a sum of terms that each depend on one difference dᵢ = xᵢ − yᵢ.

    With slopes gᵢ = ½ ∂s/∂dᵢ and bends cᵢ = ½ ∂²s/∂dᵢ²:
    ∂k/∂yⱼ = −2 f′ gⱼ and ∂²k/∂xᵢ∂yⱼ = −4 f″ gᵢ gⱼ − 2 f′ cᵢ δᵢⱼ.
    """
    (value, first, second), split = profile_of(kernel, s)
    dy = {j: first * slope for j, slope in enumerate(slopes)}
    dxdy = {}
    for i, slope in enumerate(slopes):
        row = second * slope
        dxdy[i, i] = row * slope + first * bends[i]
        for j in range(i):
            dxdy[i, j] = dxdy[j, i] = row * slopes[j]
    return Blocks(value, {i: -block for i, block in dy.items()}, dy, dxdy, split)


@register(*RADIAL)
def _blocks(kernel: gpflow.kernels.Kernel, x: Coordinates, y: Coordinates) -> Blocks:
    # Differences first: GPflow's expanded square loses its digits far from the origin.
    differences = [a - b for a, b in zip(x, y, strict=True)]
    bends = [1.0 / (scale * scale) for scale in per_coordinate(kernel, "lengthscales", len(x))]
    slopes = [d * bend for d, bend in zip(differences, bends, strict=True)]
    s = ew.total([d * slope for d, slope in zip(differences, slopes, strict=True)])
    return radial_blocks(kernel, s, slopes, bends)


@TYPICAL_RULES.register(*RADIAL)
def stationary_typical(kernel: gpflow.kernels.Kernel, scales: Scales) -> Iterator[Typical]:
    lengths = shaped_like(kernel.lengthscales, scales.stretch * scales.spread)
    yield Typical(kernel.variance, scales.variance, "variance")
    yield Typical(kernel.lengthscales, lengths, "length")
    if isinstance(kernel, RationalQuadratic):
        yield Typical(kernel.alpha, 2.0, "shape")
