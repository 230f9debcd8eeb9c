"""The time of each row of a table, and the rows of each run."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data import TIME, TRAJECTORY, Array, as_choice, as_positive, counted
from ...errors import DataError, warn
from ._clocks import (
    DAY,
    DAYS,
    PLAIN,
    from_epoch,
    refuse_day_numbers,
    refuse_falls,
    unwrapped,
    warn_of_changed_clock,
)
from ._columns import Table
from ._dates import DATE_ORDERS, is_dated, read_clock


@dataclass(frozen=True)
class TimeOptions:
    """The options for times of ``read_table``. Where ``dt`` is from a file's header, it is in
    seconds, and ``start`` is the first time."""

    dt: float | None
    date_order: str | None
    time_format: str | None
    clock_period: float | None
    start: float | None = None

    def __post_init__(self) -> None:
        if self.date_order is not None:
            as_choice(self.date_order, "date_order", DATE_ORDERS)
        if self.time_format not in (None, DAYS, PLAIN) and "%" not in str(self.time_format):
            raise DataError(f'time_format must be such as "%M:%S", got {self.time_format!r}')
        for name in ("dt", "clock_period"):
            if (value := getattr(self, name)) is not None:
                as_positive(value, name)


@dataclass(frozen=True, eq=False)
class Series:
    """The times ``t`` [N] with their ``unit``, the ``values`` [N, columns] and each run's rows."""

    t: Array
    unit: str
    values: Array
    groups: list[Array]


def read_series(table: Table, roles: list[str], options: TimeOptions) -> Series:
    """The columns with these roles over time. Their cells may be empty."""
    if options.dt is not None:
        table.drop_empty_rows(roles if table.grid.is_merged else [])
        values = table.numbers([], roles)
        t, groups = _even_times(table, options.dt)
        if options.start is not None:
            return Series(t + options.start, "s", values, groups)
        return Series(t, "", values, groups)
    table.drop_empty_rows(roles if table.grid.is_merged else [TIME, *roles])
    column = table.column(TIME)
    groups = _groups(table)
    where = f"{table.path}, column t"
    table.refuse(column.isna().to_numpy()[:, None], [TIME], "is empty")
    if options.time_format in (DAYS, PLAIN) or not (options.time_format or is_dated(column)):
        # Read together, all columns share one decimal mark.
        numbers = table.numbers([TIME], roles)
        periods = None
        unit = table.unit(TIME)
        t, values = numbers[:, 0], numbers[:, 1:]
        if options.time_format == DAYS:
            t, unit = (t - t.min()) * DAY, "s"
            table.remarks.append("days converted to seconds")
        elif not (unit or options.time_format):
            refuse_day_numbers(t, where)
            converted, note = from_epoch(
                column.to_numpy() if column.dtype.kind in "iu" else t, where
            )
            t, unit = (t, unit) if converted is None else (converted, "s")
            table.remarks += [note] if note else []
        elif re.fullmatch(r"[kmg]?hz", unit.lower()):
            raise DataError(f"{where} is in {unit}, so this is a spectrum; save the signal itself")
    else:
        clock = read_clock(column, groups, options.date_order, options.time_format, where)
        t = clock.t
        periods = clock.periods
        unit = "s"
        values = table.numbers([], roles)
        table.remarks += ["dates or durations converted to seconds", *clock.notes]
    goes_on = np.diff(t, prepend=-np.inf) > 0
    groups = _split(groups, np.flatnonzero(np.diff(table.parts, prepend=0).astype(bool) & ~goes_on))
    for rows in groups:
        t[rows] = _carried_on(table, t[rows], periods, options.clock_period)
        refuse_falls(t[rows], table.lines[rows], table.path, TRAJECTORY in table.roles)
        if periods is not None:
            warn_of_changed_clock(t[rows], table.lines[rows], where)
    return Series(t, unit, values, groups)


def _carried_on(
    table: Table, t: Array, periods: tuple[float, ...] | None, given: float | None
) -> Array:
    if given is None:
        t, found = unwrapped(t, periods)
    else:
        falls = np.diff(t, prepend=t[0]) < -given / 2
        t = t + given * np.cumsum(falls)
        found = [given] * int(falls.sum())
    if found:
        table.remarks.append(
            f"the clock wraps around {counted(len(found), 'time')}, by {found[0]:.12g}, and was "
            "unwrapped"
        )
    return t


def _groups(table: Table) -> list[Array]:
    labels = table.runs
    if TRAJECTORY in table.roles:
        own = pd.factorize(table.column(TRAJECTORY))[0]
        table.refuse(own[:, None] < 0, [TRAJECTORY], "is empty")
        labels = labels * (own.max() + 1) + own
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _split(groups: list[Array], starts: Array) -> list[Array]:
    if not len(starts):
        return groups
    is_start = np.zeros(sum(map(len, groups)), bool)
    is_start[starts] = True
    return [
        own for rows in groups for own in np.split(rows, np.flatnonzero(is_start[rows[1:]]) + 1)
    ]


def _even_times(table: Table, dt: float) -> tuple[Array, list[Array]]:
    """Even times, and the rows of each run. Nothing says whether the motion goes on after a new
    header, so a run starts there."""
    groups = _split(_groups(table), np.flatnonzero(np.diff(table.parts)) + 1)
    t = np.empty(len(table.lines))
    for rows in groups:
        t[rows] = dt * np.arange(len(rows))
    table.remarks.append(f"times taken as {dt:g} apart")
    before = np.unique(np.searchsorted(table.lines, table.grid.empty))
    gaps = np.setdiff1d(before, [len(t), *(rows[0] for rows in groups)])
    if 0 < len(gaps) < len(t) - len(groups):  # else they only space the rows
        warn(
            f"{table.path} has empty rows, the first before line {table.lines[gaps[0]]}. They are "
            "left out and take no time; if they stand for lost samples, write NaN in them"
        )
    return t, groups
