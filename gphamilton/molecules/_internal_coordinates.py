"""Distances, angles and dihedrals, as the axes of a map."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.transform import Rotation

from ..data import Array, atom_names
from ..errors import DataError

if TYPE_CHECKING:
    import networkx as nx

_KINDS = {2: ("distance", "Å"), 3: ("angle", "°"), 4: ("dihedral", "°")}
_BENT = 150  # degrees; a straighter angle has no plane to speak of


@dataclass(frozen=True, eq=False)
class InternalCoordinate:
    """A distance between two ``atoms``, an angle of three or a dihedral of four, in Å or degrees.

    It is changed by shifting or turning the ``moving`` atoms as one body. ASE does the same for one
    geometry at a time; a map has thousands. Positions are [N, atoms, 3].
    """

    atoms: list[int]
    moving: list[int]
    name: str
    unit: str

    @classmethod
    def of(cls, given: Sequence[int], numbers: Array, graph: "nx.Graph") -> "InternalCoordinate":
        """The coordinate of the given atoms. All beyond the last atom moves with it. In a ring, the
        ring's other atoms stay."""
        import networkx as nx

        atoms = np.ravel(given).tolist()
        if len(atoms) not in _KINDS or len(set(atoms) & set(graph)) < len(atoms):
            raise DataError(
                f"a coordinate of a molecule is two, three or four different atoms, counted from 0 "
                f"to {len(graph) - 1}, for a distance, an angle or a dihedral; got {given!r}"
            )
        atoms = list(map(int, atoms))
        near, far = atoms[1:3] if len(atoms) > 2 else atoms
        moving = nx.node_connected_component(nx.restricted_view(graph, [], [(near, far)]), far)
        if near in moving or atoms[-1] not in moving or atoms[0] in moving:
            moving = {atoms[-1], *(a for a in graph[atoms[-1]] if graph.degree[a] == 1)}
            moving -= set(atoms[:-1])
        kind, unit = _KINDS[len(atoms)]
        name = "–".join(np.take(atom_names(numbers), atoms))
        return cls(atoms, sorted(moving), f"{kind} {name}", unit)

    def measure(self, positions: Array) -> Array:
        """The coordinate's values, [N]. A dihedral's lie within ±180°."""
        links = np.diff(positions[:, self.atoms], axis=1).transpose(1, 0, 2)
        if len(links) == 1:
            return np.linalg.norm(links[0], axis=1)
        normal = np.cross(links[0], links[1])
        if len(links) == 2:
            sine, cosine = np.linalg.norm(normal, axis=1), -np.sum(links[0] * links[1], axis=1)
        else:
            sine = np.linalg.norm(links[1], axis=1) * np.sum(normal * links[2], axis=1)
            cosine = np.sum(normal * np.cross(links[1], links[2]), axis=1)
        return np.degrees(np.arctan2(sine, cosine))

    def difference(self, values: Array, others: Array) -> Array:
        """For a dihedral, the shorter way round."""
        return (values - others + 180) % 360 - 180 if len(self.atoms) == 4 else values - others

    def moved(self, positions: Array, values: Array) -> Array:
        """The positions in which it has these values, [N]."""
        change = self.difference(values, self.measure(positions))[:, None]
        links, moved = np.diff(positions[:, self.atoms], axis=1), positions.copy()
        axis = (
            np.cross(links[:, 1], links[:, 0])
            if len(self.atoms) == 3
            else links[:, len(self.atoms) // 4]
        )
        if not (sizes := np.linalg.norm(axis, axis=1, keepdims=True)).all():
            raise DataError(f"the {self.name} has no direction in this geometry; pass fixed")
        if len(self.atoms) == 2:
            moved[:, self.moving] += (change * axis / sizes)[:, None]
            return moved
        turns = Rotation.from_rotvec(change * axis / sizes, degrees=True).as_matrix()
        centre = positions[:, self.atoms[1], None]
        moved[:, self.moving] = centre + (positions[:, self.moving] - centre) @ turns.transpose(
            0, 2, 1
        )
        return moved


def softest_coordinates(numbers: Array, graph: "nx.Graph", positions: Array) -> list[list[int]]:
    """The atoms of the two coordinates that vary most in these frames: dihedrals about bonds that
    are in no ring, and failing those angles, and then distances."""
    import networkx as nx

    def heaviest(atom: int, other: int) -> int:
        return max(set(graph[atom]) - {other}, key=lambda own: (numbers[own], -own))

    def spread(atoms: list[int]) -> float:
        own = InternalCoordinate.of(atoms, numbers, graph)
        values = own.measure(positions)
        return float(own.difference(values, values[0]).std())

    def is_bent(atoms: Sequence[int]) -> bool:
        return bool(
            np.median(InternalCoordinate.of(atoms, numbers, graph).measure(positions)) < _BENT
        )

    inner = [(a, b) for a, b in nx.bridges(graph) if min(graph.degree[a], graph.degree[b]) > 1]
    chains = [[heaviest(a, b), a, b, heaviest(b, a)] for a, b in inner]
    dihedrals = [chain for chain in chains if is_bent(chain[:3]) and is_bent(chain[1:])]
    corners = ([a, b, c] for b in graph for a, c in itertools.combinations(graph[b], 2))
    angles = [atoms if graph.degree[atoms[2]] == 1 else atoms[::-1] for atoms in corners]
    pairs = graph.edges if len(graph.edges) > 1 else itertools.combinations(graph, 2)
    groups = dihedrals, filter(is_bent, angles), map(list, pairs)
    return [atoms for group in groups for atoms in sorted(group, key=spread, reverse=True)][:2]
