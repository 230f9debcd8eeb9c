"""Which atoms are bonded."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import pdist, squareform

from ..data import Array, sample_rows

if TYPE_CHECKING:
    import networkx as nx

BONDED = 1.25  # the longest bond, in units of the sum of the two covalent radii
_MOST_FRAMES = 1000


def usual_distances(positions: Array) -> Array:
    """The median distance of each two atoms, [atoms, atoms], over positions [N, atoms, 3]."""
    some = positions[sample_rows(len(positions), _MOST_FRAMES)]
    return squareform(np.median(list(map(pdist, some)), axis=0))


def bond_lengths(numbers: Array) -> Array:
    """The sums of the covalent radii, [atoms, atoms]."""
    from ase.data import covalent_radii

    return np.add.outer(covalent_radii[numbers], covalent_radii[numbers])


def bonded(numbers: Array, distances: Array) -> Array:
    """Marks the bonds in the upper triangle of [atoms, atoms]."""
    return np.triu(distances < BONDED * bond_lengths(numbers), 1)


def bond_graph(numbers: Array, distances: Array) -> "nx.Graph":
    """The atoms and their bonds. An atom's ``kind`` is its element and its number of neighbours."""
    import networkx as nx

    graph = nx.empty_graph(len(numbers))
    graph.add_edges_from(np.argwhere(bonded(numbers, distances)).tolist())
    for atom, number in enumerate(numbers):
        graph.nodes[atom]["kind"] = int(number), graph.degree[atom]
    return graph
