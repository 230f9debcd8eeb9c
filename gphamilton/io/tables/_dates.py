"""A column of dates, clock times or durations, as seconds."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data import Array, seconds
from ...errors import DataError
from ._clocks import DAY, HOUR

DATE_ORDERS = ("dmy", "mdy", "ymd")

_CLOCK = (
    r"(?:(?P<days>-?\d+) days?,? )?(?P<sign>[-+])?(?:(?P<first>\d+):)?(?P<second>\d+):"
    r"(?P<third>\d{2}(?:\.\d+)?)\s*(?:(?P<half>[ap])\.?m\.?)?"
)
_FIELD = r"(\d{1,2}|[a-z]{3,9})"
_DATE = rf"{_FIELD}[./ -]{_FIELD}[./ -](\d{{4}}|\d{{2}})(?![\d:]),?[\st]*(.*)"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_HOURS, _MINUTES = "%H:%M", "%M:%S"
_YEAR = 300 * DAY  # a step within a run that is longer is the mark of a misread date


@dataclass(frozen=True, eq=False)
class Clock:
    """``t`` in seconds, and the ``periods`` after which such a clock may go back."""

    t: Array
    periods: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()


def is_dated(column: pd.Series) -> bool:
    first = next(iter(column.dropna().head(1)), None)
    if isinstance(first, str):
        return bool(re.search(r":|^\d{1,4}([-/])\w{1,9}\1\d|^\d\d?\.\d\d?\.\d{4}$", first))
    return isinstance(first, datetime.date | datetime.time | datetime.timedelta)


def read_clock(
    column: pd.Series,
    groups: Sequence[Array],
    order: str | None,
    time_format: str | None,
    where: str,
) -> Clock:
    """Dates count from the earliest. ``groups`` are the rows of each run, ``order`` is that of a
    date's fields, and ``time_format`` a format for ``strptime``."""
    if isinstance(column.iloc[0], datetime.datetime | datetime.timedelta):
        return Clock(seconds(column.to_numpy(), where), (HOUR,))
    text = column.astype(str).str.strip()
    if time_format is not None and time_format.removesuffix(".%f") not in (_HOURS, _MINUTES):
        return _formatted(text, time_format, where)
    text = text.str.replace(r"(?<=:\d\d),(?=\d)", ".", regex=True).str.replace("−", "-")
    lower = text.str.lower().str.replace("\u202f", " ")
    if time_format is not None or re.fullmatch(_CLOCK, lower.iloc[0]):
        return _clock_times(lower, time_format and time_format.removesuffix(".%f"), where)
    if re.fullmatch(_DATE, lower.iloc[0]):
        return Clock(_in_some_order(lower, groups, order, where), (HOUR, DAY / 2))
    dates = _parsed(text)
    _refuse(dates.isna().to_numpy(), text, where)
    return Clock(seconds(dates, where), (HOUR, DAY / 2))


def _formatted(text: pd.Series, time_format: str, where: str) -> Clock:
    if re.fullmatch(r"(%[HMS])+(\.%f)?", time_format):  # a number has lost its first zeros
        width = 2 * len(re.findall("%[HMS]", time_format))
        text = text.str.replace(r"^\d+", lambda digits: digits[0].zfill(width), regex=True)
    try:
        dates = pd.to_datetime(text, format=time_format, utc=True, errors="coerce")
    except (ValueError, re.error) as error:
        raise DataError(f"time_format {time_format!r} is no format for strptime: {error}") from None
    _refuse(dates.isna().to_numpy(), text, where, f"does not have the format {time_format}")
    return Clock(seconds(dates, where), (60, HOUR, DAY / 2, DAY))


def _clock_times(text: pd.Series, time_format: str | None, where: str) -> Clock:
    """Clock times of two or three fields, with any days, sign, AM or PM."""
    _refuse(~text.str.fullmatch(_CLOCK).fillna(False).to_numpy(bool), text, where)
    parts = text.str.extract(_CLOCK)
    days, first, second, third = (
        parts[name].astype(float).to_numpy() for name in ("days", "first", "second", "third")
    )
    has_half = parts["half"].notna().to_numpy()
    is_short = np.isnan(first)
    if time_format is None and is_short.all():
        time_format = _HOURS if has_half.any() else _two_fields(text, second, third, where)
    if time_format == _HOURS:
        fields = [
            np.where(is_short, a, b) for a, b in ((second, first), (third, second), (0, third))
        ]
    else:
        fields = [np.nan_to_num(first), second, third]
    fields[0] = np.where(has_half, fields[0] % 12 + 12 * (parts["half"] == "p"), fields[0])
    t = np.where(parts["sign"] == "-", -1, 1) * (np.column_stack(fields) @ [HOUR, 60, 1])
    t += DAY * np.nan_to_num(days)
    notes = {_HOURS: "hours and minutes", _MINUTES: "minutes and seconds"}
    said = [f"times read as {notes[time_format]}"] if time_format else []
    if time_format == _MINUTES:
        return Clock(t, (HOUR,), tuple(said))
    # A clock that falls by over half a day has passed midnight.
    if (is_midnight := np.diff(t, prepend=t[0]) < -DAY / 2).any():
        said.append(f"the clock passes midnight on line {text.index[is_midnight.argmax()]}")
    periods = (HOUR, DAY / 2) if fields[0].max() <= 12 else (HOUR,)
    return Clock(t + DAY * np.cumsum(is_midnight), periods, tuple(said))


