"""One function, summed over groups of coordinates.

    H(z) = Σ_g f(φ(z[g])),    f ~ GP(0, base),    k(x, y) = Σ_g Σ_h base(φ(x[g]), φ(y[h]))

The formulas here are dense tensors, so their graph has the same size for any number of coordinates.
Large matrices of a radial base come from ``prior/dense/`` instead.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import tensorflow as tf
from gpflow.kernels import Kernel, Sum
from numpy.typing import ArrayLike

from ..data import Array, as_array, spread
from ..errors import KernelError
from ._autodiff import push
from ._blocks import Blocks, Coordinates, split_of
from ._combination import sum_blocks
from ._dispatch import BLOCK_RULES, active, blocks, per_coordinate, register
from ._radial import profile_of, radial_class
from ._scales import TYPICAL_RULES, Scales, Typical, typical

FeatureFunction = Callable[[tf.Tensor], tf.Tensor]
Side = tuple[tf.Tensor, tf.Tensor]  # φ [·, ·, G, F], and its slopes in the coordinates


class Shared(Kernel):
    """For H(z) = Σ f(φ(z[g])) over the rows g of ``groups``, with one f ~ GP(0, base).

    One group gives a kernel on features; the permutations of a symmetry give an energy that has it;
    the bonds of a lattice give one potential for them all.

    :param base: a GPflow kernel on the F features. A squared exponential, a rational quadratic, a
        Matérn or a sum of those is fastest, and costs little more in many coordinates than in few.
    :param groups: [G, L], positions among the coordinates, counted from zero.
    :param features: φ, from [n, L] to [n, F] row by row, in TensorFlow operations; by default the
        coordinates themselves. If it is a ``gpflow.Module``, its parameters are fitted too. To save
        the model, decorate it with ``gphamilton.saveable``.

    >>> import gpflow
    >>> symmetric = gh.kernels.Shared(gpflow.kernels.SquaredExponential(), [[0, 1], [1, 0]])
    >>> unfitted = gh.HamiltonianGP((Z, X), symmetric)
    """

    def __init__(
        self, base: Kernel, groups: ArrayLike, features: FeatureFunction | None = None
    ) -> None:
        if not isinstance(base, Kernel):
            raise KernelError(f"base must be a GPflow kernel object, got {base!r}")
        checked = _checked_groups(groups)
        super().__init__(np.unique(checked))
        self.base, self.groups, self.features = base, checked, features
        self.feature_count = _feature_count(features, checked.shape[1])

    def K(self, X: tf.Tensor, X2: tf.Tensor | None = None) -> tf.Tensor:
        left, right = features_of(self, X), features_of(self, X if X2 is None else X2)
        flat = (tf.reshape(side, [-1, self.feature_count]) for side in (left, right))
        shape = tf.concat([tf.shape(left)[:2], tf.shape(right)[:2]], axis=0)
        return tf.reduce_sum(tf.reshape(self.base(*flat), shape), axis=[1, 3])

    def K_diag(self, X: tf.Tensor) -> tf.Tensor:
        return tf.reduce_sum(self.base(features_of(self, X)), axis=[1, 2])


def features_of(kernel: Shared, X: tf.Tensor) -> tf.Tensor:
    """φ for each group, [N, G, F], from the kernel's active coordinates."""
    return tf.reshape(
        _phi(kernel, _members(kernel, X)), [-1, len(kernel.groups), kernel.feature_count]
    )


def slopes_of(kernel: Shared, X: tf.Tensor) -> tf.Tensor:
    """∂φ/∂z[g], [N, G, F, L]. Copy l of the states is pushed along member l of each group."""
    rows = _members(kernel, X)
    count, size = kernel.groups.shape
    along = tf.repeat(tf.eye(size, dtype=tf.float64), tf.shape(rows)[0], axis=0)
    _, (pushed,) = push(lambda z: [_phi(kernel, z)], tf.tile(rows, [size, 1]), along)
    return tf.transpose(tf.reshape(pushed, [size, -1, count, kernel.feature_count]), [1, 2, 3, 0])


def terms_of(kernel: Kernel) -> list[Kernel]:
    """The kernels whose sum this one is. A sum within ``Shared`` is taken apart too."""
    if BLOCK_RULES.find(type(kernel)) is sum_blocks:
        return [term for part in kernel.kernels for term in terms_of(part)]
    if not is_shared(kernel) or not isinstance(kernel.base, Sum):
        return [kernel]
    terms = []
    for base in terms_of(kernel.base):
        terms.append(copy.copy(kernel))
        vars(terms[-1])["base"] = base
    return terms


def is_shared(kernel: Kernel) -> bool:
    """Whether it has the formula of ``Shared``, which a subclass may replace."""
    return BLOCK_RULES.find(type(kernel)) is _shared


