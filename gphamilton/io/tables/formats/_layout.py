"""Where a table stands among the rows of a text or a sheet.

Titles and comments may come first, a comment may be the header, and units may follow it. The header
may come again, and the last rows may be a footer or cut short.
"""

import bisect
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ....data import counted, role_of
from ....errors import DataError
from .._grid import Grid
from .._numbers import is_missing, is_number

LOOK_AHEAD = 200  # rows searched for the header and the first numbers, and for a footer
_MOST_UNIT_ROWS = 3
_TOTAL = re.compile(r"(totals?|sum|mean|average|median|std|min|max|count)\b", re.IGNORECASE)
_TIME = re.compile(r".*\d:\d\d.*|\d{1,4}([-/])\w{1,3}\1\d{1,4}")


@dataclass(frozen=True)
class Head:
    """The places among the first rows of the ``header`` and the ``first`` data; the ``units`` row;
    and the number of other ``titles`` above the data. An oscilloscope may give its ``clock``, a
    start and a step in seconds, beside the units."""

    header: int | None
    first: int
    units: Sequence[str]
    titles: int
    clock: tuple[float, float] | None = None

    @classmethod
    def of(cls, rows: Sequence[Sequence[str]], comments: Sequence[bool]) -> "Head | None":
        """The head of these rows; None if there are no data."""
        filled = [i for i in range(len(rows)) if any(rows[i])]
        header, first = _by_names(rows, comments, filled) or _by_numbers(rows, comments, filled)
        if first is None:
            return None
        above = [i for i in filled if i < first and i != header]
        units = next((rows[i] for i in above if header is not None and i > header), ())
        names, width = () if header is None else rows[header], _width(rows[first])
        settings = dict(zip(map(str.lower, names[width:]), units[width:], strict=False))
        start, step = (settings.get(name, "") for name in ("start", "increment"))
        if is_number(start) and is_number(step) and "," not in start + step:
            return cls(header, first, units[:width], len(above) - 1, (float(start), float(step)))
        if len(units) not in (len(names), len(rows[first])) or _numbers(units) > 1:
            units = ()
        return cls(header, first, units, len(above) - bool(units))

    @property
    def notes(self) -> tuple[str, ...]:
        text = f"{counted(self.titles, 'row')} above the table left out, as titles or comments"
        return (text,) if self.titles else ()


def _numbers(row: Sequence[str]) -> int:
    return sum(map(is_number, row))


def _width(row: Sequence[str]) -> int:
    """A row's number of cells, less empty ones at the end."""
    return max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def _is_value(cell: str) -> bool:
    return is_number(cell) or (len(cell) < 100 and _TIME.fullmatch(cell) is not None)


def _is_text(row: Sequence[str]) -> bool:
    return not any(map(_is_value, row)) and not all(map(is_missing, row))


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha() and not (_is_value(cell) or is_missing(cell) or cell.lower() == "inf")


def _are_names(row: Sequence[str]) -> bool:
    """Whether any numbers in it could be those of channels."""
    numbers = [cell for cell in row if is_number(cell)]
    return len(numbers) < 2 or (
        all(map(str.isdecimal, numbers)) and numbers == sorted({*numbers}, key=int)
    )


def _by_names(
    rows: Sequence[Sequence[str]], comments: Sequence[bool], filled: list[int]
) -> tuple[int, int | None] | None:
    """The header and the first data, where a row has two of our names."""

    def known(i: int) -> int:
        return len({role_of(cell) for cell in rows[i]} - {""})

    named = [i for i in filled if known(i) >= 2 and not _numbers(rows[i])]
    if not named:
        return None
    # The header is the fullest such row before the numbers; a title may mention q and p too.
    numeric = (i for i in filled if i > named[0] and not comments[i] and _numbers(rows[i]))
    end = next(numeric, len(rows))
    header = max((i for i in named if i < end), key=lambda i: (not comments[i], known(i), i))
    after = [i for i in filled if i > header and not comments[i]]
    data = (i for n, i in enumerate(after) if n == _MOST_UNIT_ROWS or not _is_text(rows[i]))
    return header, next(data, None)


