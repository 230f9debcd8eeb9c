"""The fragments of a molecule, sorted into sets that look alike, with their symmetries."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..data import Array

if TYPE_CHECKING:
    import networkx as nx

_MOST_NEIGHBOURS = 4  # of an atom whose bonds have directions; a metal's atoms have only distances
# The most that one function may cost, in units of one on the whole molecule with no symmetry. It
# admits two methyl groups and a mirror (72), and an icosahedron (120).
_MOST_COST = 150


@dataclass(frozen=True, eq=False)
class Fragments:
    """Fragments of one ``kind`` that look alike. ``atoms`` has a row for each, in matching order.
    ``features`` [F, 4] are the members of each measure, as columns of that table. ``orders`` has a
    row for each permutation of the features that a symmetry of the fragment makes."""

    kind: str
    atoms: Array
    features: Array
    orders: Array

    @cached_property
    def members(self) -> Array:
        """The atoms of each feature of each fragment, [fragments, F, 4]."""
        return np.where(self.features < 0, -1, self.atoms[:, self.features])

    @cached_property
    def ties(self) -> Array:
        """A number for each feature, from zero. Those that a symmetry exchanges have the same."""
        return np.unique(self.orders.min(axis=0), return_inverse=True)[1]


def fragments_of(graph: "nx.Graph") -> list[Fragments]:
    """The sets of fragments of a ``bond_graph``.

    Where a set has too many symmetries to sum over, it loses the end atoms that cause them, such
    as the hydrogens of methyl groups. If that is not enough it is left out. Either way the energy
    keeps every symmetry of the molecule. If no fragment then has all the atoms, the pairs of
    distant atoms are fragments too.
    """
    import networkx as nx

    seen: set[frozenset[int]] = set()
    sets = [own for kind, members in _members(graph) for own in _sets(graph, kind, members, seen)]
    if not any(own.atoms.shape[1] == len(graph) for own in sets):
        near = dict(nx.all_pairs_shortest_path_length(graph, 2))
        far = [frozenset((a, b)) for a, b in itertools.combinations(graph, 2) if b not in near[a]]
        sets += _sets(graph, "pair", far, seen)
    return sets


def _members(graph: "nx.Graph") -> Iterator[tuple[str, list[frozenset[int]]]]:
    """The atoms of the fragments of each kind."""
    around = {atom: frozenset([atom, *graph[atom]]) for atom in graph if graph.degree[atom] > 1}
    yield "bond", list(map(frozenset, graph.edges))
    yield "atom", list(around.values())
    yield "torsion", [around[a] | around[b] for a, b in graph.edges if a in around and b in around]
    regions = (frozenset().union(*(around.get(b, ()) for b in around[a])) for a in around)
    yield "region", [atoms for atoms in regions if len(atoms) < len(graph)]
    yield "whole", [frozenset(graph)]


def _sets(
    graph: "nx.Graph", kind: str, members: list[frozenset[int]], seen: set[frozenset[int]]
) -> Iterator[Fragments]:
    """The sets among those ``members`` that have not been ``seen``, to which it adds them."""
    while members := [m for m in dict.fromkeys(members) if len(m) > 1 and m not in seen]:
        seen.update(members)
        alike, members = _alike(graph, members), []
        for atoms in alike:
            if (symmetries := _symmetries(graph, atoms)) is not None:
                features = _features(graph, atoms[0].tolist())
                table = np.array([(*own, -1, -1)[:4] for own in features])
                yield Fragments(kind, atoms, table, _orders(features, symmetries))
            else:
                members += [_trimmed(graph, frozenset(row.tolist())) for row in atoms]


def _alike(graph: "nx.Graph", members: list[frozenset[int]]) -> list[Array]:
    """Tables of the fragments that have the same kinds of atom and the same bonds."""
    import networkx as nx

    tables: dict[tuple, list[tuple[nx.Graph, list[list[int]]]]] = {}
    for atoms in members:
        part = _part(graph, sorted(atoms))
        key = tuple(sorted(k for _, k in part.nodes(data="kind")))
        rivals = tables.setdefault(key, [])
        for first, rows in rivals:
            if match := nx.vf2pp_isomorphism(first, part, node_label="kind"):
                rows.append([match[atom] for atom in rows[0]])
                break
        else:
            rivals.append((part, [sorted(atoms)]))
    return [np.array(rows) for rivals in tables.values() for _, rows in rivals]


def _symmetries(graph: "nx.Graph", atoms: Array) -> Array | None:
    """The symmetries of a table of like fragments; None if summing over them costs too much."""
    import networkx as nx

    first = atoms[0].tolist()
    part = _part(graph, first)
    most = 2 if len(first) == 2 else int(_MOST_COST * (len(graph) / atoms.size) ** 2)
    matches = itertools.islice(nx.vf2pp_all_isomorphisms(part, part, node_label="kind"), most + 1)
    found = sorted([first.index(match[atom]) for atom in first] for match in matches)
    return np.array(found) if len(found) <= most else None


def _features(graph: "nx.Graph", atoms: list[int]) -> list[tuple[int, ...]]:
    """A fragment's distances, angles and dihedrals, as positions among its ``atoms``."""
    bonded = [[j for j, b in enumerate(atoms) if b in graph[a]] for a in atoms]
    corners = [i for i, a in enumerate(atoms) if graph.degree[a] <= _MOST_NEIGHBOURS]
    angles = [(i, j, k) for j in corners for i, k in itertools.combinations(bonded[j], 2)]
    distances = itertools.combinations(range(len(atoms)), 2)
    axes = [(j, k) for j in corners for k in bonded[j] if k in corners]
    chains = [(i, j, k, m) for j, k in axes for i in bonded[j] for m in bonded[k] if i < m]
    return [*distances, *angles, *(chain for chain in chains if len(set(chain)) == 4)]


def _orders(features: list[tuple[int, ...]], symmetries: Array) -> Array:
    """The different permutations of the features that the symmetries make."""
    places = {chain: i for i, own in enumerate(features) for chain in (own, own[::-1])}
    orders = [
        [places[tuple(row[i] for i in own)] for own in features] for row in symmetries.tolist()
    ]
    return np.unique(orders, axis=0)


def _trimmed(graph: "nx.Graph", atoms: frozenset[int]) -> frozenset[int]:
    """A fragment without its end atoms that have a twin on the same neighbour."""
    part = graph.subgraph(atoms)
    ends = {a: (graph.nodes[a]["kind"], *part[a]) for a in atoms if part.degree[a] == 1}
    places = list(ends.values())
    return atoms - {atom for atom, place in ends.items() if places.count(place) > 1}


def _part(graph: "nx.Graph", atoms: list[int]) -> "nx.Graph":
    return graph.subgraph(atoms).copy()
