"""Validated recordings of states over time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from ..errors import DataError
from ._arrays import Array, as_array, as_states, by_name
from ._matching import headings_of
from ._roles import coordinate_names, counted
from ._times import as_times, date_notes

Trajectory = tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class Trajectories(Sequence[Trajectory]):
    """A list of pairs ``(t, states)``, [n] and [n, D], with ``names`` for the D coordinates.

    A NaN is a component that was not measured. ``notes``, ``degrees`` and ``units`` are as in
    ``FieldData``.

    >>> (times, states), *others = paths.data
    >>> states.shape
    (70, 2)
    """

    items: tuple[Trajectory, ...]
    names: tuple[str, ...]
    notes: tuple[str, ...] = ()
    degrees: tuple[int, ...] = ()
    # For each item its number and its rows as the user gave them, if any were left out.
    _origins: tuple[tuple[int, Array], ...] = ()
    units: Mapping[str, str] = field(default_factory=dict, kw_only=True)

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[Trajectory]:
        return iter(self.items)

    @overload
    def __getitem__(self, index: int) -> Trajectory: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Trajectory]: ...
    def __getitem__(self, index: Any) -> Any:
        return (
            replace(self, items=self.items[index], _origins=())
            if isinstance(index, slice)
            else self.items[index]
        )

    def __repr__(self) -> str:
        return f"Trajectories({describe_trajectories(self)})"


TrajectoriesLike = Sequence[tuple[ArrayLike, ArrayLike]] | tuple[ArrayLike, ArrayLike]


def describe_trajectories(data: Trajectories) -> str:
    noun = "trajectories" if len(data) > 1 else "trajectory"
    return f"{sum(len(t) for t, _ in data)} states of {', '.join(data.names)} in {len(data)} {noun}"


def is_trajectory(value: object) -> bool:
    """Whether ``value`` has the form ``(t, states)``."""
    try:
        return isinstance(value, tuple | list) and [np.ndim(part) for part in value] == [1, 2]
    except ValueError:  # ragged
        return False


def holds_trajectories(value: Any) -> bool:
    is_list = isinstance(value, Trajectories | tuple | list) and len(value) > 0
    return is_list and (is_trajectory(value) or is_trajectory(value[0]))


def as_trajectories(value: Any, width: int | None = None) -> Trajectories:
    """Checked, read-only trajectories. Samples that are all NaN are left out, as are trajectories
    of a single sample; the notes count both."""
    if not holds_trajectories(value):
        raise DataError(
            "trajectories must be a list of pairs (t, states) with shapes [n] and [n, D], "
            f"got {type(value).__name__}"
        )
    given = [value] if is_trajectory(value) else value
    items, origins, empty = [], [], 0
    for i, item in enumerate(given):
        if not is_trajectory(item):
            raise DataError(f"trajectory {i} must be a pair (t, states) with shapes [n] and [n, D]")
        t = as_times(item[0], f"t of trajectory {i}")
        states = as_array(by_name(item[1], headings_of(given[0][1])), f"trajectory {i}")
        if len(t) != len(states):
            raise DataError(f"trajectory {i} has {len(t)} times but {len(states)} states")
        width = as_states(np.where(np.isnan(states), 0, states), f"trajectory {i}", width).shape[1]
        rows = np.flatnonzero(~np.isnan(states).all(axis=1))
        empty += len(t) - len(rows)
        t, states = t[rows], states[rows]
        t.flags.writeable = states.flags.writeable = False
        if len(rows) > 1:
            items.append((t, states))
            origins.append((i, rows))
    if not items:
        raise DataError("no trajectory has more than one sample; at least 2 are needed")
    short = len(given) - len(items)
    notes = date_notes(given[0][0])
    if empty:
        notes += (f"{counted(empty, 'empty sample')} left out",)
    if short:
        notes += (f"{counted(short, 'trajectory', 'trajectories')} of a single sample left out",)
    if not isinstance(value, Trajectories):
        value = Trajectories((), coordinate_names(items[0][1].shape[1]))
    moved = {"_origins": tuple(origins)} if empty or short else {}
    return replace(value, items=tuple(items), notes=value.notes + notes, **moved)


def origin(data: Trajectories, sample: int) -> tuple[int, int]:
    """The trajectory and the row, as the user gave them, of one of all the samples."""
    ends = np.cumsum([len(t) for t, _ in data])
    item = int(np.searchsorted(ends, sample, side="right"))
    row = int(sample - ends[item] + len(data[item][0]))
    if item >= len(origins := data._origins):
        return item, row
    return origins[item][0], int(origins[item][1][row])
