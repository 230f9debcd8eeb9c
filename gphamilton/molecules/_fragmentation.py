"""All the features of a molecule, and which hyperparameters each has."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from ..data import Array, sample_rows
from ..errors import KernelError
from ._features import measures
from ._fragments import Fragments

_FARTHEST = 4  # bonds; distances across more are of the same sort
_MOST_FRAMES = 200


class Sort(NamedTuple):
    """Features whose hyperparameters are expected to be alike: those in one ``kind`` of fragment,
    of so many ``atoms``, with so many ``hydrogens`` at their ends, which are ``bonds`` apart."""

    kind: str
    atoms: int
    bonds: int
    hydrogens: int


@dataclass(frozen=True, eq=False)
class Fragmentation:
    """A molecule's ``bonds`` [·, 2], and its ``sets`` of like fragments.

    Its features are those of each fragment, set after set. Those that share their hyperparameters,
    by a symmetry or as parts of like fragments, are a *tie*.
    """

    numbers: Array
    bonds: Array
    sets: Sequence[Fragments]

    def check(self) -> None:
        """The compiled loops trust these tables, and a file may have supplied them."""
        count = len(self.numbers)

        def is_valid(own: Fragments) -> bool:
            tables = own.atoms, own.features, own.orders
            return bool(
                all(table.ndim == 2 and table.size for table in tables)
                and (own.features.shape[1], own.orders.shape[1]) == (4, len(own.features))
                and np.isin(own.atoms, range(count)).all()
                and np.isin(own.features, range(-1, own.atoms.shape[1])).all()
                and np.all(np.diff((own.features < 0).astype(int)) >= 0)
                and np.all(own.features[:, :2] >= 0)
                and np.all(np.sort(own.orders) == range(len(own.features)))
            )

        if not (
            self.sets and all(map(is_valid, self.sets)) and np.isin(self.bonds, range(count)).all()
        ):
            raise KernelError(f"these are not the bonds and fragments of {count} atoms")

    @cached_property
    def members(self) -> Array:
        """The atoms of each feature, [features, 4]."""
        return np.concatenate([own.members.reshape(-1, 4) for own in self.sets])

    @cached_property
    def ties(self) -> list[Array]:
        """For each set, the tie of each feature of one of its fragments."""
        firsts = np.cumsum([0, *(own.ties.max() + 1 for own in self.sets[:-1])])
        return [own.ties + first for own, first in zip(self.sets, firsts, strict=True)]

    @cached_property
    def feature_ties(self) -> Array:
        """The tie of each feature."""
        sets = zip(self.sets, self.ties, strict=True)
        return np.concatenate([np.tile(ties, len(own.atoms)) for own, ties in sets])

    @cached_property
    def sizes(self) -> Array:
        """For each tie, how many features its function has."""
        return np.concatenate([np.full(own.ties.max() + 1, len(own.ties)) for own in self.sets])

    @cached_property
    def sorts(self) -> list[Sort]:
        """The sort of each tie."""
        links = np.zeros((len(self.numbers),) * 2)
        links[tuple(self.bonds.T)] = 1
        apart = csgraph.shortest_path(links, directed=False).clip(0, _FARTHEST)
        kinds = [own.kind for own in self.sets for _ in range(own.ties.max() + 1)]
        firsts, sorts = self.members[np.unique(self.feature_ties, return_index=True)[1]], []
        for kind, atoms in zip(kinds, (row[row >= 0] for row in firsts), strict=True):
            bonds = int(apart[tuple(atoms)]) if len(atoms) == 2 else len(atoms) - 1
            hydrogens = int(np.sum(self.numbers[atoms[[0, -1]]] == 1))
            sorts.append(Sort(kind, len(atoms), bonds, hydrogens))
        return sorts

    def centres(self, positions: Array) -> Array:
        """The mean measure of each tie, in positions [N, atoms, 3]."""
        some = positions[sample_rows(len(positions), _MOST_FRAMES)]
        means = measures(some, self.members)[0].mean(axis=0)
        return np.bincount(self.feature_ties, means) / np.bincount(self.feature_ties)
