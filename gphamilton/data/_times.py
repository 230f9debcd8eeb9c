"""Times as numbers, from numbers, dates or durations."""

import datetime
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ..errors import DataError
from ._arrays import Array, as_array, spread

_DATES = (datetime.datetime, datetime.timedelta, np.datetime64, np.timedelta64)


def as_times(value: ArrayLike, name: str, *, may_fall: bool = False) -> Array:
    """Finite times that rise strictly, or if allowed fall strictly.

    Durations become seconds, and dates seconds since the first.
    """
    t = seconds(value, name) if holds_dates(value) else as_array(value, name)
    if t.ndim != 1 or not t.size or not np.isfinite(t).all():
        raise DataError(f"{name} must be a list of finite times, got shape {t.shape}")
    wrong = np.diff(t) * (-1 if may_fall and t[-1] < t[0] else 1) <= 0
    if wrong.any():
        row = int(wrong.argmax()) + 1
        raise DataError(
            f"{name} must be strictly in order, but row {row} has {exact(t[row])} after "
            f"{exact(t[row - 1])}"
        )
    return t


def exact(time: float) -> str:
    """A time as text, with all the digits that tell it from its neighbours."""
    return repr(float(time)).removesuffix(".0")


def holds_dates(value: ArrayLike) -> bool:
    try:
        array = np.asarray(value)
    except ValueError:  # ragged
        return False
    return array.size > 0 and isinstance(array.flat[0], _DATES)


def seconds(value: ArrayLike, name: str) -> Array:
    import pandas as pd  # late, since the command's help does not need it

    items = np.ravel(value)
    try:
        if isinstance(items[0], datetime.timedelta | np.timedelta64):
            return np.array(pd.to_timedelta(items) / pd.Timedelta(1, "s"))
        dates = pd.to_datetime(items, utc=True)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be all dates or all durations: {error}") from None
    return np.array((dates - dates.min()) / pd.Timedelta(1, "s"))


def date_notes(value: ArrayLike) -> tuple[str, ...]:
    """The summary's note, if times were dates."""
    return ("dates or durations converted to seconds",) if holds_dates(value) else ()


def burst_step(t: Array, values: Array) -> float | None:
    """The true time step, if samples were stamped as they arrived in packets.

    The steps are then of two lengths, but the motion goes on alike across both.
    """
    seen = np.isfinite(values).all(axis=1)
    if seen.sum() < 13:
        return None
    steps = np.diff(t[seen])
    moves = np.diff(values[seen], axis=0) / spread(values[seen])
    ordered = np.sort(steps)
    ratios = (ordered[1:] / ordered[:-1])[len(steps) // 4 : -3]
    if ratios.max() < 4:
        return None
    is_short = steps <= ordered[len(steps) // 4 + ratios.argmax()]
    sizes = np.linalg.norm(moves, axis=1)
    is_motion = np.sum(moves[1:] * moves[:-1]) > 0.3 * np.sum(moves**2)  # noise would alternate
    is_alike = np.median(sizes[is_short]) / max(np.median(sizes[~is_short]), 1e-300) > 0.4
    if not is_motion or not is_alike or np.mean(~is_short) < 0.02:
        return None
    starts = np.flatnonzero(~is_short) + 1
    return float((t[seen][starts[-1]] - t[seen][starts[0]]) / (starts[-1] - starts[0]))


def burst_problem(series: Iterable[tuple[Array, Array]]) -> str | None:
    for i, (t, values) in enumerate(series):
        if step := burst_step(t, values):
            return (
                f"the times of recording {i} come in bursts, as when samples are stamped on "
                "arrival in packets, so they are not those of the motion. Use even times "
                f"{step:.4g} apart; for a table, dt={step:.4g} (--dt {step:.4g})"
            )
    return None


def slow_sampling_problem(name: str, before: Array, after: Array, least: float) -> str | None:
    """Advice where neighbouring samples, less their mean, have a correlation under ``least``. At
    n samples a period, a sinusoid's is cos(2π/n)."""
    if before @ after < least * (before @ before):
        return (
            f"{name} is sampled too slowly, or is only noise: one sample is little like the next. "
            "Record at least five samples a period of the fastest motion"
        )
    return None
