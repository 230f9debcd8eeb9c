"""GPflow's periodic kernel: a radial profile of s = Σ sin²(π dᵢ / periodᵢ) / lengthscaleᵢ²."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import tensorflow as tf
from gpflow.kernels import Periodic

from .. import _elementwise as ew
from ..errors import KernelError
from ._autodiff import autodiff_blocks
from ._blocks import Blocks, Coordinates
from ._dispatch import per_coordinate, register
from ._radial import PROFILES, radial_blocks
from ._scales import TYPICAL_RULES, Scales, Typical


@register(Periodic)
def _periodic(kernel: Periodic, x: Coordinates, y: Coordinates) -> Blocks:
    base = kernel.base_kernel
    if hasattr(base, "K_r") and len(x) > 1:
        raise KernelError(
            f"Periodic({type(base).__name__}) over several coordinates has no derivative, because "
            "GPflow adds their absolute sines; multiply one Periodic kernel per coordinate instead"
        )
    if PROFILES.find(type(base)) is None:
        return autodiff_blocks(kernel, x, y)
    periods = per_coordinate(kernel, "period", len(x))
    scales = per_coordinate(base, "lengthscales", len(x))
    terms, slopes, bends = [], [], []
    for a, b, period, scale in zip(x, y, periods, scales, strict=True):
        rate, weight = np.pi / period, 1.0 / (scale * scale)
        # By the addition theorems, sines are taken per state and not per pair, which is far
        # cheaper. Measuring from one of the states keeps the digits far from the origin.
        origin = ew.origin(a)
        (sin_a, cos_a), (sin_b, cos_b) = (_circle(rate * (z - origin)) for z in (a, b))
        sin, cos = sin_a * cos_b - cos_a * sin_b, cos_a * cos_b + sin_a * sin_b
        terms.append(weight * (sin * sin))
        slopes.append((weight * rate) * sin * cos)
        bends.append((weight * rate * rate) - (2 * rate * rate) * terms[-1])
    return radial_blocks(base, ew.total(terms), slopes, bends)


def _circle(angle: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    return ew.sin(angle), ew.cos(angle)


@TYPICAL_RULES.register(Periodic)
def _periodic_typical(kernel: Periodic, scales: Scales) -> Iterator[Typical]:
    """The lengthscales apply to the sine, which spreads by about 0.7 at most."""
    rate = np.pi / np.ravel(kernel.period.numpy())
    in_sines = replace(
        scales, spread=np.minimum(scales.spread * rate, 0.7), slope=scales.slope / rate
    )
    if rule := TYPICAL_RULES.find(type(kernel.base_kernel)):
        yield from rule(kernel.base_kernel, in_sines)
    yield Typical(kernel.period, kernel.period.numpy(), "shape")
