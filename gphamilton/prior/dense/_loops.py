"""The covariances of a radial kernel on features, and their pull-back, as compiled loops.

For each group g of x and h of y, let d = φ_g(x) − φ_h(y) in units of the lengthscales, and let the
rows of J be the features' slopes along the rows of S. With pⱼ = (−2)ʲ f⁽ʲ⁾(|d|²) for the profile f,

    cov(H(x), H(y)) = Σ p₀                     u = −J_g(x) d
    cov(X(x), H(y)) = Σ p₁ u                   v = J_h(y) d
    cov(X(x), X(y)) = Σ p₂ u vᵀ + p₁ J_g(x) J_h(y)ᵀ

A side of values has u = 1, which makes these one formula. J is sparse, and only its entries cost
time: a plain kernel has one for each coordinate, and a distance six. Each x is paired in turn with
a stretch of the y; those are the inner loop, which is vectorised. Loops are spelled out because
array expressions compile slowly.
"""

from typing import NamedTuple

from ..._jit import jit
from ...data import Array
from ._profiles import RATIONAL_QUADRATIC, Profile, evaluate

ALL, UPPER, SAME = range(
    3
)  # pairs of states: every one, those of one triangle, or each with itself


class Side(NamedTuple):
    """The states of one side, as columns.

    The entries of J for feature f of group g are the rows of ``slopes`` from ``starts[g·F + f]`` to
    the next start. Group g has entries in the first ``counts[g]`` components of ``touched[g]``.
    """

    order: int  # 1 for fields, 0 for values
    features: Array  # [G·F, N]
    slopes: Array  # [entries, N]
    starts: Array
    components: Array  # of each entry
    touched: Array
    counts: Array
    places: Array  # [components, N]: the matrix's row or column, or −1 if it is left out


class Work(NamedTuple):
    """Room for a stretch of pairs, which run along the last axis."""

    d: Array
    s: Array
    p: Array  # as from ``evaluate``
    u: Array
    v: Array
    block: Array  # [components, components, pairs]
    by_u: Array
    by_v: Array
    by: Array  # the gradients in the p of u vᵀ, in the p₁ of J Jᵀ, and in one feature's d


class Gradients(NamedTuple):
    """In the variance and α, and in either side's ``features`` and ``slopes``."""

    profile: Array
    x_features: Array
    x_slopes: Array
    y_features: Array
    y_slopes: Array


@jit(allocates=False)
def fill(matrix: Array, x: Side, y: Side, f: Profile, pairs: int, adds: bool, work: Work) -> None:
    """Writes the covariances into their places in ``matrix``, or ``adds`` them to what is there."""
    block, lanes = work.block, len(work.s)
    for n in range(x.features.shape[1]):
        end = n + 1 if pairs == SAME else y.features.shape[1]
        for start in range(0 if pairs == ALL else n, end, lanes):
            size = min(lanes, end - start)
            _clear(block, size)
            for g in range(len(x.counts)):
                for h in range(len(y.counts)):
                    _pair(x, g, n, y, h, start, size, f, work)
                    _add_blocks(x, g, n, y, h, start, size, work)
            _scatter(matrix, block, x.places, n, y.places, start, size, adds)


@jit("reassoc", allocates=False)  # sums may be taken in any order
def pull_back(
    weights: Array, x: Side, y: Side, f: Profile, pairs: int, work: Work, total: Gradients
) -> None:
    """Adds the gradient of the sum of weights × covariances. For one triangle that is ½ tr(W K)."""
    block, lanes = work.block, len(work.s)
    for n in range(x.features.shape[1]):
        end = n + 1 if pairs == SAME else y.features.shape[1]
        for start in range(0 if pairs == ALL else n, end, lanes):
            size = min(lanes, end - start)
            _gather(weights, block, x.places, n, y.places, start, size)
            if pairs == UPPER and start == n:
                _halve(block)
            for g in range(len(x.counts)):
                for h in range(len(y.counts)):
                    _pair(x, g, n, y, h, start, size, f, work)
                    _pull_back_blocks(x, g, n, y, h, start, size, work, total)
                    _pull_back_profile(x.order + y.order, size, f, work, total)
                    _pull_back_pair(x, g, n, y, h, start, size, work, total)


