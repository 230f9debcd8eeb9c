"""Validated float64 arrays from whatever the user passes."""

import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._names import coordinate_names, headings_of, matching_order, standard_order
from ._types import Angles, Document
from .errors import DataError

__all__ = ["FieldData"]

Array = NDArray[Any]  # float64, but for indices and masks


@dataclass(frozen=True, eq=False)
class FieldData:
    """States ``Z`` [N, D] and the field ``X`` [N, D] measured there. Unpacks as ``Z, X``.

    ``names`` labels the D coordinates. A NaN in ``X`` is an unobserved component. ``notes``
    say what was dropped or converted, and ``degrees`` which coordinates a file gave in degrees.
    ``units`` are those that it gave, by our names for the columns, as in ``{"q1": "mm"}``.

    >>> gh.FieldData(Z, X, ("angle", "momentum")).names
    ('angle', 'momentum')
    """

    Z: Array
    X: Array
    names: tuple[str, ...]
    notes: tuple[str, ...] = ()
    degrees: tuple[int, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict, kw_only=True)

    def __iter__(self) -> Iterator[Array]:
        return iter((self.Z, self.X))

    def __getitem__(self, index: int) -> Array:
        return (self.Z, self.X)[index]

    def __repr__(self) -> str:
        return f"FieldData({describe_fields(self)})"

    @property
    def unobserved(self) -> int:
        """The number of NaNs in ``X``."""
        return int(np.isnan(self.X).sum())


FieldsLike = FieldData | Sequence[ArrayLike]  # a pair (Z, X)


def describe_fields(data: FieldData) -> str:
    gaps = f"; {data.unobserved} field components unobserved" if data.unobserved else ""
    return f"{len(data.Z)} states of {', '.join(data.names)}{gaps}"


def subsample(data: FieldData, count: int) -> FieldData:
    """At most ``count`` of the states, as in ``sample_rows``."""
    rows = sample_rows(len(data.Z), count)
    return replace(data, Z=data.Z[rows], X=data.X[rows])


def sample_rows(total: int, count: int) -> Array:
    """At most ``count`` rows, the same each time, in random order: any first part is random too."""
    return np.random.default_rng(0).choice(total, min(total, count), replace=False)


def spans(marks: Array) -> list[tuple[int, int]]:
    """The first and the last index of each unbroken series of True."""
    edges = np.flatnonzero(np.diff(marks.astype(int), prepend=0, append=0))
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))


def stacked(parts: list[FieldData]) -> FieldData:
    """All the observations, under the names of the first part."""
    Z, X = as_field_data([np.vstack(side) for side in zip(*parts, strict=True)])
    return replace(parts[0], Z=Z, X=X)


def as_array(value: Any, name: str) -> Array:
    """A float64 copy of an array, list, tensor or data frame of real numbers."""
    if hasattr(value, "columns") and (order := standard_order(list(value.columns))):
        value = value.iloc[:, order]
    try:
        if hasattr(value, "iloc") and not _is_plain(value):
            value = value.to_numpy(dtype=object, na_value=np.nan, copy=True)
        if np.ma.isMaskedArray(value):
            value = value.astype(np.float64).filled(np.nan)
        raw = np.asarray(value)
        if value is None or raw.dtype.kind not in "biufO":
            raise TypeError(f"got {'None' if value is None else raw.dtype}")
        return np.array(raw, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be a rectangular array of real numbers: {error}") from None


def as_states(value: ArrayLike, name: str = "Z", width: int | None = None) -> Array:
    """Finite states [N, D], N ≥ 1. Shape (D,) is one state."""
    states = _as_rows(value, name, width)
    refuse(~np.isfinite(states), states, name, "states must be finite")
    return states


def as_state(value: ArrayLike, name: str, width: int) -> Array:
    """Exactly one finite state, as [1, D]."""
    state = as_states(value, name, width)
    if len(state) != 1:
        raise DataError(f"{name} must be one state of {width} numbers, got shape {state.shape}")
    return state


def as_field_data(data: object, width: int | None = None) -> FieldData:
    """Checked, read-only observations from a pair ``(Z, X)``."""
    if not isinstance(data, FieldData | tuple | list) or len(tuple(data)) != 2:
        raise DataError(f"data must be a pair (Z, X) of states and fields, got {_describe(data)}")
    Z = as_states(data[0], "Z", width)
    X = _as_rows(data[1], "X", None)
    if X.shape != Z.shape:
        raise DataError(f"Z has shape {Z.shape} but X has shape {X.shape}; they must be equal")
    refuse(np.isinf(X), X, "X", "use NaN for a component that was not observed")
    if np.isnan(X).all():
        raise DataError("X holds no observation: every entry is NaN")
    Z.flags.writeable = X.flags.writeable = False
    if isinstance(data, FieldData):
        return replace(data, Z=Z, X=X)
    return FieldData(Z, X, coordinate_names(Z.shape[1]))


def fields_from(saved: Document) -> FieldData:
    """The checked inverse of ``dataclasses.asdict``."""
    Z, X = as_field_data((saved["Z"], saved["X"]), len(saved["names"]))
    return FieldData(Z, X, **labels_from(saved))


def labels_from(saved: Document) -> Document:
    """The ``names``, ``notes`` and ``units`` of saved data."""
    texts = {key: tuple(map(str, saved.get(key, ()))) for key in ("names", "notes")}
    return texts | {"units": {name: str(unit) for name, unit in saved.get("units", {}).items()}}


def by_name(value: Any, names: Sequence[str]) -> Any:
    """A data frame of states with its columns in the order of ``names``; anything else as it is."""
    headings = headings_of(value)
    if not headings or standard_order(headings):
        return value
    return value.iloc[:, matching_order(headings, names, "the columns")]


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


def spread(states: Array) -> Array:
    """The standard deviation of each coordinate; one where a coordinate never varies."""
    return np.where(np.ptp(states, axis=0) > 0, states.std(axis=0), 1.0)


def roundest(value: float, tolerance: float) -> float:
    """The number within ``tolerance`` of a value that has the fewest digits."""
    candidates = (float(f"{value:.{digits}e}") for digits in range(16))
    return next((each for each in candidates if abs(each - value) <= tolerance), value)


def _is_plain(frame: Any) -> bool:
    """Whether a data frame or a series holds NumPy's own numbers, with no mask."""
    kinds = list(frame.dtypes) if frame.ndim == 2 else [frame.dtype]
    return all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in kinds)


def _as_rows(value: ArrayLike, name: str, width: int | None) -> Array:
    array = as_array(value, name)
    if array.size == 0:
        raise DataError(f"{name} is empty: it has shape {array.shape}")
    rows = array[None] if array.ndim == 1 else array
    if rows.ndim != 2 or (width is not None and rows.shape[1] != width):
        raise DataError(
            f"{name} must have shape [N, {width or 'D'}], one state a row, got {array.shape}"
        )
    return rows


def refuse(bad: NDArray[np.bool_], array: Array, name: str, advice: str) -> None:
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise DataError(f"{name} has {array[row, column]} in row {row}, column {column}; {advice}")


def _describe(value: object) -> str:
    size = f" of length {len(value)}" if hasattr(value, "__len__") else ""
    return f"{type(value).__name__}{size}"
