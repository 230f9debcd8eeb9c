"""The covariances of radial kernels on features, and their pull-back, as compiled loops.

For each group g of x and h of y, let d = φ_g(x) − φ_h(y) in units of the lengthscales, and let the
rows of J be the features' slopes along the rows of S. With pⱼ = (−2)ʲ f⁽ʲ⁾(|d|²) for the profile f,

    cov(H(x), H(y)) = Σ p₀                     u = −J_g(x) d
    cov(X(x), H(y)) = Σ p₁ u                   v = J_h(y) d
    cov(X(x), X(y)) = Σ p₂ u vᵀ + p₁ J_g(x) J_h(y)ᵀ

A side of values has u = 1, which makes these one formula. J is sparse, and only its entries cost
time: a plain kernel has one for each coordinate, and a distance six. Each x is paired in turn with
a stretch of y, which fill the ``Lanes``.
"""

from typing import NamedTuple

from ..._support.jit import jit
from ...data import Array
from ._lanes import LANES, Lanes, add, get, get_strided, put, put_strided, spread, total
from ._profiles import RATIONAL_QUADRATIC, Profile, alpha_rate, evaluate

ALL, UPPER, SAME = range(3)  # pairs of states: every one, one triangle, or each with itself


class GroupLayout(NamedTuple):
    """Which groups meet, in a sum of independent functions.

    Function c takes the groups from ``groups[c]`` to the next entry, and group g has the features
    from ``firsts[g]`` on. The function is also summed over ``order_counts[c]`` orders of its
    features, which stand one after another in ``orders``, from ``order_starts[c]``. They spec a
    group of permutations, and so it is enough to reorder one side.
    """

    groups: Array
    firsts: Array
    order_starts: Array
    order_counts: Array
    orders: Array


class Side(NamedTuple):
    """The states of one side, ``packed``.

    The entries of J for feature i are the rows of ``slopes`` from ``starts[i]`` to the next start.
    Group g has entries in the first ``counts[g]`` components of ``touched[g]``.
    """

    order: int  # 1 for fields, 0 for values
    features: Array
    slopes: Array
    starts: Array
    components: Array  # of each entry
    touched: Array
    counts: Array
    places: Array  # [N, components]: the matrix's row or column, or −1 if it is left out


class Gradients(NamedTuple):
    """The gradients in a side's ``features`` and ``slopes``."""

    features: Array
    slopes: Array


class Work(NamedTuple):
    """Room for one stretch of pairs."""

    d: Array
    u: Array
    v: Array
    block: Array  # [components, components]
    by_u: Array
    by_v: Array
    of_x: Gradients  # of the present x, not yet summed over the lanes
    of_profile: Array  # the same for the variances, and then α


class _Meeting(NamedTuple):
    """Group g of state n of x, with group h of a ``stretch`` of y. Their ``size`` features begin
    at ``left`` and ``right``, and the order of the latter at ``order``."""

    n: int
    stretch: int
    g: int
    h: int
    size: int
    left: int
    right: int
    order: int


