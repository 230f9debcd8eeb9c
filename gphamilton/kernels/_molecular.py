"""The kernel of a molecule's energy. ``molecules/__init__.py`` has the method."""

from collections.abc import Iterator, Sequence
from typing import Any, cast

import gpflow
import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp
from gpflow.kernels import Kernel
from numpy.typing import ArrayLike

from ..data import Array, FramesLike, as_frames, as_numbers
from ..errors import KernelError
from ..molecules import (
    OF_ANGLE,
    OF_DIHEDRAL,
    Fragmentation,
    Fragments,
    bond_graph,
    fragments_of,
    usual_distances,
)
from ._blocks import Blocks, Coordinates
from ._dispatch import BLOCK_RULES, register
from ._radial import Matern72
from ._shared import Side, summed_blocks

PooledPrior = tfp.distributions.MultivariateNormalDiagPlusLowRankCovariance

# Prior standard deviations: of the mean of a sort, and of each of its members about that.
_VARIANCES, _LENGTHSCALES, _EXPONENTS = (3.0, 2.0), (1.5, 0.4), (1.0, 0.4)
_REACH = 1.5  # a change of one in all a fragment's features is this many lengthscales


class Molecular(Kernel):
    """The kernel that ``molecular`` builds.

    :param numbers: the atomic numbers.
    :param bonds: the two atoms of each.
    :param sets: for each function, the arguments of its ``Fragments``.
    :param centres: the usual value of each tie's measure.
    """

    def __init__(
        self,
        numbers: ArrayLike,
        bonds: ArrayLike,
        sets: Sequence[tuple[str, ArrayLike, ArrayLike, ArrayLike]],
        centres: ArrayLike,
    ) -> None:
        super().__init__()
        self.numbers, self.bonds = as_numbers(numbers), np.array(bonds, int).reshape(-1, 2)
        self.sets = [(str(kind), *(np.array(own, int) for own in tables)) for kind, *tables in sets]
        found = self.fragmentation
        found.check()
        self.centres = np.array(centres, float).reshape(found.sizes.shape)
        sorts, sizes = found.sorts, found.sizes
        kinds = [each.kind for each in found.sets]
        self.log_variances = _pooled(np.zeros(len(kinds)), kinds, *_VARIANCES)
        self.log_lengthscales = _pooled(np.log(np.sqrt(sizes) / _REACH), sorts, *_LENGTHSCALES)
        self.exponents = _pooled(np.ones(len(sizes)), sorts, *_EXPONENTS)

    @property
    def fragmentation(self) -> Fragmentation:
        return Fragmentation(
            self.numbers, self.bonds, [Fragments(*cast(Any, own)) for own in self.sets]
        )

    def K(self, X: tf.Tensor, X2: tf.Tensor | None = None) -> tf.Tensor:
        return self._value(X[:, None], (X if X2 is None else X2)[None])

    def K_diag(self, X: tf.Tensor) -> tf.Tensor:
        return self._value(X[:, None], X[:, None])[:, 0]

    def _value(self, x: tf.Tensor, y: tf.Tensor) -> tf.Tensor:
        total = 0.0
        for base, (left, _), (right, _) in _functions(self, x, y):
            d = (left[..., :, None, :] - right[..., None, :, :]) / base.lengthscales
            total += tf.reduce_sum(base.K_r2(tf.reduce_sum(d * d, axis=-1)), [-2, -1])
        return total


def molecular(frames: FramesLike) -> Kernel:
    """The kernel for the energy of the molecule in these frames, of which it takes the bonds.

    It is a sum of functions of the distances, angles and dihedrals within fragments, and does not
    change under rotation, translation or an exchange of equivalent atoms. Its parameters are
    ``log_variances``, one for each function, and ``log_lengthscales`` and ``exponents``, one for
    each feature that no symmetry ties to another. They come with priors.

    >>> kernel = gh.kernels.molecular(gh.Frames([1, 1], [[[0, 0, 0], [0, 0, 0.74]]]))
    >>> kernel.exponents.numpy()
    array([1.])
    """
    frames = as_frames(frames, results=False)
    if len(frames.numbers) < 2 or not len(frames):
        raise KernelError(f"a molecule needs two atoms and a frame, got {frames!r}")
    graph = bond_graph(frames.numbers, usual_distances(frames.positions))
    found = Fragmentation(frames.numbers, np.array(graph.edges), fragments_of(graph))
    sets = [(own.kind, own.atoms, own.features, own.orders) for own in found.sets]
    return Molecular(found.numbers, found.bonds, sets, found.centres(frames.positions))