def _two_fields(text: pd.Series, first: Array, second: Array, where: str) -> str:
    """The format of times with two fields. Only seconds have decimals, and only minutes go beyond
    24."""
    if text.str.contains(".", regex=False).any() or first.max() > 24:
        return _MINUTES
    row = min(1, len(text) - 1)
    step = 60 * (first[row] - first[0]) + second[row] - second[0]
    raise DataError(
        f"{where}: {text.iloc[0]!r} and {text.iloc[row]!r} could be hours and minutes, "
        f"{60 * step:g} s apart, or minutes and seconds, {step:g} s apart; pass "
        f'time_format="{_HOURS}" or "{_MINUTES}" (--time-format)'
    )


def _in_some_order(
    text: pd.Series, groups: Sequence[Array], order: str | None, where: str
) -> Array:
    """Dates that do not start with a year of four digits."""
    *fields, rest = (part for _, part in text.str.extract(_DATE).items())
    dates = {}
    for name in [order] if order else DATE_ORDERS:
        day, month, year = (fields[name.index(letter)] for letter in "dmy")
        numbers = {word: f"{i:02d}" for i, word in enumerate(_MONTHS, 1)}
        month = month.str[:3].map(numbers).fillna(month).astype(str).str.zfill(2)
        year = year.where(year.str.len() == 4, "20" + year.str.zfill(2))
        written = year + "-" + month + "-" + day.str.zfill(2) + " " + rest.str.upper()
        is_possible = written.str.match(r"\d{4}-(0\d|1[0-2])-[0-3]\d ").fillna(False).astype(bool)
        dates[name] = _parsed(written.where(is_possible).str.strip())
    readings = {name: seconds(own, where) for name, own in dates.items() if own.notna().all()}
    if not readings:
        _refuse(min((own.isna().to_numpy() for own in dates.values()), key=sum), text, where)
    steps = {n: np.concatenate([np.diff(t[rows]) for rows in groups]) for n, t in readings.items()}
    likely = [name for name in readings if np.abs(steps[name]).max(initial=0) < _YEAR]
    first, *others = likely or readings
    for other in others:
        # With the year first, only the runs' distances differ; that order is too rare to ask about.
        is_idle = other == "ymd" and np.array_equal(steps[first], steps[other])
        if not is_idle and (differs := np.diff(readings[first] - readings[other]) != 0).any():
            row = int(differs.argmax())
            shown = " or ".join(
                f'{np.diff(readings[name])[row]:.10g} s with date_order="{name}"'
                for name in (first, other)
            )
            raise DataError(
                f"{where}: the order of day, month and year is not clear, and changes the times. "
                f"From {text.iloc[row]!r} to {text.iloc[row + 1]!r} is {shown}; pass one of these "
                "(--date-order)"
            )
    return readings[first]


def _parsed(text: pd.Series) -> pd.Series:
    dates = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
    if dates.isna().iloc[0]:  # such as a twelve-hour clock, or a month by its name
        dates = pd.to_datetime(text, format="mixed", yearfirst=True, utc=True, errors="coerce")
        # pandas would take the thirteenth month for a day, and give a bare time today's date.
        is_wrong = text.str.match(r"\d{4}-(1[3-9]|[2-9]\d)|[-+]?\d+:[\d:.]*$")
        dates = dates.mask(is_wrong.fillna(False).astype(bool))
    return dates


def _refuse(bad: Array, text: pd.Series, where: str, fault: str = "") -> None:
    if bad.any():
        row = int(bad.argmax())
        fault = (
            fault or "is not a date or a time; for another form pass time_format= (--time-format)"
        )
        raise DataError(f"{where}, line {text.index[row]}: {str(text.iloc[row])[:40]!r} {fault}")