def checked_features(kernel: Shared, states: Array) -> Array:
    """The features [N·G, F] of some active coordinates, unless they cannot be differentiated."""
    X = tf.constant(states)
    values = features_of(kernel, X).numpy()
    slopes = slopes_of(kernel, X).numpy()
    is_finite = np.isfinite(values).all(axis=(1, 2)) & np.isfinite(slopes).all(axis=(1, 2, 3))
    if not is_finite.all():
        raise KernelError(
            f"the features or their derivatives are not finite at {states[is_finite.argmin()]}; "
            "take no root, logarithm or inverse of a distance that is zero, even one left unused"
        )
    if not slopes.any() and np.ptp(values, axis=0).any():
        raise KernelError("the features vary but have no gradient; use TensorFlow operations only")
    return values.reshape(-1, kernel.feature_count)


@register(Shared)
def _shared(kernel: Shared, x: Coordinates, y: Coordinates) -> Blocks:
    return summed_blocks([(kernel.base, _side(kernel, x), _side(kernel, y))], len(x))


def summed_blocks(functions: Sequence[tuple[Kernel, Side, Side]], width: int) -> Blocks:
    """The blocks of a sum of functions, each given by its base and its two sides. Tensors have the
    axes of the pair of states, then g, h, and features or coordinates."""
    parts, splits = [], []
    for base, (left, by_x), (right, by_y) in functions:
        between = _radial_base if radial_class(base) else _any_base
        value, dx, dy, dxdy, split = between(base, left, right, by_x, by_y)
        dx, dy = (tf.einsum("...gf,...gfa->...a", *each) for each in ((dx, by_x), (dy, by_y)))
        parts.append((tf.reduce_sum(value, [-2, -1]), dx, dy, dxdy))
        splits.append((left.shape[-2] * right.shape[-2], split))
    value, dx, dy, dxdy = map(tf.add_n, zip(*parts, strict=True))
    rows = [tf.unstack(row, width, axis=-1) for row in tf.unstack(dxdy, width, axis=-2)]

    def summed() -> tuple[Any, tf.Tensor]:
        found = [(count, *split()) for count, split in splits]
        rest = tf.add_n([tf.reduce_sum(rest, [-2, -1]) for _, _, rest in found])
        return sum(count * constant for count, constant, _ in found), rest

    return Blocks(
        value,
        dict(enumerate(tf.unstack(dx, width, axis=-1))),
        dict(enumerate(tf.unstack(dy, width, axis=-1))),
        {(i, j): block for i, row in enumerate(rows) for j, block in enumerate(row)},
        summed,
    )


# The base for each pair of groups; its slopes in either side's features, summed over the other
# side's groups; the whole ∂²k/∂x∂y; and the function that splits the first, as in ``Blocks``.
_Between = tuple[tf.Tensor, tf.Tensor, tf.Tensor, tf.Tensor, Callable[[], tuple[Any, tf.Tensor]]]


def _radial_base(
    base: Kernel, left: tf.Tensor, right: tf.Tensor, by_x: tf.Tensor, by_y: tf.Tensor
) -> _Between:
    dims, count = active(base, left.shape[-1]), left.shape[-1]
    lengths = tf.stack(per_coordinate(base, "lengthscales", len(dims)))
    bends = tf.linalg.matvec(np.eye(count)[:, dims], 1 / lengths**2)
    d = left[..., :, None, :] - right[..., None, :, :]
    (value, first, second), split = profile_of(base, tf.reduce_sum(bends * d * d, axis=-1))
    slopes = first[..., None] * bends * d
    u = tf.einsum("...ghf,...gfa->...gha", bends * d, by_x)
    v = tf.einsum("...ghf,...hfb->...ghb", bends * d, by_y)
    weighted = tf.einsum("...gh,...gfa->...hfa", first, bends[:, None] * by_x)
    dxdy = tf.einsum("...gha,...ghb->...ab", second[..., None] * u, v)
    dxdy += tf.einsum("...hfa,...hfb->...ab", weighted, by_y)
    return value, -tf.reduce_sum(slopes, -2), tf.reduce_sum(slopes, -3), dxdy, split


