"""A line or a plane through phase space, and the energies on it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.limits import check_grid
from .._support.types import Fixed
from ..data import Array, as_array, as_coordinate, as_count, as_state, spread
from ..errors import DataError
from ..posterior import Predictor, single
from ..systems import System

Truth = System | Callable[[Array], Array]  # a known energy

_MARGIN = 0.15  # of the data's range, shown on either side


@dataclass(frozen=True, eq=False)
class Section:
    """A grid over the coordinates ``free``, with the others held as in ``base``."""

    names: tuple[str, ...]
    free: list[int]
    axes: list[Array]
    base: Array
    units: dict[str, str]

    @classmethod
    def of(
        cls,
        model: Predictor,
        coordinates: Sequence[Any],
        fixed: Fixed | None,
        limits: ArrayLike | None,
        resolution: int,
    ) -> "Section":
        names, states = single(model).coordinate_names, model.states
        free = [as_coordinate(coordinate, "a coordinate", names) for coordinate in coordinates]
        if len(set(free)) < len(free):
            raise DataError(f"the coordinates must differ, got {tuple(coordinates)}")
        axes = axes_over(states[:, free], limits, resolution)
        return cls(names, free, axes, _base(states, names, free, fixed), model.units)

    @property
    def grid(self) -> Array:
        """The states [points, D], with the first free coordinate running fastest."""
        mesh = np.meshgrid(*self.axes)
        states = np.tile(self.base, (mesh[0].size, 1))
        states[:, self.free] = np.column_stack([values.ravel() for values in mesh])
        return states

    @property
    def held(self) -> list[int]:
        return [i for i in range(len(self.names)) if i not in self.free]

    def project(self, states: Array) -> Array:
        """Where states lie along the free coordinates."""
        return states[..., self.free]

    def caption(self, anchor: Array | None) -> str | None:
        """What is held fixed, if that is not the other coordinates."""
        return None

    def image(self, values: ArrayLike) -> Array:
        return np.reshape(values, [len(axis) for axis in reversed(self.axes)])

    def anchor(self, model: Predictor, reference: ArrayLike | None) -> Array:
        """The zero of energy: ``reference``, or the model's own moved into this section."""
        if reference is not None:
            return as_state(reference, "reference", len(self.names))[0]
        state = self.base.copy()
        state[self.free] = model.reference_state[self.free]
        return state

    def energy(self, model: Predictor, anchor: Array | None) -> tuple[Array, Array]:
        """The posterior mean and standard deviation of H, less H(anchor) if there is one."""
        grid = self.grid
        moments = model.predict_f(grid) if anchor is None else model.predict_energy(grid, anchor)
        return self.image(moments[0]), self.image(np.sqrt(moments[1]))

    def true_energy(self, truth: Truth, anchor: Array | None, mean: Array) -> Array:
        """The truth on the estimate's level: from the anchor, or else shifted onto ``mean``."""
        energy = known_energy(truth)
        values = self.image(energy(self.grid))
        return values - (
            np.mean(values - mean) if anchor is None else np.ravel(energy(anchor[None]))
        )


def known_energy(truth: Truth) -> Callable[[Array], Array]:
    energy = getattr(truth, "hamiltonian", truth)
    if not callable(energy):
        raise DataError(f"truth must be a system or a function of states, got {truth!r}")
    return energy


def plane(coordinates: Sequence[Any] | None, default: Sequence[Any]) -> Sequence[Any]:
    if coordinates is None:
        return default
    if isinstance(coordinates, str) or not hasattr(coordinates, "__len__") or len(coordinates) != 2:
        raise DataError(f"coordinates must be a pair such as ('q1', 'p1'), got {coordinates!r}")
    return coordinates


def axes_over(shown: Array, limits: ArrayLike | None, resolution: int) -> list[Array]:
    """The grid's points along each column of the data that are ``shown``."""
    resolution = as_count(resolution, "resolution", 2)
    check_grid(resolution ** shown.shape[1])
    return [np.linspace(low, high, resolution) for low, high in _limits(shown, limits)]


def _limits(shown: Array, limits: ArrayLike | None) -> Array:
    if limits is None:
        margin = _MARGIN * np.maximum(np.ptp(shown, axis=0), spread(shown))
        return np.column_stack([shown.min(axis=0) - margin, shown.max(axis=0) + margin])
    ends = np.atleast_2d(as_array(limits, "limits"))
    count = shown.shape[1]
    valid = ends.shape in ((1, 2), (count, 2)) and np.isfinite(ends).all()
    if not valid or np.any(ends[:, 0] >= ends[:, 1]):
        raise DataError(f"limits must be (low, high), or one such pair an axis, got {limits!r}")
    return np.broadcast_to(ends, (count, 2))


def _base(states: Array, names: tuple[str, ...], free: list[int], fixed: Fixed | None) -> Array:
    if fixed is not None and not isinstance(fixed, Mapping):
        return as_state(fixed, "fixed", len(names))[0]
    holds_zero = (states.min(axis=0) <= 0) & (states.max(axis=0) >= 0)
    base = np.where(holds_zero, 0.0, np.median(states, axis=0))
    for coordinate, value in (fixed or {}).items():
        position = as_coordinate(coordinate, "a key of fixed", names)
        if position in free:
            raise DataError(f"{names[position]} is on an axis, so it cannot also be fixed")
        base[position] = as_state([value], f"fixed[{coordinate!r}]", 1)[0, 0]
    return base
