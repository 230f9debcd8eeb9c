"""A file's columns by their roles, as checked numbers."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ... import _limits, _names
from ..._names import TIME, TRAJECTORY, coordinate_names, counted, implied_coordinates
from ..._times import exact
from ..._types import Columns, FilePath
from ...data import Array, as_choice, as_positive
from ...errors import DataError
from ._binary import read_binary
from ._dates import column_seconds, is_dated
from ._numbers import parse_columns
from ._roles import HOW, assign_roles, names_columns_of
from ._runs import stacked_runs
from ._text import read_text

_DEGREES = re.compile(r"[°º]|(?<![a-z])deg(s|ree|rees)?(?![a-z])", re.IGNORECASE)


class Table:
    def __init__(
        self,
        path: FilePath,
        columns: Columns | None,
        decimal: str | None,
        sheet: str | None,
        date_order: str | None = None,
    ) -> None:
        self.path = path
        self._order = date_order and as_choice(date_order, "date_order", ("dmy", "mdy"))
        self._used: set[str] = set()
        self._notes: list[str] = []
        self._parsed: dict[str, Array] = {}  # columns read together share one decimal mark
        self.decimal = None if decimal is None else as_choice(decimal, "decimal", (".", ","))
        try:
            file = Path(path).expanduser()
            _limits.check_size(file.stat().st_size, path, _limits.FILE_BYTES)
            content = file.read_bytes()
        except OSError as error:
            raise DataError(f"cannot read {path}: {error.strerror}") from None
        self.grid = read_binary(content, path, sheet) or read_text(content, path, decimal)
        if self.grid.cells.empty:
            raise DataError(f"{path} has no rows of numbers")
        if not names_columns_of(self.grid, columns):
            self.grid = stacked_runs(self.grid) or self.grid
        self.lines = self.grid.cells.index.to_numpy()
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
            "" if _names.role(label) or _names.rig_role(label) == name else label
            for label, name in zip(theirs, roles, strict=True)
        ]
        names = tuple(label or name for label, name in zip(theirs, ours, strict=True))
        return names if len(set(names)) == len(names) else ours

    def degrees(self, roles: Sequence[str]) -> tuple[int, ...]:
        """Which of these columns are headed as degrees."""
        headed = {name: text for name, text in zip(self.roles, self._header, strict=True) if name}
        units = (
            dict(zip(self.roles, self.grid.units, strict=False))
            if len(self.grid.units) == len(self.grid.header)
            else {}
        )
        texts = (f"{headed.get(name, '')} {units.get(name, '')}" if name else "" for name in roles)
        return tuple(i for i, text in enumerate(texts) if _DEGREES.search(text))

    def notes(self) -> tuple[str, ...]:
        """What the reading so far has left out, converted or assumed."""
        idle = [
            text[:30]
            for name, text in zip(self.roles, self._header, strict=True)
            if name not in self._used
        ]
        listed = ", ".join(filter(None, idle[:8]))
        ignored = f"{counted(len(idle), 'column')} ignored" + f" ({listed})" * bool(listed)
        return (*self._notes, *[ignored] * bool(idle))

    @property
    def numeric_times(self) -> list[str]:
        """The time's role, if its column has numbers, whose decimal mark is that of the rest."""
        has_one = self.roles.count(TIME) == 1
        return [TIME] * (has_one and not is_dated(self.grid.cells[self.roles.index(TIME)]))

    def require(self, roles: Sequence[str]) -> None:
        if missing := [role for role in roles if role not in self.roles]:
            raise DataError(
                f"{self.path} has no column {', '.join(missing)}; it has {self.listed}. "
                f"If they go by other names, {HOW}"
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

    def numbers(self, roles: Sequence[str], may_be_empty: Sequence[str] = ()) -> Array:
        """[N, len(roles) + len(may_be_empty)]."""
        wanted = [*roles, *may_be_empty]
        self.require(wanted)
        if not self._parsed.keys() >= set(wanted):
            columns = {role: self.column(role) for role in wanted}
            self._parsed = parse_columns(columns, self.decimal, self.grid.delimiter, self.path)
        parsed = self._parsed
        values = np.column_stack([parsed[role] for role in wanted])
        self.refuse(np.isinf(values), wanted, "is infinite")
        self.refuse(np.isnan(values[:, : len(roles)]), roles, "is empty")
        return values

    def times(self, dt: float | None) -> tuple[Array, list[Array]]:
        """The time of each row, and the rows of each trajectory. ``dt`` stands in for a column."""
        labelled, count = TRAJECTORY in self.roles, len(self.lines)
        labels = pd.factorize(self.column(TRAJECTORY))[0] if labelled else np.zeros(count, int)
        self.refuse(labels[:, None] < 0, [TRAJECTORY], "is empty")
        order = np.argsort(labels, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
        if dt is not None:
            self._used.discard(TIME)
            self._notes.append(f"times taken as {as_positive(dt, 'dt'):g} apart")
            t = np.empty(count)
            t[order] = np.concatenate([np.arange(len(rows)) for rows in groups])
            return as_positive(dt, "dt") * t, groups
        if is_dated(column := self.column(TIME)):
            t = column_seconds(column, self._order, f"{self.path}, column t")
            self.refuse(np.isnan(t)[:, None], [TIME], "is empty")
            self._notes.append("dates or durations converted to seconds")
        else:
            t = self.numbers([TIME])[:, 0]
        for rows in groups:
            if (falls := np.diff(t[rows]) <= 0).any():
                before, row = rows[falls.argmax() :][:2]
                advice = f"; if a new trajectory starts, add a trajectory column or {HOW}"
                raise DataError(
                    f"{self.path}, line {self.lines[row]}: t = {exact(t[row])} does not follow "
                    f"t = {exact(t[before])} on line {self.lines[before]}; sort the rows by time"
                    + advice
                    * (not labelled)
                )
        return t, groups

    def refuse(self, bad: Array, roles: Sequence[str], fault: str) -> None:
        if bad.any():
            row, column = np.argwhere(bad)[0]
            raise DataError(f"{self.path}, line {self.lines[row]}, column {roles[column]} {fault}")
