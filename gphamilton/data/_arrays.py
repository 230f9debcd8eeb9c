"""Validated float64 arrays from whatever the user passes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import DataError
from ._matching import headings_of, matching_order
from ._roles import standard_order

Array = NDArray[Any]  # float64, but for indices and masks


def sample_rows(total: int, count: int) -> Array:
    """At most ``count`` rows, the same each time, in random order: any first part is random too."""
    return np.random.default_rng(0).choice(total, min(total, count), replace=False)


def spans(marks: Array) -> list[tuple[int, int]]:
    """The first and the last index of each unbroken series of True."""
    edges = np.flatnonzero(np.diff(marks.astype(int), prepend=0, append=0))
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))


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
    states = as_rows(value, name, width)
    refuse(~np.isfinite(states), states, name, "states must be finite")
    return states


def as_state(value: ArrayLike, name: str, width: int) -> Array:
    """Exactly one finite state, as [1, D]."""
    state = as_states(value, name, width)
    if len(state) != 1:
        raise DataError(f"{name} must be one state of {width} numbers, got shape {state.shape}")
    return state


def by_name(value: Any, names: Sequence[str]) -> Any:
    """A data frame of states with its columns in the order of ``names``; anything else as it is."""
    headings = headings_of(value)
    if not headings or standard_order(headings):
        return value
    return value.iloc[:, matching_order(headings, names, "the columns")]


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


def as_rows(value: ArrayLike, name: str, width: int | None) -> Array:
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
