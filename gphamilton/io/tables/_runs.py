"""Runs that stand side by side in a table."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...data import TIME, counted, rig_role, role_of
from ._grid import Grid

_RUN = r"(?P<run>(?:Run|Trial|Data Set)\s*#?\s*[0-9]+|Latest)"
# As PASCO Capstone and Logger Pro head them.
_HEADINGS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (rf"(?P<name>.*\S)\s+{_RUN}", rf"{_RUN}\s*:\s*(?P<name>.*\S)")
]
Runs = dict[str, dict[str, int]]  # for each run, the places of its columns by their names


def stacked_runs(grid: Grid) -> Grid | None:
    """The runs one below the other; None if the table is not of runs.

    A run ends at its last row with any value of its own. A column that a run lacks is empty there,
    and one that belongs to no run is shared by all.
    """
    named = {i: text for i, text in enumerate(grid.header) if text}
    runs = _by_headings(named) or _by_repeats(named)
    places = {i for run in runs.values() for i in run.values()}
    shared = {text: i for i, text in named.items() if i not in places}
    has_own_reading = any(rig_role(name) not in ("", TIME) for name in shared)
    if len(runs) < 2 or has_own_reading or max(named) >= grid.cells.shape[1]:
        return None
    columns = {name: i for run in (shared, *runs.values()) for name, i in run.items()}
    parts = []
    for run in runs.values():
        filled = np.flatnonzero(grid.cells[list(run.values())].notna().any(axis=1))
        own = shared | run
        cells = grid.cells.iloc[: filled.max(initial=-1) + 1][list(own.values())]
        parts.append(cells.set_axis(list(own), axis=1).reindex(columns=list(columns)))
    unnamed = [i for i in grid.cells if i not in named and grid.cells[i].notna().any()]
    notes = [f"{len(runs)} runs stand side by side"]
    if unnamed:
        notes.append(f"{counted(len(unnamed), 'column')} with no heading ignored")
    has_units = len(grid.units) == len(grid.header)
    return replace(
        grid,
        header=list(columns),
        cells=pd.concat(parts).set_axis(range(len(columns)), axis=1),
        units=[grid.units[i] for i in columns.values()] if has_units else (),
        notes=(*grid.notes, *notes),
        runs=np.cumsum([len(part) for part in parts])[:-1],
        restarts=(),
        empty=(),
    )


def _by_headings(named: dict[int, str]) -> Runs:
    runs: Runs = {}
    for i, text in named.items():
        match = next(filter(None, (pattern.fullmatch(text) for pattern in _HEADINGS)), None)
        if match and runs.setdefault(match["run"], {}).setdefault(match["name"], i) != i:
            return {}
    return runs


def _by_repeats(named: dict[int, str]) -> Runs:
    """The same headings again and again, with a time among them, as in ``t,q,t,q``."""
    texts, places = list(named.values()), list(named)
    size = len(set(texts))
    if size < 2 or texts != texts[:size] * (len(texts) // size):
        return {}
    if TIME not in map(role_of, texts):
        return {}
    starts = range(0, len(texts), size)
    return {str(i): dict(zip(texts[:size], places[i:], strict=False)) for i in starts}
