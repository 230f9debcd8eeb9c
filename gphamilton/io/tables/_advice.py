"""A value of ``columns`` with which a table would load, for messages."""

import json
import re
import shlex
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...data import TIME, TRAJECTORY, Array, Unit, seconds_in, split_unit
from ...errors import DataError
from ._dates import is_dated
from ._grid import Grid
from ._numbers import parse_columns

_MOST_COLUMNS = 40


def working_options(grid: Grid, header: Sequence[str], roles: Sequence[str]) -> str:
    """Such as ``columns={"q": "x"} (--columns q=x)``. It takes a rising column for the time, and
    the first other one that varies for the reading."""
    places = range(min(len(header), _MOST_COLUMNS))
    numbers = {i: x for i in places if (x := _numbers(grid.cells[i], grid.delimiter)) is not None}
    units = [split_unit(name)[1] for name in header]
    units = list(grid.units) if len(grid.units) == len(header) else units
    time = roles.index(TIME) if TIME in roles else _time(grid, numbers, header, units)
    chosen = {} if time is None or TIME in roles else {TIME: time}
    if TRAJECTORY not in roles and (labels := _labels(numbers, time)) is not None:
        chosen[TRAJECTORY] = labels
    if not any(role[:1] in ("q", "v", "a") for role in roles):
        free = [i for i in numbers if i != time and not roles[i] and i not in chosen.values()]
        orders = {i: min(len(u.per), 2) if (u := Unit.parse(units[i])) else 0 for i in free}
        if free:
            best = min(free, key=lambda i: (not _swings(numbers[i]), orders[i]))
            chosen["qva"[orders[best]]] = best
    names = {role: _name(header, i) for role, i in chosen.items()}
    flag = shlex.quote(",".join(f"{role}={name}" for role, name in names.items()))
    options = (
        [f"columns={json.dumps(names, ensure_ascii=False)} (--columns {flag})"] if names else []
    )
    if time is None and grid.clock is None:
        options.append("the time from row to row, as in dt=0.01 (--dt 0.01)")
    return " and ".join(options) or "columns= (--columns)"


def _numbers(column: pd.Series, delimiter: str | None) -> Array | None:
    if is_dated(column):
        return None
    for mark in (None, ","):
        try:
            values = parse_columns({"": column}, mark, delimiter, "")[""]
        except DataError:
            continue
        return values if np.isfinite(values).any() else None
    return None


def _time(
    grid: Grid, numbers: dict[int, Array], header: Sequence[str], units: Sequence[str]
) -> int | None:
    def rises(x: Array) -> bool:
        return bool(np.isfinite(x).all() and len(x) > 1 and np.mean(np.diff(x) > 0) > 0.9)

    def rank(i: int) -> tuple[bool, bool]:
        is_named = seconds_in(units[i]) or re.search("time|zeit|temps", header[i].lower())
        return not is_named, i in numbers and bool(np.all(np.diff(numbers[i]) == 1))

    dated = [i for i in range(len(header)) if ":" in str(grid.cells[i].iloc[0])]
    rising = [i for i, x in numbers.items() if rises(x)]
    return min([i for i in dated if is_dated(grid.cells[i])] + rising, key=rank, default=None)


def _labels(numbers: dict[int, Array], time: int | None) -> int | None:
    """A column that changes just where the time falls."""
    if time is None or time not in numbers or not (falls := np.diff(numbers[time]) <= 0).any():
        return None
    return next((i for i, x in numbers.items() if np.array_equal(np.diff(x) != 0, falls)), None)


def _swings(x: Array) -> bool:
    steps = np.diff(x[np.isfinite(x)])
    return bool(np.any(steps > 0) and np.any(steps < 0))


def _name(header: Sequence[str], place: int) -> str | int:
    """The shortest that picks the column."""
    bare = [split_unit(name)[0].strip() for name in header]
    for names in (bare, list(header)):
        name = names[place]
        is_plain = name and "=" not in name and not name.isdecimal() and name not in ("_", "-")
        if is_plain and [other.lower() for other in names].count(name.lower()) == 1:
            return name
    return place
