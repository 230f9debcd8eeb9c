"""LabVIEW's measurement files, .lvm.

A file header is followed by segments. Each may have a header of its own, with one entry for each
channel. There is a column of times for each channel, none, or a single one. That belongs to the
channel with most samples, and the others are timed by their own X0 and Delta_X.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...._support.limits import Budget
from ....data import Array, counted
from ....errors import DataError
from .._grid import Grid
from .._numbers import is_missing, is_number, parse_columns
from ._channels import Channel, grid_of_parts, side_by_side
from ._layout import footer_note, skipped_notes
from ._text import LINE_END

_END, _TIMES = "***End_of_Header***", "X_Value"


def is_labview(text: str) -> bool:
    return text.lstrip('" \r\n').startswith("LabVIEW Measurement") and _END in text


@dataclass
class _Segment:
    """``settings`` have their cells in the columns of the data, and ``rows`` go by line number."""

    settings: dict[str, list[str]]
    names: list[str] = field(default_factory=list)
    rows: dict[int, list[str]] = field(default_factory=dict)

    def setting(self, key: str, place: int) -> str:
        return "".join(self.settings.get(key, [])[place : place + 1]).strip()

    def number(self, key: str, place: int, default: float = np.nan) -> float:
        text = self.setting(key, place)
        return float(text.replace(",", ".")) if is_number(text) else default


def read_labview(text: str, path: object) -> Grid:
    lines = LINE_END.split(text)
    match = re.search(r'LabVIEW Measurement"?([\t,;])|Writer_Version"?([\t,;])', text[:2000])
    delimiter = (match[1] or match[2]) if match else "\t"
    mark = re.search(r'Decimal_Separator"?[\t,;]"?([.,])', text[:2000])
    quote = '"' if lines[0].startswith('"') else None  # LabVIEW itself writes none
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, quotechar=quote))
    except csv.Error as error:
        raise DataError(f"{path} cannot be read as a LabVIEW file: {error}") from None
    segments, notes = _segments(rows, path)
    notes += _without_cut_line(segments, has_line_end=not lines[-1])
    parts, units, budget = [], dict[str, str](), Budget(path, len(text))
    for segment in (segment for segment in segments if segment.rows):
        channels = list(_channels(segment, mark[1] if mark else None, delimiter, path))
        units |= {channel.name: channel.unit for channel in channels if channel.unit}
        if read := [channel for channel in channels if not np.isnan(channel.values).all()]:
            time_unit = units.setdefault(_TIMES, read[0].time_unit)
            parts += _restarted(segment, side_by_side(channels, _TIMES, time_unit, budget))
    if not parts:
        raise DataError(f"{path} has no rows of numbers")
    if len(parts) > 1:
        notes.append(f"read from {len(parts)} segments")
    return replace(grid_of_parts(parts, units, are_runs=False), notes=tuple(notes))


def _segments(rows: list[list[str]], path: object) -> tuple[list[_Segment], list[str]]:
    segments = [_Segment({})]
    settings = None
    is_special = False
    special = 0
    comments = 0
    for line, row in enumerate(rows, 1):
        key, last = row[0].strip() if row else "", segments[-1]
        if is_special or key == "***Start_Special***":
            is_special, special = key != "***End_Special***", special + 1
        elif key == _END:
            segments.append(_Segment(last.settings | (settings or {}), last.names))
            settings = None
        elif key == _TIMES:
            segments.append(_Segment(last.settings, [name.strip() for name in row]))
        elif key[:1].isalpha() and not is_missing(key):
            settings = (settings or {}) | {key: row}
        elif any(row) and (settings is not None or not last.names):
            raise DataError(f"{path}, line {line} has numbers where a LabVIEW header should go on")
        elif any(row):
            last.rows[line] = row
            comments += last.names[-1] == "Comment" and any(row[len(last.names) - 1 :])
    notes = list(skipped_notes(special, 0))
    if settings:
        notes.append(f"{counted(len(settings), 'row')} at the end left out, as no data")
    if comments:
        notes.append(f"{counted(comments, 'comment')} beside the data left out")
    return segments, notes


def _without_cut_line(segments: list[_Segment], has_line_end: bool) -> list[str]:
    """Takes out a last line that ends sooner than the one before it, in cells or in digits."""
    rows = segments[-1].rows
    if len(rows) < 2 or has_line_end:
        return []
    (_, before), (line, last) = list(rows.items())[-2:]
    count = min(len(before), len(segments[-1].names) - (segments[-1].names[-1] == "Comment"))
    digits = [
        {len(re.sub(r".*[.,]", "", row[count - 1])) for row in own if len(row) >= count}
        for own in (list(rows.values())[-20:-1], [last])
    ]
    is_fixed = len(digits[0]) == 1 and len(rows) > 5
    if len(last) >= count and not (is_fixed and min(digits[1]) < min(digits[0])):
        return []
    del rows[line]
    return [footer_note(1, line)]


def _channels(
    segment: _Segment, decimal: str | None, delimiter: str, path: object
) -> Iterator[Channel]:
    names = segment.names[: -1 if segment.names[-1] == "Comment" else None]
    names = names[: max(i for i, name in enumerate(names) if name) + 1]
    for line, row in segment.rows.items():
        if any(row[len(segment.names) :]) and segment.names[-1] != "Comment":
            raise DataError(f"{path}, line {line} has more cells than the header has names")
    cells = pd.DataFrame(list(segment.rows.values()), list(segment.rows), dtype=object)
    cells = cells.reindex(columns=range(len(names)))
    labels = [name if names.index(name) == i else f"{name} {i}" for i, name in enumerate(names)]
    columns = parse_columns(
        dict(zip(labels, (c for _, c in cells.items()), strict=True)), decimal, delimiter, path
    )
    lines = np.array(list(segment.rows))
    starts = [place for place, name in enumerate(names) if name == _TIMES]
    for start, end in zip(starts, [*starts[1:], len(names)], strict=True):
        own = {place: columns[labels[place]] for place in range(start + 1, end)}
        for place, t in _clocks(segment, columns[labels[start]], own).items():
            dimension = segment.setting("X_Dimension", place).lower() or "time"
            if dimension not in ("time", "unknown") and not np.isnan(own[place]).all():
                raise DataError(
                    f"{path}: {names[place]} is given against {dimension} (its X_Dimension), and "
                    "not against time; save the signal itself"
                )
            if np.isnan(t).all() and not np.isnan(own[place]).all():
                raise DataError(f"{path} has neither times nor a Delta_X for {names[place]}")
            time_unit = segment.setting("X_Unit_Label", place) or "s" * (dimension == "time")
            unit = segment.setting("Y_Unit_Label", place)
            yield Channel(labels[place], unit, t, time_unit, own[place], lines)


def _clocks(segment: _Segment, stamps: Array, channels: dict[int, Array]) -> dict[int, Array]:
    """The times of the channels, by place, that follow one column of ``stamps``.

    The rows come in packets, each as long as the channel with most samples."""
    counts = {
        place: int(segment.number("Samples", place, np.sum(~np.isnan(values))))
        for place, values in channels.items()
    }
    owner = max(counts, key=counts.__getitem__, default=0)
    packet, row = np.divmod(np.arange(len(stamps)), max(counts.get(owner, 0), 1))
    settings = {p: (segment.number("X0", p, 0), segment.number("Delta_X", p)) for p in channels}
    clocks = {}
    for place, (start, step) in settings.items():
        if np.isnan(stamps).all():
            clocks[place] = start + step * (packet * counts[place] + row)
        elif np.array_equal(settings[place], settings[owner], equal_nan=True):
            clocks[place] = stamps
        else:
            firsts = stamps[np.arange(len(stamps)) - row]
            clocks[place] = firsts + (start - settings[owner][0]) + step * row
    return clocks


def _restarted(segment: _Segment, table: pd.DataFrame) -> list[pd.DataFrame]:
    """The table in parts, since packets with no header between them may each start time anew."""
    size = int(segment.number("Samples", 1, 0))
    falls = np.flatnonzero(np.diff(table[_TIMES]) < 0) + 1
    falls = falls[falls % size == 0] if size else falls[:0]
    return [table.iloc[rows] for rows in np.split(np.arange(len(table)), falls)]
