"""A plane through a molecule's geometries, along two of its distances, angles or dihedrals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...data import Array, as_state, states_of
from ...dynamics import ForceField
from ...errors import DataError
from ...molecules import InternalCoordinate, bond_graph, softest_coordinates, usual_distances
from ...posterior import Predictor, traits_of
from .._section import Section, axes_over, plane

_ROUNDS, _REACHED = 200, 1e-3  # of setting each coordinate in turn; in Å or degrees


@dataclass(frozen=True, eq=False)
class Scan(Section):
    """A rigid scan: the ``geometries`` are the ``base`` with both ``coordinates`` set, and nothing
    relaxed. Points at which they cannot both be set ``are_blank``."""

    coordinates: list[InternalCoordinate]
    geometries: Array
    are_blank: Array

    @classmethod
    def over(
        cls,
        model: Predictor,
        given: Sequence[Any] | None,
        fixed: object,
        limits: ArrayLike | None,
        resolution: int,
    ) -> "Scan":
        field = ForceField(model, "a scan")
        numbers, frames = field.numbers, field.frames
        if len(numbers) < 3:
            raise DataError("a map needs two coordinates, and a diatomic molecule has one")
        graph = bond_graph(numbers, usual_distances(frames))
        chosen = softest_coordinates(numbers, graph, frames) if given is None else plane(given, ())
        coordinates = [InternalCoordinate.of(atoms, numbers, graph) for atoms in chosen]
        if coordinates[0].atoms in (coordinates[1].atoms, coordinates[1].atoms[::-1]):
            raise DataError(f"the coordinates must differ, got {given}")
        base = field.lowest_frame().ravel() if fixed is None else _state(model, fixed, "fixed")
        axes = axes_over(_measured(coordinates, base, model.states), limits, resolution)
        for i, own in enumerate(coordinates if limits is None else ()):
            if len(own.atoms) == 3:
                axes[i] = np.linspace(max(axes[i][0], 1.0), min(axes[i][-1], 179.0), resolution)
        wanted = np.column_stack([values.ravel() for values in np.meshgrid(*axes)])
        positions = np.tile(base.reshape(-1, 3), (len(wanted), 1, 1))
        left = np.arange(len(wanted))
        for _ in range(_ROUNDS):
            for own, values in zip(coordinates, wanted[left].T, strict=True):
                positions[left] = own.moved(positions[left], values)
            misses = coordinates[0].difference(
                coordinates[0].measure(positions[left]), wanted[left, 0]
            )
            if not len(left := left[np.abs(misses) > _REACHED]):
                break
        if len(left) == len(wanted):
            raise DataError("these two coordinates cannot be set independently; choose others")
        names = tuple(own.name for own in coordinates)
        units = {own.name: own.unit for own in coordinates}
        geometries, are_blank = (
            positions.reshape(len(wanted), -1),
            np.isin(range(len(wanted)), left),
        )
        return cls(names, [0, 1], axes, base, units, coordinates, geometries, are_blank)

    @property
    def grid(self) -> Array:
        return self.geometries

    def project(self, states: Array) -> Array:
        return _measured(self.coordinates, self.base, states).reshape(*states.shape[:-1], 2)

    def caption(self, anchor: Array | None) -> str:
        zero = "" if anchor is None else ", relative to $z_0$"
        return f"A rigid scan; the frames are projected. Energies in eV{zero}"

    def image(self, values: ArrayLike) -> Array:
        return np.ma.masked_array(super().image(values), super().image(self.are_blank))

    def anchor(self, model: Predictor, reference: ArrayLike | None) -> Array:
        return self.base if reference is None else _state(model, reference, "reference")


def _state(model: Predictor, given: object, name: str) -> Array:
    return as_state(states_of(given, traits_of(model).numbers), name, model.states.shape[1])[0]


def _measured(coordinates: list[InternalCoordinate], base: Array, states: Array) -> Array:
    """[N, 2]. A dihedral is taken within half a turn of the base's."""
    positions = np.vstack([base, states]).reshape(-1, len(base) // 3, 3)
    columns = ((own, own.measure(positions)) for own in coordinates)
    return np.column_stack([x[0] + own.difference(x[1:], x[0]) for own, x in columns])
