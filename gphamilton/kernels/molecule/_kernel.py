"""The kernel of a molecule's energy. ``molecules/__init__.py`` has the method."""

from collections.abc import Sequence
from typing import Any, cast

import gpflow
import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp
from gpflow.kernels import Kernel
from numpy.typing import ArrayLike

from ...data import Array, FramesLike, as_frames, as_numbers
from ...errors import KernelError
from ...molecules import (
    Fragmentation,
    Fragments,
    bond_graph,
    fragments_of,
    usual_distances,
)
from .._blocks import Blocks, Coordinates
from .._dispatch import BLOCK_RULES, register
from .._shared import summed_blocks
from ._formulas import functions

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
        for base, (left, _), (right, _) in functions(self, x, y):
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
    return summed_blocks(list(functions(kernel, *states)), len(x))


def _pooled(centre: Array, sorts: Sequence[object], of_sort: float, own: float) -> gpflow.Parameter:
    """A parameter whose elements are each the mean of their sort, plus a deviation of their own."""
    distinct = list(dict.fromkeys(sorts))
    membership = np.eye(len(distinct))[list(map(distinct.index, sorts))]
    prior = PooledPrior(centre, np.full(len(centre), own**2), of_sort * membership)
    return gpflow.Parameter(centre, prior=prior)
