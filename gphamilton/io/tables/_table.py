"""``read_table``: measurements from a file. What it accepts is listed in docs/your-data.md."""

import warnings
from dataclasses import replace

import numpy as np

from ..._names import TIME, is_rate
from ..._types import Columns, FilePath
from ...data import Array, FieldData, as_choice, as_field_data
from ...errors import DataError, GPHamiltonWarning
from ...recordings import Recording
from ...trajectories import Trajectories, as_trajectories
from ._columns import Table
from ._positions import holds_recordings, read_recordings, rig_columns


def read_table(
    path: FilePath,
    *,
    columns: Columns | None = None,
    kind: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    dt: float | None = None,
    date_order: str | None = None,
) -> FieldData | Trajectories | list[Recording]:
    """Reads measurements from delimited text, .xlsx, .npz or .mat.

    With the columns ``q,p,dq,dp`` (or ``q1,q2,p1,p2,dq1,...``) the result unpacks as ``Z, X``. An
    empty field cell is an unobserved component, and a warning gives their number. With ``t,q,p``
    and an optional ``trajectory`` it is a list of ``(t, states)``. With positions but no momenta,
    as in ``t,q1,q2``, it is a list of ``Recording``; velocities are ``v1,v2`` and inputs ``u`` or
    ``u1,u2``. Velocities or accelerations ``a1,a2`` may also stand alone; beside positions,
    accelerations count only if ``columns`` names them. Other columns are ignored.

    :param columns: for other names: a mapping such as ``{"q": "angle", "p": 2}`` to names in the
        file or positions from zero, or a list that names every column, with ``"_"`` to skip one.
    :param kind: ``"field"``, ``"trajectories"`` or ``"recordings"``, where the columns leave it
        open.
    :param decimal: ``"."`` or ``","``, for a file in which ``1,234`` could be either.
    :param sheet: for a workbook with several tables.
    :param dt: the time from row to row, in place of a column of times.
    :param date_order: ``"dmy"`` or ``"mdy"``, for dates such as 05/06/2024.
    """
    table = Table(path, columns, decimal, sheet, date_order)
    rates = ["d" + name for name in table.coordinates]
    if kind is None and holds_recordings(table):
        kind = "recordings"
    elif kind is None:
        has_rates = any(map(is_rate, table.roles))
        if TIME in table.roles and has_rates and not set(rates) <= set(table.roles):
            raise DataError(
                f"{path} has times and only some of {', '.join(rates)}; add the rest, empty if "
                'unobserved, or pass kind="trajectories" (--kind)'
            )
        if TIME not in table.roles and not has_rates and dt is None:
            table.require(
                [*table.coordinates, f"{', '.join(rates)} (for a field) or t (for trajectories)"]
            )
        kind = "field" if has_rates else "trajectories"
    if as_choice(kind, "kind", ("field", "trajectories", "recordings")) == "recordings":
        return read_recordings(table, dt)
    if kind == "field" and dt is not None:
        raise DataError(f"{path} holds a field, which has no use for dt= (--dt)")
    return _field(table, rates) if kind == "field" else _trajectories(table, dt)


def read_states(
    path: FilePath,
    *,
    columns: Columns | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Array:
    """The states [N, D] in a table; any other columns are ignored."""
    table = Table(path, columns, decimal, sheet)
    if holds_recordings(table) and all((roles := rig_columns(table))[0]) and any(roles[1]):
        positions, velocities = roles[:2]
        return table.numbers(
            [*positions, *(v or "v" + q[1:] for q, v in zip(positions, velocities, strict=True))]
        )
    return table.numbers(table.coordinates)


def _field(table: Table, rates: list[str]) -> FieldData:
    Z, X = np.split(table.numbers(table.coordinates, rates), 2, axis=1)
    if np.isnan(X).all():
        raise DataError(f"{table.path} holds no observation: {', '.join(rates)} are all empty")
    data = replace(
        as_field_data((Z, X)),
        names=table.names,
        notes=table.notes(),
        degrees=table.degrees(table.coordinates),
    )
    if data.unobserved:
        message = (
            f"{table.path}: {data.unobserved} of {X.size} field cells are empty, "
            "and count as unobserved"
        )
        warnings.warn(message, GPHamiltonWarning, stacklevel=3)
    return data


def _trajectories(table: Table, dt: float | None) -> Trajectories:
    states = table.numbers(table.numeric_times * (dt is None), table.coordinates)[
        :, -len(table.coordinates) :
    ]
    t, groups = table.times(dt)
    if all(np.isfinite(states[rows]).any(axis=1).sum() < 2 for rows in groups):
        raise DataError(f"{table.path}, line {table.lines[0]}: a trajectory needs 2 samples")
    items = tuple((t[rows], states[rows]) for rows in groups)
    return as_trajectories(
        Trajectories(items, table.names, table.notes(), table.degrees(table.coordinates))
    )