@jit(inline=True, allocates=False)
def _pair(
    x: Side, g: int, n: int, y: Side, h: int, start: int, size: int, f: Profile, work: Work
) -> None:
    """Sets d, s, p, u and v for state n of x, with ``size`` states of y from ``start`` on."""
    count, s = len(work.d), work.s
    _set(s, 0.0, size)
    for i in range(x.counts[g]):
        _set(work.u[x.touched[g, i]], 1.0 - x.order, size)
    for i in range(y.counts[h]):
        _set(work.v[y.touched[h, i]], 1.0 - y.order, size)
    for i in range(count):
        left, right = g * count + i, h * count + i
        d, own, others = work.d[i], x.features[left, n], y.features[right, start:]
        for m in range(size):
            d[m] = own - others[m]
            s[m] += d[m] * d[m]
        for e in range(x.starts[left], x.starts[left + 1]):
            u, slope = work.u[x.components[e]], x.slopes[e, n]
            for m in range(size):
                u[m] -= slope * d[m]
        for e in range(y.starts[right], y.starts[right + 1]):
            v, slopes = work.v[y.components[e]], y.slopes[e, start:]
            for m in range(size):
                v[m] += slopes[m] * d[m]
    evaluate(f, s, size, work.p)


@jit(inline=True, allocates=False)
def _add_blocks(
    x: Side, g: int, n: int, y: Side, h: int, start: int, size: int, work: Work
) -> None:
    """Adds the term of one pair of groups to the block."""
    count, outer, first = len(work.d), work.p[x.order + y.order], work.p[1]
    for i in range(x.counts[g]):
        a = x.touched[g, i]
        for j in range(y.counts[h]):
            b = y.touched[h, j]
            target, u, v = work.block[a, b], work.u[a], work.v[b]
            for m in range(size):
                target[m] += outer[m] * u[m] * v[m]
    for i in range(count):
        left, right = g * count + i, h * count + i
        for e in range(x.starts[left], x.starts[left + 1]):
            slope = x.slopes[e, n]
            for k in range(y.starts[right], y.starts[right + 1]):
                target, slopes = work.block[x.components[e], y.components[k]], y.slopes[k, start:]
                for m in range(size):
                    target[m] += slope * first[m] * slopes[m]


@jit(inline=True, allocates=False)
def _pull_back_blocks(
    x: Side, g: int, n: int, y: Side, h: int, start: int, size: int, work: Work, total: Gradients
) -> None:
    """From the weights in the block to u, v and p, and to the entries of J Jᵀ."""
    count, outer, first = len(work.d), work.p[x.order + y.order], work.p[1]
    by_outer, by_first = work.by[0], work.by[1]
    _set(by_outer, 0.0, size)
    _set(by_first, 0.0, size)
    for j in range(y.counts[h]):
        _set(work.by_v[y.touched[h, j]], 0.0, size)
    for i in range(x.counts[g]):
        a = x.touched[g, i]
        u, by_u = work.u[a], work.by_u[a]
        _set(by_u, 0.0, size)
        for j in range(y.counts[h]):
            b = y.touched[h, j]
            w, v, by_v = work.block[a, b], work.v[b], work.by_v[b]
            for m in range(size):
                by_u[m] += w[m] * v[m]
                by_v[m] += w[m] * u[m] * outer[m]
        for m in range(size):
            by_outer[m] += by_u[m] * u[m]
            by_u[m] *= outer[m]
    for i in range(count):
        left, right = g * count + i, h * count + i
        for e in range(x.starts[left], x.starts[left + 1]):
            slope, summed = x.slopes[e, n], 0.0
            for k in range(y.starts[right], y.starts[right + 1]):
                w = work.block[x.components[e], y.components[k]]
                slopes, by_slopes = y.slopes[k, start:], total.y_slopes[k, start:]
                for m in range(size):
                    by_first[m] += w[m] * slope * slopes[m]
                    by_slopes[m] += w[m] * slope * first[m]
                    summed += w[m] * first[m] * slopes[m]
            total.x_slopes[e, n] += summed


