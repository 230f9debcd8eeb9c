"""What the user knows a rig's coordinates and sensors by."""

from collections.abc import Sequence
from dataclasses import dataclass

from ....recordings import Recording, orders_of, reading_names, state_names
from ..terms import Geometry, Term


@dataclass(frozen=True)
class Names:
    """Those of a state's columns, and of a sample's."""

    states: tuple[str, ...]
    readings: tuple[str, ...]

    @classmethod
    def of(cls, recordings: Sequence[Recording], geometry: Geometry) -> "Names":
        readings = reading_names(recordings[0].names, orders_of(recordings))
        if not geometry.is_modal:
            return cls(state_names(recordings[0]), readings)
        modes = [f"mode{i + 1}" for i in range(geometry.d)]
        return cls(reading_names(modes, (0, 1)), readings)

    def describe(self, term: Term) -> str:
        return term.describe(self.readings if term.PART == "sensor" else self.states)
