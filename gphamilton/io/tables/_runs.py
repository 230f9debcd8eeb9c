"""Runs that stand side by side, as PASCO Capstone saves them: each heading ends in "Run #n"."""

import re
from dataclasses import replace

import pandas as pd

from ..._names import TRAJECTORY
from ._grid import Grid

_HEADING = re.compile(r"(.*\S)\s+Run\s*#\s*([0-9]+)", re.IGNORECASE)


def stacked_runs(grid: Grid) -> Grid | None:
    """The runs one below the other, with a trajectory column; None if the table is not of runs.

    A run ends at its last row with any value. A column that a run lacks is empty there.
    """
    matches = {i: _HEADING.fullmatch(text) for i, text in enumerate(grid.header) if text}
    runs: dict[str, dict[str, int]] = {}
    for i, match in matches.items():
        if match is None or i >= grid.cells.shape[1]:
            return None
        if runs.setdefault(match[2], {}).setdefault(match[1], i) != i:
            return None
    if len(runs) < 2:
        return None
    names, parts = list(dict.fromkeys(name for run in runs.values() for name in run)), []
    for number, run in runs.items():
        cells = grid.cells[list(run.values())].set_axis(list(run), axis=1)
        cells = cells.loc[: cells.last_valid_index()] if cells.notna().any(axis=None) else cells[:0]
        parts.append(cells.reindex(columns=names).assign(**{TRAJECTORY: number}))
    cells = pd.concat(parts).set_axis(range(len(names) + 1), axis=1)
    return replace(grid, header=[*names, TRAJECTORY], cells=cells, units=())
