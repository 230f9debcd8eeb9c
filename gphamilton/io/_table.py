"""``read_table``: measurements from a file with named columns."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import _names
from ..data import Array, FieldData, as_field_data
from ..errors import DataError

Columns = Mapping[str, Any] | None


def read_table(path: str | os.PathLike[str], *, columns: Columns = None) -> FieldData:
    """Reads a CSV file with the columns ``q,p,dq,dp``, or ``q1,q2,p1,p2,dq1,dq2,dp1,dp2``.

    The columns may come in any order, among others. ``columns`` maps these names to others in the
    file, or to positions counted from zero. The result unpacks as ``Z, X``.
    """
    table = _Table(path, columns)
    rates = ["d" + name for name in table.coordinates]
    data = table.numbers(table.coordinates), table.numbers(rates, gaps=True)
    try:
        return as_field_data(data)
    except DataError as error:
        raise DataError(f"{path}: {error}") from None


def read_states(path: str | os.PathLike[str], *, columns: Columns = None) -> Array:
    """The states [N, D] in a table; any other columns are ignored."""
    table = _Table(path, columns)
    return table.numbers(table.coordinates)


class _Table:
    def __init__(self, path: str | os.PathLike[str], columns: Columns) -> None:
        self.path = path
        try:
            cells = pd.read_csv(
                Path(path).expanduser(),
                header=None,
                dtype=str,
                na_filter=False,
                skip_blank_lines=False,
            )
        except OSError as error:
            raise DataError(f"cannot read {path}: {error.strerror}") from None
        except ValueError as error:
            raise DataError(f"{path} is not a CSV table: {str(error).strip()}") from None
        self.header = [name.strip() for name in cells.iloc[0]]
        self.cells = cells.iloc[1:][(cells.iloc[1:] != "").any(axis=1)]
        if self.cells.empty:
            raise DataError(f"{path} has a header but no rows")
        self.names = [_names.normalise(name) for name in self.header]
        for role, column in (columns or {}).items():
            if column not in self.header and column not in range(len(self.header)):
                raise DataError(f"{path} has no column {column!r}; it has {', '.join(self.header)}")
            self.names = ["" if name == role else name for name in self.names]
            self.names[self.header.index(column) if column in self.header else column] = role
        self.coordinates = _names.implied_coordinates(self.names) or ("q", "p")

    def numbers(self, names: Sequence[str], gaps: bool = False) -> Array:
        if missing := [name for name in names if name not in self.names]:
            raise DataError(
                f"{self.path} has no column {', '.join(missing)}; it has {', '.join(self.header)}"
            )
        return np.column_stack([self._column(name, gaps) for name in names])

    def _column(self, name: str, gaps: bool) -> Array:
        if self.names.count(name) > 1:
            raise DataError(f"{self.path} has more than one column {name}")
        text = self.cells.iloc[:, self.names.index(name)].str.strip()
        empty = text.str.lower().isin(["", "nan"])
        bad = ~np.isfinite(pd.to_numeric(text, errors="coerce")) & ~(empty & gaps)
        if bad.any():
            line = bad.idxmax()
            raise DataError(
                f"{self.path}, line {line + 1}, column {name}: "
                f"{text[line]!r} is not a finite number"
            )
        return text.mask(empty, "nan").to_numpy(dtype=object).astype(np.float64)
