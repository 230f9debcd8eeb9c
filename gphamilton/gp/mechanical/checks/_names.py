"""What the user knows a rig's coordinates and sensors by."""

from collections.abc import Sequence
from dataclasses import dataclass

from ....data import (
    TIME,
    Recording,
    coordinate_names,
    input_names,
    orders_of,
    per_time,
    reading_names,
    state_names,
    widths,
)
from ..terms import Geometry, Term


@dataclass(frozen=True)
class Names:
    """The names of a state's columns, and of a sample's. ``units`` are the known ones, by these
    names and by ours for the time and the inputs."""

    states: tuple[str, ...]
    readings: tuple[str, ...]
    units: dict[str, str]

    @classmethod
    def of(cls, recordings: Sequence[Recording], geometry: Geometry) -> "Names":
        first, orders = recordings[0], orders_of(recordings)
        readings = reading_names(first.names, orders)
        d, count = widths(first)
        ours = reading_names(coordinate_names(2 * d)[:d], orders)
        units = {name: first.units.get(name, "") for name in (TIME, *input_names(count))}
        units |= {name: first.units.get(own, "") for name, own in zip(readings, ours, strict=True)}
        if geometry.is_modal:
            states = reading_names([f"mode{i + 1}" for i in range(geometry.d)], (0, 1))
        else:
            states = state_names(first)
            for q, v in zip(states[:d], states[d:], strict=True):
                units[v] = units[v] or per_time(units[q], units[TIME])
        return cls(states, readings, {name: unit for name, unit in units.items() if unit})

    def describe(self, term: Term) -> str:
        return term.describe(self.readings if term.PART == "sensor" else self.states)
