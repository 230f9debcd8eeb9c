"""The record of a part of a recording that a fit leaves out."""

from enum import Enum
from typing import NamedTuple


class Reason(str, Enum):
    GLITCH = "glitch"  # readings that are off, while the motion goes on
    CLIPPED = "clipped"  # readings at the end of the sensor's range
    JUMP = "jump"  # the readings go on from elsewhere, as where two runs are joined
    KNOCK = "knock"  # a sudden change of the motion
    STRETCH = "stretch"  # motion that the equation does not explain, as under a hand


class Cut(NamedTuple):
    """Rows ``first`` to ``last`` of a recording, or for a jump or a knock the step between them.

    ``column`` is that of a sample, and None where the cut is of all columns.
    """

    reason: Reason
    recording: int
    first: int
    last: int
    column: int | None = None
