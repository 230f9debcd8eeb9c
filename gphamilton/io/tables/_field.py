"""Tables of states with the field or the energy there, and any known errors and parameters."""

import numpy as np

from ...data import ENERGY, Array, FieldData, coordinate_names, has_field
from ...errors import DataError, warn
from ._columns import Table


def read_field(table: Table, parameters: list[str], parameter_names: tuple[str, ...]) -> FieldData:
    """``parameters`` are the roles of those columns."""
    rates = ["d" + name for name in table.coordinates]
    has_energies = ENERGY in table.roles
    if has_energies and not set(rates) & set(table.roles):
        rates = []
    measured = rates + [ENERGY] * has_energies
    table.require(columns := [*table.coordinates, *measured])
    table.drop_empty_rows(columns)
    width, ours = len(table.coordinates), coordinate_names(len(table.coordinates))
    numbers = table.numbers([*table.coordinates, *parameters], measured)
    Z, family, X, energies = np.hsplit(numbers, np.cumsum([width, len(parameters), len(rates)]))
    if np.isnan(X).all() and np.isnan(energies).all():
        raise DataError(f"{table.path} holds no observation: {', '.join(measured)} are all empty")
    field_std, energy_std = (
        _errors(table, rates, X),
        _errors(table, measured[len(rates) :], energies),
    )
    names = [*ours, *(f"d{name}" for name in ours if rates), *measured[len(rates) :]]
    data = FieldData(
        Z,
        X if rates else None,  # type: ignore[arg-type]
        table.names,
        table.notes(),
        table.degrees(table.coordinates),
        units=table.units(columns, names) | _units(table, parameters, parameter_names),
        energies=energies if has_energies else None,
        field_std=field_std,
        energy_std=energy_std,
        parameters=family if parameters else None,
        parameter_names=parameter_names,
    )
    if data.unobserved and has_field(data):
        warn(
            f"{table.path}: {data.unobserved} of {X.size} field cells are empty, "
            "and count as unobserved"
        )
    return data


def _errors(table: Table, roles: list[str], values: Array) -> Array | None:
    """The known errors of these columns, with zero for one that has none; None if none has."""
    places = [i for i, role in enumerate(roles) if f"{role}_std" in table.roles]
    if not places:
        return None
    own = [f"{roles[i]}_std" for i in places]
    for i, role in zip(places, own, strict=True):
        if table.unit(role) not in ("", unit := table.unit(roles[i])):
            raise DataError(
                f"{table.path}: {role} is in {table.unit(role)}, but {roles[i]} in "
                f"{unit or 'no stated unit'}; give both in one unit"
            )
    given = table.numbers([], own)
    table.refuse(np.isnan(given) & np.isfinite(values[:, places]), own, "is empty")
    table.refuse(given < 0, own, "is negative")
    errors = np.zeros(values.shape)
    errors[:, places] = given
    return errors


def _units(table: Table, roles: list[str], names: tuple[str, ...]) -> dict[str, str]:
    return {
        name: unit for role, name in zip(roles, names, strict=True) if (unit := table.unit(role))
    }
