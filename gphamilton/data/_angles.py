"""Advice for an angle with no unit that does not seem to be in radians."""

from collections.abc import Sequence

import numpy as np

from ..errors import AngleWarning, warn
from ._arrays import Array
from ._fields import FieldData
from ._recordings import Recording
from ._trajectories import Trajectories

_TURN = 2 * np.pi + 0.5


def warn_unless_radians(
    data: FieldData | Trajectories | Sequence[Recording], angles: Sequence[int]
) -> None:
    for i in angles:
        if isinstance(data, FieldData):
            name, values = data.names[i], data.Z[:, i]
            is_odd = values.std() > 2 * np.pi and np.abs(values).max() <= 360
        elif isinstance(data, Trajectories):
            name = data.names[i]
            is_odd = any(_is_odd(states[:, i], False) for _, states in data)
        else:
            name = data[0].names[i]
            is_odd = any(
                each.positions is not None
                and _is_odd(each.positions[:, i], each.inputs is not None)
                for each in data
            )
        if is_odd:
            message = f"{name} is an angle, but its values look like degrees and not radians"
            warn(f"{message}; {_cure(name)}", AngleWarning)


def degrees_problem(data: Trajectories, angles: Sequence[int]) -> str | None:
    """Advice, once a fit has failed, for an angle that spans more than a turn and stays within
    360. Beforehand that is no sign, since a rotor does so in radians."""
    for i in angles:
        name, values = data.names[i], np.concatenate([states[:, i] for _, states in data])
        span = np.nanmax(values) - np.nanmin(values)
        if span > _TURN and np.nanmax(np.abs(values)) <= 360:
            seen = f"The angle {name} spans {span:.3g}, as if it were in degrees"
            return f"{seen}; if so, {_cure(name)}"
    return None


def _cure(name: str) -> str:
    return f'convert it and its rate with np.radians, or head its column "{name} (deg)"'


def _is_odd(angle: Array, is_driven: bool) -> bool:
    """Whether it moves half a turn a step, or with no motor swings through more than a turn."""
    from scipy.signal import find_peaks  # late, as it is slow to import

    angle = angle[np.isfinite(angle)]
    if len(angle) < 4 or np.abs(angle).max() > 720:
        return False
    swings = np.concatenate(
        [find_peaks(a, prominence=1.0)[1]["prominences"] for a in (angle, -angle)]
    )
    swings_far = not is_driven and len(swings) > 1 and np.median(swings) > _TURN
    return bool(swings_far or np.median(np.abs(np.diff(angle))) > np.pi)
