"""The features of the molecular kernel, and their pull-back, in NumPy."""

from functools import lru_cache

import numpy as np
import tensorflow as tf

from ...data import Array
from ...errors import KernelError
from ...kernels._internal import RADIAL, Matern72
from ...molecules import measures, warped, warped_by_exponent
from ...structures import is_gradient
from .._spec import CovarianceSpec
from ._features import FeatureMap, Features, layout_of

_MOST_KEPT = 2**22  # entries of J, in the features of one set of states


class MolecularFeatures(FeatureMap):
    """A feature has slopes in the coordinates of its own two, three or four atoms."""

    family = RADIAL.index(Matern72)

    def __init__(self, spec: CovarianceSpec) -> None:
        kernel, structure = spec.parts(tf.range(spec.size, dtype=tf.float64))
        if not is_gradient(structure) or spec.inputs != 3 * len(kernel.numbers):
            raise KernelError(
                f"this kernel is for the positions of {len(kernel.numbers)} atoms, with "
                "structures.Gradient(); pass the frames themselves as the data"
            )
        parameters = kernel.log_variances, kernel.log_lengthscales, kernel.exponents
        self._places = [each.numpy().astype(int) for each in parameters]
        found = kernel.fragmentation
        sets, ties = found.sets, found.sizes.shape
        if [each.shape for each in self._places] != [(len(sets),), ties, ties]:
            raise KernelError("the molecular kernel's parameters do not have their own shapes")
        self.layout = layout_of([len(each.atoms) for each in sets], [each.orders for each in sets])
        self.keys = np.tile(np.arange(spec.width)[:, None], 2)
        self.scales, self.members = found.feature_ties, found.members
        self.centres = kernel.centres[self.scales]
        self._shares = np.array([1 / len(each.orders) for each in sets])
        feature, member, axis = np.nonzero(np.repeat(self.members[:, :, None] >= 0, 3, axis=2))
        self._entries = np.array([feature, 3 * self.members[feature, member] + axis])
        self._recent = lru_cache(maxsize=4)(self._geometry)

    def exponents(self, theta: Array) -> Array:
        """The γ of each feature."""
        return theta[self._places[2]][self.scales]

    def at(
        self, theta: Array, states: Array, has_slopes: bool, wide: bool
    ) -> tuple[Features, Array]:
        offsets, of_offsets = self._measured(states)
        values, rates = warped(offsets, self.exponents(theta))
        entries = self._entries[:, : None if has_slopes else 0]
        slopes = rates[:, entries[0]] * of_offsets[:, : entries.shape[1]]
        minus_one = np.full((1, len(self.keys)), -1.0)
        return Features(self._constants(theta), values, slopes, minus_one), entries

    def pull_back(self, theta: Array, states: Array, entries: Array, by: Features) -> Array:
        offsets, of_offsets = self._measured(states)
        of_values, of_rates = warped_by_exponent(offsets, self.exponents(theta))
        by_exponents = np.einsum("nf,nf->f", by.values, of_values)
        if entries.size:
            by_entries = np.einsum("ne,ne,ne->e", by.slopes, of_offsets, of_rates[:, entries[0]])
            by_exponents += np.bincount(entries[0], by_entries)
        by_logarithms = np.delete(by.constants * self._constants(theta), len(self._shares))
        gradient = np.append(by_logarithms, np.bincount(self.scales, by_exponents))
        return np.bincount(np.concatenate(self._places), gradient, len(theta))

    def _constants(self, theta: Array) -> Array:
        variances, lengths = (np.exp(theta[places]) for places in self._places[:2])
        return np.concatenate([variances * self._shares, [1.0], lengths])

    def _measured(self, states: Array) -> tuple[Array, Array]:
        """Each measure's offset from its centre, and the entries of its slopes. A fit asks for the
        same states again and again."""
        is_small = len(states) * self._entries.shape[1] <= _MOST_KEPT
        return (self._recent if is_small else self._geometry)(states.tobytes())

    def _geometry(self, states: bytes) -> tuple[Array, Array]:
        positions = np.frombuffer(states).reshape(-1, len(self.keys) // 3, 3)
        values, slopes = measures(positions, self.members)
        return values - self.centres, slopes[:, self.members >= 0].reshape(len(values), -1)
