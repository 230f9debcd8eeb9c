"""Checked single arguments: numbers, words and coordinates."""

import numbers
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._support.types import Angles
from ..errors import DataError
from ._arrays import as_array
from ._roles import coordinate_names


def as_positive(value: ArrayLike, name: str, *, allow_zero: bool = False) -> float:
    """One finite number above zero."""
    number = as_array(value, name)
    if number.ndim or not np.isfinite(number) or number < 0 or (number == 0 and not allow_zero):
        wanted = "zero or positive" if allow_zero else "positive"
        raise DataError(f"{name} must be one finite {wanted} number, got {value!r}")
    return float(number)


def as_count(value: object, name: str, minimum: int = 1) -> int:
    """A whole number of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise DataError(f"{name} must be a whole number of at least {minimum}, got {value!r}")
    return int(value)


def as_fraction(value: object, name: str) -> float:
    """One number strictly between zero and one."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise DataError(f"{name} must lie between 0 and 1, got {value!r}")
    return float(value)


def as_choice(value: object, name: str, choices: Sequence[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def as_coordinate(value: object, name: str, names: Sequence[str]) -> int:
    """The position of a coordinate given by name or by position."""
    if isinstance(value, numbers.Integral) and 0 <= int(value) < len(names):
        return int(value)
    for spelling in (names, coordinate_names(len(names))):
        if isinstance(value, str) and value in spelling:
            return spelling.index(value)
    raise DataError(
        f"{name} must be one of {', '.join(names)} or a position from 0 to {len(names) - 1}, "
        f"got {value!r}"
    )


def as_angles(value: Angles, names: Sequence[str]) -> tuple[int, ...]:
    """The sorted positions of the coordinates named as angles; momenta cannot be."""
    given = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    angles = sorted({as_coordinate(angle, "an angle", names) for angle in given})
    if angles and len(names) % 2 == 0 and angles[-1] >= len(names) // 2:
        raise DataError(f"angles must be positions, but {names[angles[-1]]} is a momentum")
    return tuple(angles)
