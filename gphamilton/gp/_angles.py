"""Angles are radians: converting those that a file gave in degrees, and doubting the rest."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from ..data import Array, FieldData, as_field_data
from ..errors import GPHamiltonWarning
from ..recordings import KINDS, Recording, blocks_of
from ..trajectories import Trajectories, as_trajectories

_Data = TypeVar("_Data", bound=FieldData | Trajectories | Recording)
_TURN = 2 * np.pi + 0.5


def in_radians(data: _Data, angles: Sequence[int]) -> _Data:
    """With each of ``angles`` that is in degrees converted, and its rate or momentum if that is."""
    if isinstance(data, Recording):
        return cast(_Data, _converted_recording(data, angles))
    return cast(_Data, _converted(data, angles))


def _converted(data: FieldData | Trajectories, angles: Sequence[int]) -> FieldData | Trajectories:
    d, own = len(data.names) // 2, [i for i in angles if i in data.degrees]
    # A momentum need not be in the unit of its position.
    moved = own + [d + i for i in own if d + i in data.degrees]
    if not moved:
        return data
    factors = np.where(np.isin(np.arange(len(data.names)), moved), np.pi / 180, 1.0)
    names = " and ".join(data.names[i] for i in own)
    notes = (*data.notes, f"{names} converted from degrees to radians, with its rate")
    degrees = tuple(i for i in data.degrees if i not in moved)
    if isinstance(data, FieldData):
        return as_field_data(
            FieldData(data.Z * factors, data.X * factors, data.names, notes, degrees)
        )
    items = tuple((t, states * factors) for t, states in data)
    return as_trajectories(replace(data, items=items, notes=notes, degrees=degrees))


def _converted_recording(data: Recording, angles: Sequence[int]) -> Recording:
    """A rate is in the unit of its position."""
    d = len(data.names)
    is_moved = np.isin(np.arange(len(KINDS) * d), data.degrees).reshape(len(KINDS), d)
    is_moved = (is_moved | is_moved[0]) & np.isin(np.arange(d), angles)
    if not is_moved.any():
        return data
    factors = np.where(is_moved, np.pi / 180, 1.0)
    blocks = {KINDS[order]: block * factors[order] for order, block in blocks_of(data).items()}
    result = Recording(data.t, inputs=data.inputs, names=data.names, **blocks)
    names = " and ".join(data.names[i] for i in np.flatnonzero(is_moved.any(axis=0)))
    result.notes = (*data.notes, f"{names} converted from degrees to radians, with its rate")
    result.degrees = tuple(i for i in data.degrees if not is_moved.flat[i])
    return result


def warn_unless_radians(
    data: FieldData | Trajectories | Sequence[Recording], angles: Sequence[int]
) -> None:
    for i in angles:
        if isinstance(data, FieldData):
            name, values = data.names[i], data.Z[:, i]
            is_odd = values.std() > 2 * np.pi and np.abs(values).max() <= 360
        elif isinstance(data, Trajectories):
            name, is_odd = data.names[i], any(_is_odd(states[:, i], False) for _, states in data)
        else:
            name = data[0].names[i]
            is_odd = any(
                each.positions is not None
                and _is_odd(each.positions[:, i], each.inputs is not None)
                for each in data
            )
        if is_odd:
            message = (
                f"{name} is an angle, but its values look like degrees and not radians; convert it "
                f'and its rate with np.radians, or head its column "{name} (deg)"'
            )
            warnings.warn(message, GPHamiltonWarning, stacklevel=3)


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
