"""``read_table``: measurements from a file. What it accepts is listed in docs/your-data.md."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._support.types import Columns, FilePath
from ...data import (
    ENERGY,
    TIME,
    Array,
    FieldData,
    Recording,
    Trajectories,
    as_choice,
    as_trajectories,
    coordinate_names,
    is_rate,
    seconds_in,
)
from ...errors import DataError
from ._columns import Table
from ._field import read_field
from ._positions import holds_recordings, read_recordings, rig_columns
from ._timeline import TimeOptions, read_series


def read_table(
    path: FilePath,
    *,
    columns: Columns | None = None,
    kind: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    dt: float | None = None,
    date_order: str | None = None,
    time_format: str | None = None,
    clock_period: float | None = None,
    parameters: str | Sequence[str | int] = (),
) -> FieldData | Trajectories | list[Recording]:
    """Reads measurements from text, LabVIEW's .lvm, .xlsx, .npy, .npz, .mat, HDF5 or UFF.

    With the columns ``q,p,dq,dp`` (or ``q1,q2,p1,p2,dq1,...``) the result unpacks as ``Z, X``. An
    empty field cell is an unobserved component, and a warning gives their number. Beside those or
    in their place may stand ``energy``, and known errors are ``dq_std`` and so on. With ``t,q,p``
    and an optional ``trajectory`` it is a list of ``(t, states)``. With positions but no momenta,
    as in ``t,q1,q2``, it is a list of ``Recording``; velocities are ``v1,v2`` and inputs ``u`` or
    ``u1,u2``. Velocities or accelerations ``a1,a2`` may also stand alone; beside positions,
    accelerations count only if ``columns`` names them. The result's ``notes`` count every row and
    column that was left out, and its ``units`` are those of the headings.

    :param columns: for other names: a mapping such as ``{"q": "angle", "p": 2}`` to names in the
        file or positions from zero, or a list that names every column, with ``"_"`` to skip one.
        ``{"u": "_"}`` says that there is no such column.
    :param kind: ``"field"``, ``"trajectories"`` or ``"recordings"``, where the columns leave it
        open.
    :param decimal: ``"."`` or ``","``, for a file in which ``1,234`` could be either.
    :param sheet: for a workbook with several tables.
    :param dt: the time from row to row, in place of a column of times.
    :param date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``, for dates such as 05/06/2024.
    :param time_format: ``"%H:%M"`` or ``"%M:%S"`` for times such as 12:30, or any other format of
        ``strptime``; for numbers ``"days"``, as Excel counts dates, or ``"plain"``.
    :param clock_period: the time after which the clock goes back to its start.
    :param parameters: for a field, the columns in which a family of systems differs, by name or
        position.

    >>> np.savetxt("lab.csv", np.c_[t, q, u], delimiter=",", header="t,q,u", comments="")
    >>> gh.read_table("lab.csv")
    [Recording(300 samples of q, 1 input)]
    """
    options = TimeOptions(dt, date_order, time_format, clock_period)
    table = Table(path, columns, decimal, sheet)
    if table.grid.clock and dt is None and seconds_in(table.unit(TIME)) is None:
        start, dt = table.grid.clock
        options = replace(options, dt=dt, start=start)
    family = table.claim_parameters(_listed(parameters))
    rates = ["d" + name for name in table.coordinates]
    if kind is None and ENERGY in table.roles and TIME not in table.roles and dt is None:
        kind = "field"
    elif kind is None and holds_recordings(table):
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
    if as_choice(kind, "kind", ("field", "trajectories", "recordings")) != "field" and family[0]:
        raise DataError(f"parameters are for a field, but {path} holds {kind}")
    if kind == "recordings":
        return read_recordings(table, options)
    if kind == "field" and dt is not None:
        raise DataError(f"{path} holds a field, which has no use for dt= (--dt)")
    return read_field(table, *family) if kind == "field" else _trajectories(table, options)


def read_states(
    path: FilePath,
    *,
    columns: Columns | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Trajectories:
    """The states in a table, as one item with their rows for times. Other columns are ignored."""
    table = Table(path, columns, decimal, sheet)
    roles = list(table.coordinates)
    if holds_recordings(table) and all((kinds := rig_columns(table))[0]) and any(kinds[1]):
        roles = [*kinds[0], *(v or "v" + q[1:] for q, v in zip(*kinds[:2], strict=True))]
    states = table.numbers(roles)
    ours = coordinate_names(len(roles))
    items = ((np.arange(len(states)), states),)
    return Trajectories(items, table.labels(roles, ours), units=table.units(roles, ours))


def read_parameters(
    path: FilePath,
    names: Sequence[str],
    *,
    columns: Columns | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Array:
    """The columns of these names, beside the rows of ``read_states``."""
    table = Table(path, columns, decimal, sheet)
    return table.numbers(table.claim_parameters(names)[0])


def _listed(parameters: str | Sequence[str | int]) -> list[str | int]:
    if isinstance(parameters, str):
        return [name.strip() for name in parameters.split(",") if name.strip()]
    return list(parameters)


def _trajectories(table: Table, options: TimeOptions) -> Trajectories:
    roles = list(table.coordinates)
    table.require(roles if options.dt is not None else [TIME, *roles])
    series = read_series(table, roles, options)
    if all(np.isfinite(series.values[rows]).any(axis=1).sum() < 2 for rows in series.groups):
        raise DataError(f"{table.path}, line {table.lines[0]}: a trajectory needs 2 samples")
    items = tuple((series.t[rows], series.values[rows]) for rows in series.groups)
    units = table.units(roles, coordinate_names(len(roles)))
    units = {TIME: series.unit} | units if series.unit else units
    return as_trajectories(
        Trajectories(items, table.names, table.notes(), table.degrees(roles), units=units)
    )
