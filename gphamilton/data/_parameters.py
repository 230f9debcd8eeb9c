"""Parameters of a family of systems: inputs of H that have no equation of their own."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import DataError
from ._arrays import Array, as_array, refuse
from ._units import split_unit


def as_parameters(
    value: Any, names: Sequence[str], count: int, coordinates: Sequence[str]
) -> tuple[Array | None, tuple[str, ...]]:
    """A finite table [count, k] and its names, from an array, a data frame, a series or a mapping.

    One number, or one row, holds for all the states.
    """
    if value is None:
        return None, ()
    if hasattr(value, "to_frame") and isinstance(value.name, str):
        value = value.to_frame()
    if isinstance(value, Mapping) or hasattr(value, "columns"):
        columns = [_table(column, count) for _, column in value.items()]
        if all(isinstance(key, str) for key in value):
            names = list(value)
        value = np.hstack(columns) if columns else np.empty((count, 0))
    table = _table(value, count)
    refuse(~np.isfinite(table), table, "parameters", "they must be finite")
    width = table.shape[1]
    ours = ["parameter"] if width == 1 else [f"parameter{j + 1}" for j in range(width)]
    names = tuple(map(str, names or ours))
    if len(set(names) - set(coordinates)) != width or len(names) != width:
        raise DataError(
            f"the {width} parameters need as many names, which differ from each other and from the "
            f"coordinates'; got {', '.join(names)}"
        )
    return table, names


def parameter_values(given: Any, names: Sequence[str]) -> Array:
    """One finite value for each of the parameters ``names``: given in their order, or by name."""
    if not names:
        raise DataError("this model has no parameters; give them in FieldData(..., parameters=)")
    if hasattr(given, "keys"):
        bare = [split_unit(name)[0] for name in names]
        found = {names[bare.index(key)] if key in bare else key: given[key] for key in given.keys()}  # noqa: SIM118
        if set(found) != set(names):
            listed = ", ".join(map(str, found)) or "none"
            raise DataError(f"the parameters are {', '.join(names)}; got {listed}")
        given = [found[name] for name in names]
    values = as_array(given, "the parameters").ravel()
    if len(values) != len(names) or not np.isfinite(values).all():
        raise DataError(f"pass one finite number for each of {', '.join(names)}, got {given!r}")
    return values


def describe_parameters(names: Sequence[str], values: Array) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in zip(names, values, strict=True))


def no_member(names: Sequence[str]) -> DataError:
    """The error for asking a whole family what only one of its systems can answer."""
    example = ", ".join(f"{split_unit(name)[0]}=..." for name in names)
    return DataError(
        f"this model is a family of systems that vary in {', '.join(names)}; choose one with "
        f"model.at({example})"
    )


def _table(value: Any, count: int) -> Array:
    given = as_array(value, "parameters")
    table = given.reshape(-1, 1) if given.ndim < 2 else given
    if table.ndim != 2 or len(table) not in (1, count) or not table.size:
        raise DataError(
            f"parameters must have a row for each of the {count} states, got shape {given.shape}"
        )
    return np.repeat(table, count // len(table), axis=0)
