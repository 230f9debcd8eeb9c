"""A potential that is a sum of terms in two positions each.

k = v Σ₍ᵢⱼ₎ fᵢ fⱼ,    fᵢ = exp(−sᵢ / 2ℓ²),    sᵢ = (xᵢ − yᵢ)², or for an angle 4 sin²((xᵢ − yᵢ)/2)
"""

from collections.abc import Iterator, Sequence

import gpflow
import tensorflow as tf

from .. import _elementwise as ew
from .._tf import positive
from ._blocks import Blocks, Coordinates, collect, columns_of
from ._dispatch import register
from ._scales import TYPICAL_RULES, Scales, Typical, shaped_like


class Pairwise(gpflow.kernels.Kernel):
    """``pairs`` and ``angles`` count among the active coordinates. One that is in no pair has a
    term of its own."""

    def __init__(
        self, pairs: Sequence[Sequence[int]], angles: Sequence[int], active_dims: Sequence[int]
    ) -> None:
        super().__init__(list(active_dims))
        self.pairs = tuple((int(i), int(j)) for i, j in pairs)
        self.angles = tuple(map(int, angles))
        self.variance = positive(1.0)
        self.lengthscales = positive(1.0)

    def K(self, X: tf.Tensor, X2: tf.Tensor | None = None) -> tf.Tensor:
        return _pairwise(self, *columns_of(X, X2)).value

    def K_diag(self, X: tf.Tensor) -> tf.Tensor:
        x = tf.unstack(X, axis=-1)
        return _pairwise(self, x, x).value


@register(Pairwise)
def _pairwise(kernel: Pairwise, x: Coordinates, y: Coordinates) -> Blocks:
    v, weight = kernel.variance, 1 / (kernel.lengthscales * kernel.lengthscales)
    logs, slopes, bends = [], [], []  # log fᵢ, and its derivatives in yᵢ and in both
    for i, d in enumerate(a - b for a, b in zip(x, y, strict=True)):
        is_angle = i in kernel.angles
        chord = 2 * ew.sin(d / 2) if is_angle else d
        logs.append(-weight / 2 * chord * chord)
        slopes.append(weight * (ew.sin(d) if is_angle else d))
        bends.append(weight * ew.cos(d) if is_angle else weight)
    f = [ew.exp(log) for log in logs]
    alone = set(range(len(x))).difference(*kernel.pairs)
    terms: dict[tuple[int, ...], tf.Tensor] = {(i, j): v * f[i] * f[j] for i, j in kernel.pairs}
    terms |= {(i,): v * f[i] for i in sorted(alone)}
    totals = collect((i, term) for members, term in terms.items() for i in members)
    dy = {i: total * slopes[i] for i, total in totals.items()}
    dxdy = {(i, i): total * bends[i] - dy[i] * slopes[i] for i, total in totals.items()}
    for i, j in kernel.pairs:
        dxdy[i, j] = dxdy[j, i] = -terms[i, j] * slopes[i] * slopes[j]

    def split() -> tuple[tf.Tensor, tf.Tensor]:
        rests = [ew.expm1(sum(logs[i] for i in members)) for members in terms]
        return v * len(terms), v * ew.total(rests)

    return Blocks(ew.total(list(terms.values())), {i: -b for i, b in dy.items()}, dy, dxdy, split)


@TYPICAL_RULES.register(Pairwise)
def _pairwise_typical(kernel: Pairwise, scales: Scales) -> Iterator[Typical]:
    partners = max(1.0, 2 * len(kernel.pairs) / len(scales.spread))
    length = shaped_like(kernel.lengthscales, scales.stretch * scales.spread)
    yield Typical(kernel.variance, scales.variance / partners, "variance")
    yield Typical(kernel.lengthscales, length, "length")