def is_molecular(kernel: Kernel) -> bool:
    """Whether it has the formula of ``Molecular``, which a subclass may replace."""
    return BLOCK_RULES.find(type(kernel)) is _molecular


@register(Molecular)
def _molecular(kernel: Molecular, x: Coordinates, y: Coordinates) -> Blocks:
    states = (tf.stack(side, axis=-1) for side in (x, y))
    return summed_blocks(list(_functions(kernel, *states)), len(x))


class _Base(Matern72):
    """A Matérn kernel on tensors, in place of parameters of its own."""

    def __init__(self, variance: tf.Tensor, lengthscales: tf.Tensor) -> None:
        Kernel.__init__(self)
        self.variance, self.lengthscales = variance, lengthscales


def _functions(kernel: Molecular, x: tf.Tensor, y: tf.Tensor) -> Iterator[tuple[_Base, Side, Side]]:
    """The symmetries form a group, and so it is enough to apply them to one side."""
    found = kernel.fragmentation
    for c, (own, ties) in enumerate(zip(found.sets, found.ties, strict=True)):
        variance = tf.exp(kernel.log_variances[c]) / len(own.orders)
        base = _Base(variance, tf.exp(tf.gather(kernel.log_lengthscales, ties)))
        warping = kernel.centres[ties], tf.gather(kernel.exponents, ties)
        reordered = own.members[:, own.orders].reshape(-1, *own.features.shape)
        yield base, _side(x, own.members, *warping), _side(y, reordered, *warping)


def _side(states: tf.Tensor, members: Array, centres: Array, exponents: tf.Tensor) -> Side:
    """The features of the ``members`` [G, F, 4] in states [·, ·, 3·atoms], as in
    ``molecules/_features.py``. A measure of fewer than four atoms goes back over its last link."""
    atoms, counts = members.copy(), np.sum(members >= 0, axis=-1)
    for place in (2, 3):
        atoms[..., place] = np.where(counts > place, atoms[..., place], atoms[..., place - 2])
    columns = 3 * atoms[..., None] + np.arange(3)
    points = tf.gather(states, columns, axis=2)
    with tf.GradientTape() as tape:
        tape.watch(points)
        links = points[..., 1:, :] - points[..., :-1, :]
        lengths = tf.sqrt(tf.reduce_sum(links**2, axis=-1))
        u, w, x = tf.unstack(links / lengths[..., None], axis=-2)
        uw, wx, ux = (tf.reduce_sum(a * b, axis=-1) for a, b in ((u, w), (w, x), (u, x)))
        bent = tf.where(counts == 3, OF_ANGLE * uw, OF_DIHEDRAL * (ux - uw * wx))
        offsets = tf.where(counts == 2, tf.math.log(lengths[..., 0]), bent) - centres
    powers = -exponents * offsets
    is_small = tf.abs(powers) < 1e-5
    safe = tf.where(is_small, tf.ones_like(powers), powers)
    ratios = tf.where(is_small, 1 + powers / 2 + powers**2 / 6, tf.math.expm1(safe) / safe)
    placing = np.eye(states.shape[-1] // 3)[atoms]
    slopes = tf.einsum("...gfma,gfmn->...gfna", tape.gradient(offsets, points), placing)
    flat = tf.concat(tf.unstack(slopes, axis=-2), axis=-1)
    return offsets * ratios, tf.exp(powers)[..., None] * flat


def _pooled(centre: Array, sorts: Sequence[object], of_sort: float, own: float) -> gpflow.Parameter:
    """A parameter whose elements are each the mean of their sort, plus a deviation of their own."""
    distinct = list(dict.fromkeys(sorts))
    membership = np.eye(len(distinct))[list(map(distinct.index, sorts))]
    prior = PooledPrior(centre, np.full(len(centre), own**2), of_sort * membership)
    return gpflow.Parameter(centre, prior=prior)
