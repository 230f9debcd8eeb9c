"""LabVIEW's measurement files, .lvm.

A file header is followed by segments. Each may have a header of its own, with one entry for each
channel. There is a column of times for all channels, one for each, or none.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ....data import Array, counted
from ....errors import DataError
from .._grid import Grid
from .._numbers import is_missing, is_number, parse_columns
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


@dataclass(frozen=True, eq=False)
class _Channel:
    name: str
    unit: str
    t: Array
    values: Array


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
    parts, units = [], dict[str, str]()
    for segment in (segment for segment in segments if segment.rows):
        channels = list(_channels(segment, mark[1] if mark else None, delimiter, path))
        units |= {channel.name: channel.unit for channel in channels if channel.unit}
        parts += _tables(segment, channels)
    if not parts:
        raise DataError(f"{path} has no rows of numbers")
    if len(parts) > 1:
        notes.append(f"read from {len(parts)} segments")
    cells = pd.concat(parts)
    header = list(cells.columns)
    return Grid(
        header,
        cells.set_axis(range(len(header)), axis=1),
        units=[units.get(name, "s" if name == _TIMES else "") for name in header],
        notes=tuple(notes),
        restarts=np.cumsum([len(part) for part in parts])[:-1],
        is_merged=any(part.attrs.get("is_merged") for part in parts),
    )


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
) -> Iterator[_Channel]:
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

    def setting(key: str, place: int) -> str:
        return "".join(segment.settings.get(key, [])[place : place + 1]).strip()

    stamps = columns[labels[0]]
    first_step = setting("Delta_X", 1)
    for place, (name, label) in enumerate(zip(names, labels, strict=True)):
        if name == _TIMES:
            stamps = columns[label]
            first_step = setting("Delta_X", place + 1)
            continue
        t, values = stamps, columns[label]
        # A shared column of times is that of the first channel alone.
        if np.isnan(stamps).all() or setting("Delta_X", place) != first_step:
            start = setting("X0", place) or "0"
            step = setting("Delta_X", place)
            if not (is_number(start) and is_number(step)):
                raise DataError(f"{path} has neither times nor a Delta_X for {name}")
            start, step = (text.replace(",", ".") for text in (start, step))
            t = float(start) + float(step) * np.arange(len(values))
        yield _Channel(label, setting("Y_Unit_Label", place), t, values)


def _tables(segment: _Segment, channels: list[_Channel]) -> list[pd.DataFrame]:
    """The channels on one clock. Packets with no header between them may each start it anew."""
    lines = np.array(list(segment.rows))
    read = [c for c in channels if not np.isnan(c.values).all()]
    if not read:
        return []
    if all(np.array_equal(c.t, read[0].t, equal_nan=True) for c in read):
        table = pd.DataFrame({_TIMES: read[0].t} | {c.name: c.values for c in channels}, lines)
        size = "".join(segment.settings.get("Samples", [])[1:2])
        falls = np.flatnonzero(np.diff(read[0].t) < 0) + 1
        falls = falls[falls % int(size) == 0] if size.isdecimal() and int(size) else falls[:0]
        return [table.iloc[rows] for rows in np.split(np.arange(len(table)), falls)]
    parts = []
    for channel in read:
        is_read = ~np.isnan(channel.values)
        # Times that differ only by rounding are one time.
        t = np.array([float(f"{each:.13g}") for each in channel.t[is_read]])
        if not np.all(np.diff(t) > 0):
            raise DataError(f"the times of {channel.name} do not rise from line {lines[0]} on")
        parts.append(pd.DataFrame({channel.name: channel.values[is_read], "": lines[is_read]}, t))
    merged = pd.concat(parts, axis=1).sort_index()
    table = merged.drop(columns="").reindex(columns=[channel.name for channel in channels])
    table.insert(0, _TIMES, merged.index)
    table = table.set_axis(merged[[""]].min(axis=1).astype(int).to_numpy())
    table.attrs["is_merged"] = True
    return [table]