@jit(allocates=False)
def fill(
    matrix: Array,
    adds: bool,
    x: Side,
    y: Side,
    layout: GroupLayout,
    f: Profile,
    pairs: int,
    states: Array,
    work: Work,
) -> None:
    """Writes the covariances of these ``states`` of x into their places in ``matrix``, or ``adds``
    them to what is there."""
    for n in states:
        first, end = _partners(n, y, pairs)
        for stretch in range(first // LANES, -(-end // LANES)):
            _clear(work.block)
            for c in range(len(f.variances)):
                for g in range(layout.groups[c], layout.groups[c + 1]):
                    size = layout.firsts[g + 1] - layout.firsts[g]
                    for h in range(layout.groups[c], layout.groups[c + 1]):
                        left, right = layout.firsts[g], layout.firsts[h]
                        for k in range(layout.order_counts[c]):
                            order = layout.order_starts[c] + k * size
                            at = _Meeting(n, stretch, g, h, size, left, right, order)
                            p = evaluate(f, _differences(x, y, layout, at, work))
                            outer, inner = _of_order(p, x.order + y.order), p[1]
                            scale = f.variances[c]
                            _add_block(x, y, layout, at, scale * outer, scale * inner, work)
            _scatter(matrix, adds, work.block, x.places[n], y.places, stretch, first, end)


@jit(allocates=False)
def pull_back(
    weights: Array,
    of_x: Gradients,
    of_y: Gradients,
    x: Side,
    y: Side,
    layout: GroupLayout,
    f: Profile,
    pairs: int,
    states: Array,
    work: Work,
) -> None:
    """Adds the gradient of the sum of weights × covariances. For one triangle that is ½ tr(W K)."""
    for n in states:
        first, end = _partners(n, y, pairs)
        for stretch in range(first // LANES, -(-end // LANES)):
            _gather(weights, work.block, x.places[n], y.places, stretch, first, end)
            if pairs == UPPER and stretch == n // LANES:
                _halve(work.block, n % LANES)
            for c in range(len(f.variances)):
                for g in range(layout.groups[c], layout.groups[c + 1]):
                    size = layout.firsts[g + 1] - layout.firsts[g]
                    for h in range(layout.groups[c], layout.groups[c + 1]):
                        left, right = layout.firsts[g], layout.firsts[h]
                        for k in range(layout.order_counts[c]):
                            order = layout.order_starts[c] + k * size
                            at = _Meeting(n, stretch, g, h, size, left, right, order)
                            _pull_back_meeting(x, y, layout, f, c, at, work, of_y)
        _move_totals(work.of_x.features, of_x.features, n)
        _move_totals(work.of_x.slopes, of_x.slopes, n)


@jit(inline=True, allocates=False)
def _partners(n: int, y: Side, pairs: int) -> tuple[int, int]:
    """The first state of y that state n of x is paired with, and one past the last."""
    return 0 if pairs == ALL else n, n + 1 if pairs == SAME else len(y.places)


@jit(inline=True, allocates=False)
def _of_order(p: tuple[Lanes, Lanes, Lanes, Lanes], order: int) -> Lanes:
    return p[0] if order == 0 else p[1] if order == 1 else p[2] if order == 2 else p[3]


@jit(inline=True, allocates=False)
def _differences(x: Side, y: Side, layout: GroupLayout, at: _Meeting, work: Work) -> Lanes:
    """Sets d, u and v, and returns s."""
    own, lane, s = at.n // LANES, at.n % LANES, spread(0.0)
    others, slopes = y.features[at.stretch], y.slopes[at.stretch]
    for i in range(x.counts[at.g]):
        put(work.u, x.touched[at.g, i], 1.0 - x.order)
    for i in range(y.counts[at.h]):
        put(work.v, y.touched[at.h, i], 1.0 - y.order)
    for i in range(at.size):
        left, right = at.left + i, at.right + layout.orders[at.order + i]
        d = x.features[own, left, lane] - get(others, right)
        put(work.d, i, d)
        s += d * d
        for e in range(x.starts[left], x.starts[left + 1]):
            add(work.u, x.components[e], -x.slopes[own, e, lane] * d)
        for e in range(y.starts[right], y.starts[right + 1]):
            add(work.v, y.components[e], get(slopes, e) * d)
    return s


@jit(inline=True, allocates=False)
def _add_block(
    x: Side, y: Side, layout: GroupLayout, at: _Meeting, outer: Lanes, inner: Lanes, work: Work
) -> None:
    """Adds outer · u vᵀ + inner · J Jᵀ to the block."""
    own, lane, slopes = at.n // LANES, at.n % LANES, y.slopes[at.stretch]
    columns, width = y.touched[at.h], work.block.shape[1]
    for i in range(x.counts[at.g]):
        a = x.touched[at.g, i]
        u = outer * get(work.u, a)
        for j in range(y.counts[at.h]):
            add(work.block, a * width + columns[j], u * get(work.v, columns[j]))
    for i in range(at.size):
        left, right = at.left + i, at.right + layout.orders[at.order + i]
        for e in range(x.starts[left], x.starts[left + 1]):
            row, slope = x.components[e] * width, inner * x.slopes[own, e, lane]
            for k in range(y.starts[right], y.starts[right + 1]):
                add(work.block, row + y.components[k], slope * get(slopes, k))


@jit(inline=True, allocates=False)
def _pull_back_meeting(
    x: Side,
    y: Side,
    layout: GroupLayout,
    f: Profile,
    c: int,
    at: _Meeting,
    work: Work,
    of_y: Gradients,
) -> None:
    """From the weights in the block to the features, their slopes, and the profile."""
    s, order, scale = _differences(x, y, layout, at, work), x.order + y.order, f.variances[c]
    p = evaluate(f, s)
    outer = _of_order(p, order)
    by_outer = _pull_back_outer(x, y, at, scale * outer, work)
    by_inner = _pull_back_inner(x, y, layout, at, scale * p[1], work, of_y)
    add(work.of_profile, c, by_outer * outer + by_inner * p[1])
    if f.family == RATIONAL_QUADRATIC:
        whole = outer + (1.0 if f.is_centred and order == 0 else 0.0)
        by_alpha = by_outer * whole * alpha_rate(f.alpha, s, order)
        by_alpha += by_inner * p[1] * alpha_rate(f.alpha, s, 1)
        add(work.of_profile, len(f.variances), scale * by_alpha)
    by_s = -scale * (by_outer * _of_order(p, order + 1) + by_inner * p[2])  # twice over
    _pull_back_differences(x, y, layout, at, by_s, work, of_y)


@jit(inline=True, allocates=False)
def _pull_back_outer(x: Side, y: Side, at: _Meeting, outer: Lanes, work: Work) -> Lanes:
    """Sets the gradients in u and v, and returns that in the factor of u vᵀ."""
    columns, width, by_outer = y.touched[at.h], work.block.shape[1], spread(0.0)
    for j in range(y.counts[at.h]):
        put(work.by_v, columns[j], 0.0)
    for i in range(x.counts[at.g]):
        a = x.touched[at.g, i]
        u, by_u = outer * get(work.u, a), spread(0.0)
        for j in range(y.counts[at.h]):
            weight = get(work.block, a * width + columns[j])
            by_u += weight * get(work.v, columns[j])
            add(work.by_v, columns[j], weight * u)
        by_outer += by_u * get(work.u, a)
        put(work.by_u, a, by_u * outer)
    return by_outer


@jit(inline=True, allocates=False)
def _pull_back_inner(
    x: Side, y: Side, layout: GroupLayout, at: _Meeting, inner: Lanes, work: Work, of_y: Gradients
) -> Lanes:
    """Adds the gradients in the entries of J Jᵀ, and returns that in its factor."""
    own, lane, width, by_inner = at.n // LANES, at.n % LANES, work.block.shape[1], spread(0.0)
    slopes, by_slopes = y.slopes[at.stretch], of_y.slopes[at.stretch]
    for i in range(at.size):
        left, right = at.left + i, at.right + layout.orders[at.order + i]
        for e in range(x.starts[left], x.starts[left + 1]):
            row, slope, summed = x.components[e] * width, x.slopes[own, e, lane], spread(0.0)
            for k in range(y.starts[right], y.starts[right + 1]):
                weight = get(work.block, row + y.components[k])
                summed += weight * get(slopes, k)
                add(by_slopes, k, weight * (slope * inner))
            by_inner += summed * slope
            add(work.of_x.slopes, e, summed * inner)
    return by_inner


@jit(inline=True, allocates=False)
def _pull_back_differences(
    x: Side, y: Side, layout: GroupLayout, at: _Meeting, by_s: Lanes, work: Work, of_y: Gradients
) -> None:
    """Pulls a gradient back from s, u and v to the features and the entries of J."""
    own, lane, slopes = at.n // LANES, at.n % LANES, y.slopes[at.stretch]
    by_features, by_slopes = of_y.features[at.stretch], of_y.slopes[at.stretch]
    for i in range(at.size):
        left, right, d = at.left + i, at.right + layout.orders[at.order + i], get(work.d, i)
        by_d = by_s * d
        for e in range(x.starts[left], x.starts[left + 1]):
            by_u = -1.0 * get(work.by_u, x.components[e])
            by_d += by_u * x.slopes[own, e, lane]
            add(work.of_x.slopes, e, by_u * d)
        for e in range(y.starts[right], y.starts[right + 1]):
            by_v = get(work.by_v, y.components[e])
            by_d += by_v * get(slopes, e)
            add(by_slopes, e, by_v * d)
        add(work.of_x.features, left, by_d)
        add(by_features, right, -1.0 * by_d)


@jit(allocates=False)
def _move_totals(lanes: Array, target: Array, n: int) -> None:
    """Sums each row over its lanes into state n of the target, and clears it."""
    for i in range(len(lanes)):
        target[n // LANES, i, n % LANES] += total(get(lanes, i))
        put(lanes, i, 0.0)


@jit(inline=True, allocates=False)
def _scatter(
    matrix: Array,
    adds: bool,
    block: Array,
    rows: Array,
    columns: Array,
    stretch: int,
    first: int,
    end: int,
) -> None:
    """Moves the block to its places in the matrix, for the states from ``first`` to ``end``."""
    start, width = stretch * LANES, columns.shape[1]
    is_solid = not adds and _is_solid(columns, start, first, end)
    for a in range(len(rows)):
        if rows[a] >= 0 and is_solid:
            row = matrix[rows[a], columns[start, 0] :]
            for b in range(width):
                put_strided(row, b, width, get(block, a * width + b))
        elif rows[a] >= 0:
            row = matrix[rows[a]]
            for m in range(max(first - start, 0), min(end - start, LANES)):
                places = columns[start + m]
                for b in range(width):
                    if places[b] >= 0:
                        row[places[b]] = block[a, b, m] + (row[places[b]] if adds else 0.0)


@jit(inline=True, allocates=False)
def _gather(
    matrix: Array, block: Array, rows: Array, columns: Array, stretch: int, first: int, end: int
) -> None:
    """The way back of ``_scatter``, with zero for what is left out."""
    start, width = stretch * LANES, columns.shape[1]
    is_solid = _is_solid(columns, start, first, end)
    for a in range(len(rows)):
        if rows[a] >= 0 and is_solid:
            row = matrix[rows[a], columns[start, 0] :]
            for b in range(width):
                put(block, a * width + b, get_strided(row, b, width))
            continue
        _clear(block[a])
        if rows[a] >= 0:
            row = matrix[rows[a]]
            for m in range(max(first - start, 0), min(end - start, LANES)):
                places = columns[start + m]
                for b in range(len(places)):
                    if places[b] >= 0:
                        block[a, b, m] = row[places[b]]


@jit(inline=True, allocates=False)
def _is_solid(columns: Array, start: int, first: int, end: int) -> bool:
    """Whether all the lanes are wanted, and their columns follow each other with no gap."""
    if first > start or end < start + LANES or columns[start, 0] < 0:
        return False
    return columns[start + LANES - 1, -1] - columns[start, 0] == LANES * columns.shape[1] - 1


@jit(allocates=False)
def _halve(block: Array, lane: int) -> None:
    """In a triangle, a state with itself has half its diagonal's weights, and none from below."""
    for a in range(len(block)):
        block[a, a, lane] /= 2
        for b in range(a):
            block[a, b, lane] = 0.0


@jit(inline=True, allocates=False)
def _clear(block: Array) -> None:
    for i in range(block.size // LANES):
        put(block, i, 0.0)
