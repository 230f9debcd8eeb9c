"""Tables of a rig: positions, velocities or accelerations, with any inputs, but no momenta."""

import re

import numpy as np

from ...data import KINDS, TIME, Recording, coordinate_names, input_names, reading_names
from ...errors import DataError
from ._columns import Table
from ._roles import HOW
from ._timeline import TimeOptions, read_series

_NUMBERED = re.compile(r"(d?[a-z])([0-9]*)")


def holds_recordings(table: Table) -> bool:
    letters = _letters(table)
    is_read = "q" in letters or (bool(letters & {"v", "a"}) and not letters & {"dq", "z", "dz"})
    return is_read and not letters & {"p", "dp"}


def rig_columns(table: Table) -> tuple[list[str], ...]:
    """The roles of each coordinate's position, velocity and acceleration, with "" for none; and
    those of the inputs."""
    letters = _letters(table)
    # Beside positions, a velocity that belongs to none of them is ignored.
    leading = "va" if "q" not in letters and letters & {"v", "a"} else "qa"
    numbers = _numbers(table, leading) or [""]
    q, v, a = (
        [next((s + n for s in spellings if s + n in table.roles), "") for n in numbers]
        for spellings in (["q"], ["v", "dq"], ["a"])
    )
    first = next((letter for letter in leading if letter in letters), "q")
    found = [
        own or (rate if "q" not in letters else "") or last
        for own, rate, last in zip(q, v, a, strict=True)
    ]
    table.require([role or first + n for role, n in zip(found, numbers, strict=True)])
    return q, v, a, ["u" + number for number in _numbers(table, "u")]


def read_recordings(table: Table, options: TimeOptions) -> list[Recording]:
    *kinds, inputs = rig_columns(table)
    if options.dt is None and TIME not in table.roles:
        first = next(kind for kind, roles in zip(KINDS, kinds, strict=True) if any(roles))
        raise DataError(
            f"{table.path} has {first} but no column p and no times; it has {table.listed}. For a "
            f"recording pass {table.advice}"
        )
    readings = [role for roles in kinds for role in roles]
    wanted = [*filter(None, readings), *inputs]
    d = len(kinds[0])
    series = read_series(table, wanted, options)
    values = series.values
    columns = dict(zip(wanted, values.T, strict=True)) | {"": np.full(len(values), np.nan)}
    blocks = {
        kind: np.column_stack([columns[role] for role in roles])
        for kind, roles in zip((*KINDS, "inputs"), (*kinds, inputs), strict=True)
        if any(roles)
    }
    lowest = [next(filter(None, roles)) for roles in zip(*kinds, strict=True)]
    names = table.labels(lowest, coordinate_names(2 * d)[:d])
    ours = reading_names(coordinate_names(2 * d)[:d], range(len(KINDS))) + input_names(len(inputs))
    units = {TIME: series.unit} | table.units([*readings, *inputs], ours)
    labels = table.notes(), table.degrees(readings), table.labels(inputs, input_names(len(inputs)))
    recordings = []
    for rows in series.groups:
        arrays = {kind: block[rows] for kind, block in blocks.items()}
        recordings.append(own := Recording(series.t[rows], names=names, units=units, **arrays))
        own.notes, own.degrees, own.input_headings = labels
    return recordings


def _letters(table: Table) -> set[str]:
    return {role.rstrip("0123456789") for role in table.roles}


def _numbers(table: Table, letters: str) -> list[str]:
    """What follows these letters in the roles: nothing, or 1, 2, or 0, 1. Any gap is filled, so
    that it shows."""
    matches = [
        m for role in table.roles if (m := _NUMBERED.fullmatch(role)) and m[1] in set(letters)
    ]
    found = {match[2] for match in matches}
    if "" in found and len(found) > 1:
        bare = next(match[1] for match in matches if not match[2])
        raise DataError(f"{table.path} has both a column {bare} and numbered ones; {HOW}")
    if not found or "" in found:
        return list(found)
    first = 0 if "0" in found else 1
    return [str(i) for i in range(first, first + len(found))]