def _any_base(
    base: Kernel, left: tf.Tensor, right: tf.Tensor, by_x: tf.Tensor, by_y: tf.Tensor
) -> _Between:
    """Through the base's own blocks, of which there is one for each pair of features."""
    count, features = left.shape[-2:]
    shape = tf.shape(left[..., :, None, 0] + right[..., None, :, 0])
    is_all_pairs = right.shape[0] == 1
    if is_all_pairs:
        x = tf.unstack(tf.reshape(left, [-1, 1, features]), axis=-1)
        y = tf.unstack(tf.reshape(right, [1, -1, features]), axis=-1)
    else:
        whole = tf.concat([shape, [features]], axis=0)
        sides = (tf.broadcast_to(s, whole) for s in (left[..., None, :], right[..., None, :, :]))
        x, y = (tf.unstack(tf.reshape(side, [-1, 1, features]), axis=-1) for side in sides)
    inner, zero = blocks(base, x, y), tf.zeros_like(x[0] + y[0])

    def unfolded(block: Any) -> tf.Tensor:
        if not is_all_pairs:
            return tf.reshape(block + zero, shape)
        by_state = tf.reshape(block + zero, [shape[0], count, shape[1], count])
        return tf.transpose(by_state, [0, 2, 1, 3])

    def stacked(found: dict[Any, Any], keys: Any) -> tf.Tensor:
        return tf.stack([unfolded(found.get(key, 0.0)) for key in keys], axis=-1)

    def split() -> tuple[Any, tf.Tensor]:
        constant, rest = split_of(inner)
        return constant, unfolded(rest)

    each = range(features)
    mixed = tf.stack([stacked(inner.dxdy, [(i, j) for j in each]) for i in each], axis=-2)
    half = tf.einsum("...ghfe,...gfa->...hea", mixed, by_x)
    return (
        unfolded(inner.value),
        tf.reduce_sum(stacked(inner.dx, each), -2),
        tf.reduce_sum(stacked(inner.dy, each), -3),
        tf.einsum("...hea,...heb->...ab", half, by_y),
        split,
    )


def _side(kernel: Shared, z: Coordinates) -> Side:
    states = tf.stack(z, axis=-1)
    X = tf.reshape(states, [-1, len(z)])
    placing = np.eye(len(z))[_places(kernel)]
    found = features_of(kernel, X), tf.einsum("ngfl,gla->ngfa", slopes_of(kernel, X), placing)
    axis = 0 if states.shape[0] == 1 else 1
    return tf.expand_dims(found[0], axis), tf.expand_dims(found[1], axis)


@TYPICAL_RULES.register(Shared)
def _shared_typical(kernel: Shared, scales: Scales) -> Iterator[Typical]:
    """f changes as much over the spread of each feature, by an amount that gives H its slopes."""
    X = tf.constant(scales.states)
    values = features_of(kernel, X).numpy().reshape(-1, kernel.feature_count)
    widths = spread(values)
    squares = np.mean((slopes_of(kernel, X).numpy() / widths[:, None]) ** 2, axis=0).sum(axis=1)
    gains = np.bincount(_places(kernel).ravel(), squares.ravel()) * scales.spread**2
    change = np.sqrt(np.sum((scales.slope * scales.spread)[gains > 0] ** 2) / (gains.sum() or 1.0))
    own = Scales.of(values, (change or 1.0) / widths)
    return typical(
        kernel.base, replace(own, stretch=scales.stretch, fixed_variance=scales.fixed_variance)
    )


def _places(kernel: Shared) -> Array:
    """The groups, counted among the active coordinates."""
    return np.searchsorted(kernel.active_dims, kernel.groups)


def _members(kernel: Shared, X: tf.Tensor) -> tf.Tensor:
    """The coordinates of each group of each state, [N·G, L]."""
    members = tf.gather(X, _places(kernel).ravel(), axis=1)
    return tf.reshape(members, [-1, kernel.groups.shape[1]])


def _phi(kernel: Shared, members: tf.Tensor) -> tf.Tensor:
    values = tf.identity(members) if kernel.features is None else kernel.features(members)
    return tf.reshape(values, [-1, kernel.feature_count])


def _checked_groups(groups: ArrayLike) -> Array:
    try:
        table = np.atleast_2d(as_array(groups, "groups"))
    except ValueError:
        table = np.empty(0)
    if table.ndim != 2 or not table.size or not np.all((table >= 0) & (table % 1 == 0)):
        raise KernelError(
            f"groups must be rows of equal length, of positions counted from zero, got {groups!r}"
        )
    return table.astype(int)


def _feature_count(features: FeatureFunction | None, size: int) -> int:
    if features is None:
        return size
    rows = size + 2
    probe = tf.constant(np.random.default_rng(0).uniform(0.5, 1.5, (rows, size)))
    wanted = f"features must take a tensor [n, {size}] to a float64 tensor [n, F], in TensorFlow"
    try:
        values = features(probe)
    except Exception as error:  # it is the user's, and fails in its own way
        raise KernelError(f"{wanted}; it raised {type(error).__name__}: {error}") from error
    if not tf.is_tensor(values) or values.dtype != tf.float64:
        got = values.dtype.name if tf.is_tensor(values) else type(values).__name__
        raise KernelError(f"{wanted}; it returned {got}")
    if values.shape[:1] != [rows] or values.shape.rank > 2:
        raise KernelError(f"{wanted}; for n = {rows} it gave shape {values.shape}")
    return int(np.prod(values.shape[1:]))
