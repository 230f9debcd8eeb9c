"""Channels that come with times of their own, as the columns of one table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...._support.limits import Budget
from ....data import Array, seconds_in
from ....errors import DataError
from .._grid import Grid


@dataclass(frozen=True, eq=False)
class Channel:
    """``values`` are NaN where nothing was read. ``lines`` say where each stands in the file."""

    name: str
    unit: str
    t: Array
    time_unit: str
    values: Array
    lines: Array


def side_by_side(
    channels: list[Channel], time: str, time_unit: str, budget: Budget
) -> pd.DataFrame:
    """The column ``time`` and one for each channel, by line. Where the channels' clocks differ it
    has a row for each time of any, and ``attrs["is_merged"]`` says so."""
    read = [each for each in channels if not np.isnan(each.values).all()]
    clocks = [each.t * _ratio(each, time_unit) for each in read]
    if all(np.array_equal(t, clocks[0], equal_nan=True) for t in clocks):
        columns = {time: clocks[0]} | {each.name: each.values for each in channels}
        return pd.DataFrame(columns, read[0].lines)
    # Times that differ only by rounding are one time.
    largest = max(np.nanmax(np.abs(t), initial=1e-300) for t in clocks)
    decimals = 14 - int(np.ceil(np.log10(largest)))
    marks = [~np.isnan(each.values) for each in read]
    clocks = [
        np.array([round(x, decimals) for x in t[is_read].tolist()])
        for t, is_read in zip(clocks, marks, strict=True)
    ]
    times = np.unique(np.concatenate(clocks))
    budget.spend(8 * len(times) * len(channels))
    columns = {time: times} | {each.name: np.full(len(times), np.nan) for each in channels}
    lines = np.full(len(times), np.iinfo(int).max)
    for channel, t, is_read in zip(read, clocks, marks, strict=True):
        if not np.all(np.diff(t) > 0):
            raise DataError(
                f"the times of {channel.name} do not rise from line {channel.lines[0]} on"
            )
        rows = np.searchsorted(times, t)
        columns[channel.name][rows] = channel.values[is_read]
        lines[rows] = np.minimum(lines[rows], channel.lines[is_read])
    table = pd.DataFrame(columns, lines)
    table.attrs["is_merged"] = True
    return table


def grid_of_parts(parts: list[pd.DataFrame], units: dict[str, str], are_runs: bool) -> Grid:
    """Tables of ``side_by_side``, one below the other. Unless they ``are_runs``, one whose times go
    on continues the one before it."""
    cells, starts = pd.concat(parts), np.cumsum([len(part) for part in parts])[:-1]
    header = list(cells.columns)
    return Grid(
        header,
        cells.set_axis(range(len(header)), axis=1),
        units=[units.get(name, "") for name in header],
        runs=starts if are_runs else (),
        restarts=() if are_runs else starts,
        is_merged=any(part.attrs.get("is_merged") for part in parts),
    )


def _ratio(channel: Channel, time_unit: str) -> float:
    """The length of a channel's unit of time, in that of the table."""
    if channel.time_unit == time_unit:
        return 1.0
    own, common = seconds_in(channel.time_unit), seconds_in(time_unit)
    if own is None or common is None:
        raise DataError(
            f"the times of {channel.name} are in {channel.time_unit!r}, but others in {time_unit!r}"
        )
    return own / common
