"""A file's columns by their roles, as checked numbers."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._support.types import Columns, FilePath
from ...data import (
    ANGLE,
    TIME,
    Array,
    Unit,
    as_choice,
    bare_unit,
    coordinate_names,
    counted,
    implied_coordinates,
    is_rate,
    rig_role,
    role_of,
    split_unit,
)
from ...errors import DataError, warn
from ._advice import working_options
from ._numbers import parse_columns
from ._roles import HOW, assign_roles, names_columns_of, position_of
from ._runs import stacked_runs
from .formats import read_grid

_DEGREES = re.compile(r"([°º]|(?<![a-z])deg(s|ree|rees)?)(?![a-z]| ?[cfk]\b)", re.IGNORECASE)
_KINDS = {"q": "a position", "v": "a velocity", "a": "an acceleration"}
_SWITCH = {"true": 1.0, "false": 0.0}


class Table:
    """A file's table. For each row, ``lines`` has its line, ``runs`` the number of its run by the
    file's layout, and ``parts`` the number of headers above it. ``remarks`` are for the notes."""

    def __init__(
        self, path: FilePath, columns: Columns | None, decimal: str | None, sheet: str | None
    ) -> None:
        self.path = path
        self._used: set[str] = set()
        self.decimal = None if decimal is None else as_choice(decimal, "decimal", (".", ","))
        try:
            self.grid = read_grid(path, columns, decimal, sheet)
        except MemoryError:
            raise DataError(f"{path} does not fit in this machine's memory") from None
        if self.grid.cells.empty:
            raise DataError(f"{path} has no rows of numbers")
        if not names_columns_of(self.grid, columns):
            self.grid = stacked_runs(self.grid) or self.grid
        self.lines, self.remarks = self.grid.cells.index.to_numpy(), list(self.grid.notes)
        self.runs, self.parts = (
            np.searchsorted(starts, np.arange(len(self.lines)), side="right")
            for starts in (self.grid.runs, self.grid.restarts)
        )
        self.roles, self._header = assign_roles(self.grid, columns, path)
        self.coordinates = implied_coordinates(self.roles) or ("q", "p")

    @property
    def names(self) -> tuple[str, ...]:
        """Our names for the coordinates, or the file's where it has names of its own."""
        return self.labels(self.coordinates, coordinate_names(len(self.coordinates)))

    @property
    def listed(self) -> str:
        """The header, for a message."""
        return ", ".join(self.grid.header)[:200] or "no header"

    def labels(self, roles: Sequence[str], ours: tuple[str, ...]) -> tuple[str, ...]:
        theirs = [self._header[self.roles.index(name)] for name in roles]
        theirs = [
            "" if role_of(label) or rig_role(label) == name else label
            for label, name in zip(theirs, roles, strict=True)
        ]
        names = tuple(label or name for label, name in zip(theirs, ours, strict=True))
        return names if len(set(names)) == len(names) else ours

    @property
    def advice(self) -> str:
        """Options with which it would load as a recording."""
        return working_options(self.grid, self._header, self.roles)

    def claim_parameters(self, columns: Sequence[str | int]) -> tuple[list[str], tuple[str, ...]]:
        """Gives these columns roles of their own, and returns those with their names."""
        places = [
            position_of(column, self._header, self.grid.paths, self.path) for column in columns
        ]
        for j, place in enumerate(places):
            if (
                self.roles[place] in self.coordinates
                or is_rate(self.roles[place])
                or places.count(place) > 1
            ):
                raise DataError(
                    f"{self.path}: the parameter {columns[j]!r} is a column that is read already"
                )
            self.roles[place] = f"parameter{j + 1}"
        roles = [self.roles[place] for place in places]
        headings = (split_unit(self._header[place])[0].strip() for place in places)
        return roles, tuple(heading or role for heading, role in zip(headings, roles, strict=True))

    def unit(self, role: str) -> str:
        """The unit in a column's heading, or of a row of units; empty if there is none."""
        if not role or role not in self.roles:
            return ""
        place, apart = self.roles.index(role), self.grid.units
        heading = self._header[place]
        # A header may lack the name of an index, and its units with it.
        shift = len(self._header) - len(apart) if len(apart) < len(self._header) else 0
        own = apart[place - shift] if shift <= 1 and apart and place >= shift else ""
        own = re.sub(r"\s+since\b.*", "", own)  # an origin of the times is of no account
        text = bare_unit(own)[:30] or split_unit(heading)[1]
        is_angle = (unit := Unit.parse(text)) is not None and unit.quantity == ANGLE
        return "deg" if not is_angle and _DEGREES.search(f"{heading} {own}") else text

    def units(self, roles: Sequence[str], ours: Sequence[str]) -> dict[str, str]:
        """The units of the columns that have one, by ``ours``. Warns where one is of another
        kind."""
        units = {name: self.unit(role) for role, name in zip(roles, ours, strict=True)}
        for role, name in zip(roles, ours, strict=True):
            unit, order = Unit.parse(units[name]), "qva".find(name[0])
            # A unit that the time or its own rate has too says nothing about the column.
            is_own = units[name] not in (self.unit(TIME), self.unit("d" + role))
            if unit and is_own and 0 <= order < len(unit.per) <= 2:
                other = "qva"[len(unit.per)]
                warn(
                    f"{self.path}: {self._header[self.roles.index(role)]!r} is read as "
                    f"{_KINDS[name[0]]}, but {units[name]} is the unit of {_KINDS[other]}; if it "
                    f"is one, name it {other + name[1:]} in columns= (--columns)"
                )
        return {name: unit for name, unit in units.items() if unit}

    def degrees(self, roles: Sequence[str]) -> tuple[int, ...]:
        """Which of these columns are in degrees, or in degrees over time."""
        units = [Unit.parse(self.unit(role)) for role in roles]
        return tuple(i for i, unit in enumerate(units) if unit and unit.size == np.pi / 180)

    def notes(self) -> tuple[str, ...]:
        """What the reading so far has left out, converted or assumed."""
        idle = [
            text[:30] or f"number {i}"
            for i, (name, text) in enumerate(zip(self.roles, self._header, strict=True))
            if name not in self._used
        ]
        listed = ", ".join(idle if len(idle) <= 8 else [*idle[:8], "…"])
        ignored = [f"{counted(len(idle), 'column')} ignored ({listed})"] if idle else []
        return tuple(dict.fromkeys([*self.remarks, *ignored]))

    def require(self, roles: Sequence[str]) -> None:
        if missing := [role for role in roles if role not in self.roles]:
            is_known = any(role[:1] in ("q", "p", "z", "v", "a") for role in self.roles)
            how = HOW if is_known else f"name them, as in {self.advice}"
            unread = "".join(f"; {note}" for note in self.grid.notes if self.grid.paths)
            raise DataError(
                f"{self.path} has no column {', '.join(missing)}; it has {self.listed}{unread}. "
                f"If they go by other names, {how}"
            )
        for role in roles:
            if len(places := [str(i) for i, name in enumerate(self.roles) if name == role]) > 1:
                raise DataError(
                    f"{self.path} has more than one column {role}, at the positions "
                    f"{' and '.join(places)}; choose with columns= (--columns {role}={places[0]})"
                )

    def column(self, role: str) -> pd.Series:
        self.require([role])
        self._used.add(role)
        return self.grid.cells[self.roles.index(role)]

    def drop_empty_rows(self, roles: Sequence[str]) -> None:
        """Leaves out the rows that have nothing in any of these columns."""
        if not roles:
            return
        is_kept = np.any([self.column(role).notna().to_numpy() for role in roles], axis=0)
        if not is_kept.all() and is_kept.any():
            self.grid = replace(self.grid, cells=self.grid.cells[is_kept])
            self.lines, self.runs, self.parts = (
                own[is_kept] for own in (self.lines, self.runs, self.parts)
            )
            count = counted(int(np.sum(~is_kept)), "row")
            self.remarks.append(f"{count} left out, with nothing in the columns that are read")

    def numbers(self, roles: Sequence[str], may_be_empty: Sequence[str] = ()) -> Array:
        """The columns with these roles as numbers, with a row for each line. An input may be true
        and false."""
        wanted = [*roles, *may_be_empty]
        self.require(wanted)
        columns = {role: self.column(role) for role in wanted}
        for role, column in columns.items():
            if role.startswith("u") and column.dtype.kind not in "fiu":
                switch = column.astype(str).str.strip().str.lower().map(_SWITCH)
                columns[role] = switch if switch.count() == column.count() else column
        parsed = parse_columns(columns, self.decimal, self.grid.delimiter, self.path)
        values = np.column_stack([parsed[role] for role in wanted])
        self.refuse(np.isinf(values), wanted, "is infinite")
        self.refuse(np.isnan(values[:, : len(roles)]), roles, "is empty")
        return values

    def refuse(self, bad: Array, roles: Sequence[str], fault: str) -> None:
        if bad.any():
            row, column = np.argwhere(bad)[0]
            raise DataError(f"{self.path}, line {self.lines[row]}, column {roles[column]} {fault}")
