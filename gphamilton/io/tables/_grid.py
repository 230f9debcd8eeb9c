"""A table as it stands in a file, before its columns have a meaning."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from ...data import Array


@dataclass(frozen=True, eq=False)
class Grid:
    """``cells`` has positions for columns and line numbers for its index. ``header`` may be empty,
    or of another length."""

    header: list[str]
    cells: pd.DataFrame
    delimiter: str | None = None  # of a text file
    units: Sequence[str] = ()  # of each column, where they stand apart from the header
    paths: Sequence[str] = ()  # of each column, through structs or groups
    notes: tuple[str, ...] = ()  # what was left out on the way here
    runs: Array | Sequence[int] = ()  # the rows, from zero, where another run starts
    restarts: Array | Sequence[int] = ()  # and where one starts unless its times go on
    empty: Sequence[int] = ()  # the lines of the empty rows that were left out
    clock: tuple[float, float] | None = None  # the first time and the step, from the header
    is_merged: bool = False  # whether its columns came with times of their own
