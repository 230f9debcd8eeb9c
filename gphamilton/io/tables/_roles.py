"""Which column of a table holds what."""

import numbers
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ... import _names
from ..._types import Columns
from ...errors import DataError
from ._grid import Grid

HOW = "name them with columns= (--columns)"
# Names that mean the time only where no other column does.
_STAMP = re.compile(r"(time[ _]?stamp|date[ _/]?time|elapsed|x_value)\b", re.IGNORECASE)
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_SKIPPED = (None, "", "_", "-")


def assign_roles(grid: Grid, columns: Columns | None, path: object) -> tuple[list[str], list[str]]:
    """For each column its role, or "", and its heading."""
    columns = parsed(columns)
    width = _width(grid)
    header = _aligned_header(grid, width)
    if columns is None or isinstance(columns, Mapping):
        by_name = columns is None or not all(
            _is_position(column, grid.header) for column in columns.values()
        )
        if header is None and by_name:
            raise DataError(_unnamed(grid, width, path))
        header = header or [""] * width
        roles = [_names.rig_role(name) for name in header]
        chosen = {
            _role(key): _position(column, header, path) for key, column in (columns or {}).items()
        }
        if len(set(chosen.values())) < len(columns or {}):
            raise DataError(f"columns uses one column or one name twice: {columns}")
        roles = ["" if name in chosen else name for name in roles]
        if any(name.startswith("q") for name in (*roles, *chosen)):  # then "a" may be anything
            roles = ["" if name.startswith("a") else name for name in roles]
        for name, position in chosen.items():
            roles[position] = name
    elif isinstance(columns, list | tuple) and len(columns) == width:
        roles = ["" if name in _SKIPPED else _role(name) for name in columns]
    else:
        raise DataError(
            f"{path} has {width} columns, so columns must list {width} names, with _ for one to "
            f"skip, or map names to columns as in q=angle,p=2; got {columns!r}"
        )
    header = header or [""] * width
    if _names.TIME not in roles and not isinstance(columns, list | tuple):
        stamps = [i for i, name in enumerate(header) if not roles[i] and _STAMP.match(name)]
        roles = [_names.TIME if [i] == stamps else role for i, role in enumerate(roles)]
    return _names.counted_from_one(roles), header


def parsed(columns: Columns | None) -> Columns | None:
    """Text as the list or the mapping that it stands for. A mapped heading may hold commas."""
    if not isinstance(columns, str):
        return columns
    if "=" not in columns:
        return [part.strip() for part in columns.split(",")]
    pairs = [part.partition("=") for part in re.split(r",(?=[^,=]*=)", columns)]
    return {key.strip(): column.strip() for key, _, column in pairs}


def names_columns_of(grid: Grid, columns: Columns | None) -> bool:
    """Whether ``columns`` picks from this very grid, by position or by whole headings."""
    columns = parsed(columns)
    if not isinstance(columns, Mapping):
        return columns is not None
    headings = [name.lower() for name in grid.header]
    return all(_is_position(c, grid.header) or str(c).lower() in headings for c in columns.values())


def _width(grid: Grid) -> int:
    """The number of columns, less unnamed empty ones at the end."""
    width = grid.cells.shape[1]
    while width and not any(grid.header[width - 1 :]) and grid.cells[width - 1].isna().all():
        width -= 1
    return width


def _aligned_header(grid: Grid, width: int) -> list[str] | None:
    """One name a column; None if it is not clear which name belongs to which."""
    header = list(grid.header)
    while len(header) > width and not header[-1]:
        header.pop()
    is_parted = grid.delimiter not in (None, " ")  # so that no name can have been split in two
    if is_parted and len(header) == width + 1 and not _names.rig_role(header[-1]):
        header.pop()  # a last column with no cells
    if len(header) == width - 1:  # row numbers with no name, as R and pandas write them
        first = pd.to_numeric(grid.cells[0], errors="coerce").to_numpy(float)
        if first[0] in (0, 1) and len(first) > 1 and np.all(np.diff(first) == 1):
            header.insert(0, "")
    return header if len(header) == width and any(header) else None


def _unnamed(grid: Grid, width: int, path: object) -> str:
    names = [name for name in grid.header if name]
    found = f"its header names {len(names)} ({', '.join(names)[:80]})" if names else "no header"
    example = {2: "t,q", 3: "t,q,p", 4: "q,p,dq,dp or trajectory,t,q,p"}.get(width, "t,q1,q2,p1,p2")
    commas = "; if its commas are decimal, part the columns with semicolons" * (
        grid.delimiter == "," and 0 < len(names) < width
    )
    return f"{path} has {width} columns but {found}; {HOW}, all in order, as in {example}{commas}"


def _role(name: object) -> str:
    if not (role := _names.rig_role(name)):
        raise DataError(
            f"columns has {name!r} where one of our names belongs: q, p, dq, dp (or q1, dq1 and so "
            "on), v, a, u, t or trajectory"
        )
    return role


def _is_position(column: str | int, header: list[str]) -> bool:
    is_digits = isinstance(column, str) and column.isdecimal() and column not in header
    return is_digits or isinstance(column, numbers.Integral)


def _position(column: str | int, header: list[str], path: object) -> int:
    if _is_position(column, header):
        matches = [int(column)] if 0 <= int(column) < len(header) else []
    else:
        matches = [i for i, name in enumerate(header) if name == column]
        matches = matches or [
            i for i, name in enumerate(header) if name.lower() == str(column).lower()
        ]
        bare = [_UNIT.sub("", name).lower() for name in header]
        matches = matches or [i for i, name in enumerate(bare) if name == str(column).lower()]
    if len(matches) != 1:
        listed = ", ".join(f"{i}: {name}" for i, name in enumerate(header))
        raise DataError(
            f"{path} has {'more than one' if matches else 'no'} column {column!r}; it has {listed}"
        )
    return matches[0]
