"""Excel's .xlsx."""

import datetime
import io
import re
import zipfile
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from ...._support import limits
from ....data import counted, role_of
from ....errors import DataError, ignoring
from .._clocks import DAY
from .._grid import Grid
from ._layout import LOOK_AHEAD, Body, Head, no_numbers, skipped_notes

_TIMES = datetime.datetime, datetime.time, datetime.timedelta
_PRECISION = 5e-15  # of a number in a workbook
_CELL = re.compile(rb'<(?:\w+:)?c\b[^>]*?\br="([A-Z]{1,3})([0-9]+)"[^>]*(?<!/)>')


def read_workbook(
    content: bytes, archive: zipfile.ZipFile, path: object, sheet: str | None
) -> Grid:
    budget = limits.Budget(path, len(content))
    for member in archive.namelist():
        if member.startswith("xl/worksheets/"):
            budget.spend(8 * _extent(archive.read(member)))
    sheets = _cells(content, None)
    if sheet is not None and sheet not in sheets:
        raise DataError(f"{path} has no sheet {sheet!r}; it has {', '.join(sheets)}")
    grids = {name: _sheet(cells) for name, cells in sheets.items() if sheet in (None, name)}
    tables = {name: grid for name, grid in grids.items() if grid is not None}
    tables = {name: g for name, g in tables.items() if any(map(role_of, g.header))} or tables
    if not tables:
        raise no_numbers(path, max(map(len, sheets.values()), default=0))
    if len(tables) > 1:
        raise DataError(
            f"{path} has tables on the sheets {', '.join(tables)}; choose one with sheet= (--sheet)"
        )
    ((chosen, grid),) = tables.items()
    if dated := [i for i, column in grid.cells.items() if _are_times(column)]:
        days = _cells(_without_styles(archive), [chosen])[chosen]
        if (finer := _with_all_digits(sheets[chosen], days, dated)) is not None:
            grid = cast(Grid, _sheet(finer))
    if others := [name for name, cells in sheets.items() if name != chosen and not cells.empty]:
        note = f"{counted(len(others), 'other sheet')} left out ({', '.join(others[:8])})"
        return replace(grid, notes=(*grid.notes, note))
    return grid


def _cells(content: bytes, names: list[str] | None) -> dict[str, pd.DataFrame]:
    with ignoring(module="openpyxl"):  # about styles that we do not read
        return pd.read_excel(io.BytesIO(content), names, header=None, dtype=object, na_filter=False)


def _are_times(column: pd.Series) -> bool:
    return isinstance(next(iter(column.dropna().head(1)), None), _TIMES)


def _without_styles(archive: zipfile.ZipFile) -> bytes:
    """The workbook with no formats, so that its times show as the numbers of days that they are."""
    with zipfile.ZipFile(content := io.BytesIO(), "w") as copy:
        for member in set(archive.namelist()) - {"xl/styles.xml"}:
            copy.writestr(member, archive.read(member))
    return content.getvalue()


def _with_all_digits(
    cells: pd.DataFrame, days: pd.DataFrame, columns: list[int]
) -> pd.DataFrame | None:
    """openpyxl rounds times to milliseconds. This restores them; None if it has lost nothing."""
    finer, has_lost = cells.copy(), False
    for i in columns:
        is_time = cells[i].map(lambda cell: isinstance(cell, _TIMES)).astype(bool)
        seconds = DAY * pd.to_numeric(days[i][is_time], errors="coerce").dropna()
        rounded = cells[i][seconds.index]
        micros = [
            getattr(cell, "microsecond", getattr(cell, "microseconds", 0)) for cell in rounded
        ]
        rests = (seconds - np.divide(micros, 1e6) + 0.5) % 1 - 0.5
        if rests.abs().max() > max(_PRECISION * seconds.abs().max(), 1e-9):
            finer.loc[seconds.index, i] = pd.Series(
                map(_later, rounded, rests), seconds.index, object
            )
            has_lost = True
    return finer if has_lost else None


def _later(cell: Any, seconds: float) -> object:
    """A time of day becomes text, since Python's own has only microseconds."""
    shift = pd.Timedelta(round(1e9 * seconds))
    if isinstance(cell, datetime.time):
        return (pd.Timestamp(f"2000-01-01 {cell}") + shift).isoformat(timespec="nanoseconds")[11:]
    return shift + cell


def _extent(sheet: bytes) -> int:
    """The cells of the rectangle that holds all values, since pandas fills the whole of it."""
    widest, longest = b"", 0
    for cell in _CELL.finditer(sheet):
        widest = max(widest, cell[1], key=lambda letters: (len(letters), letters))
        longest = max(longest, int(cell[2]))
    return longest * sum((letter - 64) * 26**i for i, letter in enumerate(reversed(widest)))


def _sheet(cells: pd.DataFrame) -> Grid | None:
    values = cells.to_numpy()

    def texts(line: int) -> list[str]:
        return [str(cell).strip() for cell in values[line - 1]]

    rows = [texts(line + 1) for line in range(min(len(values), LOOK_AHEAD))]
    head = Head.of(rows, [bool(row) and row[0].startswith("#") for row in rows])
    if head is None:
        return None
    rest = cells.iloc[head.first :].set_axis(cells.index[head.first :] + 1)
    is_comment = rest[0].map(lambda cell: isinstance(cell, str) and _is_comment(cell))
    is_empty = (rest == "").all(axis=1)
    header = [] if head.header is None else rows[head.header]
    suspects = rest.index[rest.isin([name for name in header if name]).any(axis=1)]
    body = Body.of(list(rest.index[~is_empty & ~is_comment]), texts, header, suspects, head, 1)
    kept, empty = rest.loc[body.lines], rest.index[is_empty]
    notes = head.notes + skipped_notes(int(is_comment.sum()), len(empty))
    cells = kept.mask(kept == "").infer_objects()
    return body.arranged(Grid(header, cells, units=head.units, notes=notes, empty=list(empty)))


def _is_comment(cell: str) -> bool:
    """A spreadsheet's error, such as #DIV/0!, is none."""
    return cell.startswith("#") and not re.match(r"#(N/A|NAME\?|[A-Z/0]+!)", cell)