def _by_numbers(
    rows: Sequence[Sequence[str]], comments: Sequence[bool], filled: list[int]
) -> tuple[int | None, int | None]:
    plain = [i for i in filled if not comments[i]]
    widest = max((len(rows[i]) for i in filled[-3:]), default=0)
    data = [i for i in plain if _numbers(rows[i]) >= 2 and len(rows[i]) >= widest / 2]
    if data and _numbers(rows[data[-1]][:1]):  # a row that starts with a word is then a heading
        data = list(itertools.dropwhile(lambda i: _is_word(rows[i][0]), data))
    if not data and (single := [i for i in plain if _numbers(rows[i])]):
        kinds = {i: tuple(map(_is_value, rows[i])) for i in single}
        data = [i for i in single if kinds[i] == kinds[single[-1]]]
    if not data:
        return None, None
    first, values = data[0], sum(map(_is_value, rows[data[0]]))
    for i in reversed([i for i in plain if i < first]):  # the first rows may have gaps
        is_data = all(_is_value(cell) or is_missing(cell) for cell in rows[i])
        if len(rows[i]) != len(rows[first]) or not is_data:
            break
        first = i
    before, width = [i for i in filled if i < first], _width(rows[first])
    alike = [i for i in before if values > 1 and sum(map(bool, rows[i])) >= _numbers(rows[data[0]])]
    alike = [i for i in alike if sum(map(bool, rows[i])) > 1 and _are_names(rows[i][:width])]
    # Of names above units, the names; else whatever stands last above the numbers.
    header_rows = [i for i in alike[-2:] if not comments[i]] or before[-1:]
    return next(iter(header_rows), None), first


@dataclass(frozen=True)
class Body:
    """The ``lines`` that hold data. ``headers`` has for each line where the header comes again the
    order of its names."""

    lines: list[int]
    headers: dict[int, list[int]]
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        lines: list[int],
        cells: Callable[[int], Sequence[str]],
        header: Sequence[str],
        suspects: Iterable[int],
        head: Head,
        width: int,
    ) -> "Body":
        """The body among the ``lines`` from the first data on, less comments and empty ones.

        :param suspects: the lines that may repeat the ``header``, comments among them.
        :param width: the fewest cells of a whole row.
        """

        def is_data(line: int) -> bool:
            row = cells(line)
            is_total = bool(row) and _TOTAL.match(row[0]) and _is_value(cells(lines[0])[0])
            return len(row) >= width and not _is_text(row) and not is_total

        names, headers, dropped = sorted(header), {}, set()
        for line in (line for line in suspects if sorted(cells(line)) == names):
            row = list(cells(line))
            place = bisect.bisect_left(lines, line)
            is_same = row == list(header)
            headers[line] = list(range(len(row)) if is_same else map(row.index, header))
            # Its titles come with it, and the line before may have been cut short by a restart.
            for before in lines[max(place - head.titles - 1, 0) : place][::-1]:
                if is_data(before):
                    break
                dropped.add(before)
            after = lines[place : place + 2]
            dropped.update(n for n in after if n == line or (head.units and not is_data(n)))
        notes = []
        if headers:
            notes.append(f"the header comes again {counted(len(headers), 'time')}")
        if beside := len(dropped - set(headers)):
            notes.append(f"{counted(beside, 'row')} beside it left out, as titles or cut short")
        lines = [line for line in lines if line not in dropped] if dropped else lines
        last = next((n for n in range(1, min(len(lines), LOOK_AHEAD) + 1) if is_data(lines[-n])), 1)
        footer = lines[len(lines) - last + 1 :]
        # Several short rows of numbers are no footer, but a table that has lost a column.
        # Nor does a single whole row show what is usual.
        is_footer = sum(all(map(_is_value, cells(line))) for line in footer) < 2
        if footer and is_footer and len(lines) - len(footer) > 1:
            lines = lines[: -len(footer)]
            notes.append(footer_note(len(footer), footer[0]))
        return cls(lines, headers, tuple(notes))

    def arranged(self, grid: Grid) -> Grid:
        """The grid of these lines, with each part's columns in the order of the first header."""
        places = np.searchsorted(self.lines, list(self.headers))
        cells = grid.cells
        if any(order != sorted(order) for order in self.headers.values()):
            parts = [cells.iloc[own] for own in np.split(np.arange(len(cells)), places)]
            for i, order in enumerate(self.headers.values(), 1):
                parts[i] = parts[i].reindex(columns=order).set_axis(range(len(order)), axis=1)
            cells = pd.concat(parts)
        return replace(grid, cells=cells, notes=(*grid.notes, *self.notes), restarts=places)


def no_numbers(path: object, rows: int) -> DataError:
    """The error for a table of that many ``rows``, among whose first no data were found."""
    limit = f" in its first {LOOK_AHEAD}, which is the limit; delete the titles above the table"
    return DataError(f"{path} has no rows of numbers{limit * (rows > LOOK_AHEAD)}")


def footer_note(count: int, line: int) -> str:
    return f"{counted(count, 'row')} at the end left out, as cut short or no data (line {line})"


def skipped_notes(comments: int, empty: int) -> tuple[str, ...]:
    counts = {"comment row": comments, "empty row": empty}
    return tuple(f"{counted(count, noun)} left out" for noun, count in counts.items() if count)