@jit(inline=True, allocates=False)
def _pull_back_profile(order: int, size: int, f: Profile, work: Work, total: Gradients) -> None:
    """From p to the variance and α. Leaves twice the gradient in s in the place of s."""
    p, by_outer, by_first, alpha = work.p, work.by[0], work.by[1], f.alpha
    outer, beyond, first, second, s, summed = p[order], p[order + 1], p[1], p[2], work.s, 0.0
    for m in range(size):
        summed += by_outer[m] * outer[m] + by_first[m] * first[m]
        s[m] = -by_outer[m] * beyond[m] - by_first[m] * second[m]
    total.profile[0] += summed / f.variance
    if f.family == RATIONAL_QUADRATIC:
        constant = f.variance if f.is_centred and order == 0 else 0.0
        of_factor = 1 / (alpha * (alpha + 1)) if order == 2 else 0.0
        for m in range(size):
            rate = (1 + order / alpha) * p[5, m] - p[4, m] - of_factor
            total.profile[1] += by_outer[m] * (outer[m] + constant) * rate
            total.profile[1] += by_first[m] * first[m] * ((1 + 1 / alpha) * p[5, m] - p[4, m])


@jit(inline=True, allocates=False)
def _pull_back_pair(
    x: Side, g: int, n: int, y: Side, h: int, start: int, size: int, work: Work, total: Gradients
) -> None:
    """From s, u and v to the features and the entries of J."""
    count, by_d, by_s = len(work.d), work.by[2], work.s
    for i in range(count):
        left, right, d = g * count + i, h * count + i, work.d[i]
        for m in range(size):
            by_d[m] = by_s[m] * d[m]
        for e in range(x.starts[left], x.starts[left + 1]):
            by_u, slope, summed = work.by_u[x.components[e]], x.slopes[e, n], 0.0
            for m in range(size):
                by_d[m] -= by_u[m] * slope
                summed += by_u[m] * d[m]
            total.x_slopes[e, n] -= summed
        for e in range(y.starts[right], y.starts[right + 1]):
            by_v = work.by_v[y.components[e]]
            slopes, by_slopes = y.slopes[e, start:], total.y_slopes[e, start:]
            for m in range(size):
                by_d[m] += by_v[m] * slopes[m]
                by_slopes[m] += by_v[m] * d[m]
        by_others, summed = total.y_features[right, start:], 0.0
        for m in range(size):
            by_others[m] -= by_d[m]
            summed += by_d[m]
        total.x_features[left, n] += summed


@jit(allocates=False)
def _scatter(
    matrix: Array,
    block: Array,
    rows: Array,
    n: int,
    columns: Array,
    start: int,
    size: int,
    adds: bool,
) -> None:
    """From the block to its places in the matrix."""
    for a in range(block.shape[0]):
        for b in range(block.shape[1] if rows[a, n] >= 0 else 0):
            row, places, values = matrix[rows[a, n]], columns[b, start:], block[a, b]
            for m in range(size):
                if places[m] >= 0 and adds:
                    row[places[m]] += values[m]
                elif places[m] >= 0:
                    row[places[m]] = values[m]


@jit(allocates=False)
def _gather(
    matrix: Array, block: Array, rows: Array, n: int, columns: Array, start: int, size: int
) -> None:
    """The way back of ``_scatter``, with zero for what is left out."""
    for a in range(block.shape[0]):
        for b in range(block.shape[1]):
            if rows[a, n] < 0:
                _set(block[a, b], 0.0, size)
                continue
            row, places, values = matrix[rows[a, n]], columns[b, start:], block[a, b]
            for m in range(size):
                values[m] = row[places[m]] if places[m] >= 0 else 0.0


@jit(allocates=False)
def _halve(block: Array) -> None:
    """In a triangle, a state with itself has half its diagonal's weights, and none from below."""
    for a in range(len(block)):
        block[a, a, 0] /= 2
        for b in range(a):
            block[a, b, 0] = 0.0


@jit(allocates=False)
def _clear(block: Array, size: int) -> None:
    for a in range(block.shape[0]):
        for b in range(block.shape[1]):
            _set(block[a, b], 0.0, size)


@jit(inline=True, allocates=False)
def _set(row: Array, value: float, size: int) -> None:
    for m in range(size):
        row[m] = value
