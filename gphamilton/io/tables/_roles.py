"""Which column of a table holds what."""

import numbers
import re
import string
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from ..._support.types import Columns
from ...data import TIME, counted_from_one, extra_role, rig_role, role_of, split_unit
from ...errors import DataError
from ._advice import working_options
from ._grid import Grid

HOW = "name them with columns= (--columns)"
# Names that mean the time only where no other column does.
_STAMP = re.compile(r"(time[ _]?stamp|date[ _/]?time|elapsed|x_value)\b", re.IGNORECASE)
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_SKIPPED = (None, "", "_", "-")


def assign_roles(grid: Grid, columns: Columns | None, path: object) -> tuple[list[str], list[str]]:
    """For each column its role, or "", and its heading."""
    columns, width = parsed(columns), _width(grid)
    header = _aligned_header(grid, width)
    if columns is None or isinstance(columns, Mapping):
        places = [is_position(column, grid.header) for column in (columns or {}).values()]
        if header is None and (columns is None or not all(places)):
            raise DataError(_unnamed(grid, width, path))
    header = header or [""] * width
    return roles_of(header, grid.paths, columns, path), header


def roles_of(
    header: Sequence[str], paths: Sequence[str], columns: Columns | None, path: object
) -> list[str]:
    """For each heading its role, or "". ``columns`` is ``parsed``."""
    if isinstance(columns, list | tuple) and len(columns) == len(header):
        return counted_from_one(["" if n in _SKIPPED else _role(n) for n in columns])
    if not (columns is None or isinstance(columns, Mapping)):
        raise DataError(
            f"{path} has {len(header)} columns, so columns must list {len(header)} names, with _ "
            f"for one to skip, or map names to columns as in q=angle,p=2; got {columns!r}"
        )
    given = {_role(key): column for key, column in (columns or {}).items()}
    chosen = {
        role: position_of(column, header, paths, path)
        for role, column in given.items()
        if column not in _SKIPPED
    }
    if len(set(chosen.values())) < len(chosen) or len(given) < len(columns or {}):
        raise DataError(f"columns uses one column or one name twice: {columns}")
    roles = [rig_role(name) or _time_with_unit(name) or extra_role(name) for name in header]
    roles = ["" if name in given or _is_rival(name, chosen) else name for name in roles]
    if {"x", "y"} <= {split_unit(name)[0].strip().lower() for name in header}:
        roles = ["" if name == "z" else name for name in roles]  # it is an axis, and no state
    if any(name.startswith("q") for name in (*roles, *chosen)):  # then "a" may be anything
        roles = ["" if name.startswith("a") else name for name in roles]
    for name, position in chosen.items():
        roles[position] = name
    if TIME not in (*roles, *given):
        stamps = [i for i, name in enumerate(header) if not roles[i] and _STAMP.match(name)]
        roles = [TIME if [i] == stamps else role for i, role in enumerate(roles)]
    return counted_from_one(roles)


def _is_rival(role: str, chosen: Iterable[str]) -> bool:
    """Whether a heading says q where the user has chosen a q1, or q1 where they have chosen a q."""
    letter = role.rstrip(string.digits)
    alike = [own for own in chosen if own.rstrip(string.digits) == letter]
    return bool(alike) and all((own == letter) != (role == letter) for own in alike)


def _time_with_unit(heading: str) -> str:
    """Such as ``time_ms``."""
    return TIME if role_of(split_unit(heading)[0]) == TIME else ""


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
    return all(is_position(c, grid.header) or str(c).lower() in headings for c in columns.values())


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
    if is_parted and len(header) == width + 1 and not rig_role(header[-1]):
        header.pop()  # a last column with no cells
    if len(header) == width - 1:  # row numbers with no name, as R and pandas write them
        first = pd.to_numeric(grid.cells[0], errors="coerce").to_numpy(float)
        if first[0] in (0, 1) and len(first) > 1 and np.all(np.diff(first) == 1):
            header.insert(0, "")
    return header if len(header) == width and any(header) else None


def _unnamed(grid: Grid, width: int, path: object) -> str:
    names = [name for name in grid.header if name]
    found = f"its header names {len(names)} ({', '.join(names)[:80]})" if names else "no header"
    example = working_options(grid, [""] * width, [""] * width)
    message = f"{path} has {width} columns but {found}; name them, as in {example}"
    if grid.delimiter == "," and 0 < len(names) < width:
        message += "; if its commas are decimal, part the columns with semicolons"
    return message


def _role(name: object) -> str:
    if not (role := rig_role(name) or extra_role(name)):
        raise DataError(
            f"columns has {name!r} where one of our names belongs: q, p, dq, dp (or q1, dq1 and so "
            "on), energy, dq_std and its like, v, a, u, t or trajectory"
        )
    return role


def is_position(column: str | int, header: Sequence[str]) -> bool:
    is_digits = isinstance(column, str) and column.isdecimal() and column not in header
    return is_digits or isinstance(column, numbers.Integral)


def matches(name: str, header: Sequence[str], paths: Sequence[str]) -> list[int]:
    """The columns that a name picks: as it stands, by path, in any case, or with no unit."""
    lower = [heading.lower() for heading in header]
    spellings = [
        (name, header),
        (name.strip("/").replace("/", "."), paths),
        (name.lower(), lower),
        (name.lower(), [_UNIT.sub("", heading) for heading in lower]),
        (name.lower(), [split_unit(heading)[0].strip() for heading in lower]),
        (name, [own.rpartition(".")[2] for own in paths]),
    ]
    found = ([i for i, text in enumerate(texts) if text == own] for own, texts in spellings)
    return next(filter(None, found), [])


def position_of(
    column: str | int, header: Sequence[str], paths: Sequence[str], path: object
) -> int:
    if is_position(column, header):
        found = [int(column)] if 0 <= int(column) < len(header) else []
    else:
        found = matches(str(column), header, paths)
    if len(found) != 1:
        listed = ", ".join(f"{i}: {name}" for i, name in enumerate(header))[:1000]
        raise DataError(
            f"{path} has {'more than one' if found else 'no'} column {column!r}; it has {listed}"
        )
    return found[0]
