"""Fields and energies that were measured at some states."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.types import Document
from ..errors import DataError
from ._arrays import Array, as_array, as_rows, as_states, refuse, sample_rows
from ._frames import as_numbers, formula
from ._matching import own_headings
from ._parameters import as_parameters
from ._roles import ENERGY, coordinate_names, counted
from ._units import split_unit

EXTRAS = ("energies", "field_std", "energy_std", "parameters")  # what a pair (Z, X) lacks


@dataclass(frozen=True, eq=False)
class FieldData:
    """States ``Z`` [N, D] and the field ``X`` [N, D] measured there. Unpacks as ``Z, X``.

    A NaN is a value that was not observed. The arrays are checked, copied and read-only.

    :param names: labels for the D coordinates; by default a data frame's headings, or ours.
    :param energies: [N], values of H up to one unknown constant. Beside them ``X`` may be None.
    :param field_std: known standard deviations that broadcast to ``X``. The fitted noise adds to
        them.
    :param energy_std: the same for ``energies``.
    :param parameters: [N, k], inputs of H that have no equation of their own, such as a length or
        a voltage. A data frame or a mapping gives the ``parameter_names`` too.

    ``notes`` say what was dropped or converted, and ``degrees`` which coordinates a file gave in
    degrees. ``units`` are those that it gave, by our names for the columns, as in ``{"q1": "mm"}``.
    The data of a model of ``Frames`` have their atomic ``numbers``.

    >>> gh.FieldData(Z, X, ("angle", "momentum"), energies=system.hamiltonian(Z), field_std=0.05)
    FieldData(40 states of angle, momentum; 40 energies; known errors)
    """

    Z: Array
    X: Array = None  # type: ignore[assignment]
    names: tuple[str, ...] = None  # type: ignore[assignment]
    notes: tuple[str, ...] = ()
    degrees: tuple[int, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    energies: Array | None = field(default=None, kw_only=True)
    field_std: Array | None = field(default=None, kw_only=True)
    energy_std: Array | None = field(default=None, kw_only=True)
    parameters: Array | None = field(default=None, kw_only=True)
    parameter_names: tuple[str, ...] = field(default=(), kw_only=True)
    numbers: tuple[int, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        Z = as_states(self.Z, "Z")
        X = _field(self.X, Z)
        energies = _energies(self.energies, len(Z))
        if np.isnan(X).all() and (energies is None or np.isfinite(energies).sum() < 2):
            raise DataError(
                "X holds no observation: every entry is NaN. Without a field, at least two "
                "energies are needed, since only their differences count"
            )
        names = _names(self.names, self.Z, Z.shape[1])
        parameters, parameter_names = as_parameters(
            self.parameters, self.parameter_names, len(Z), names
        )
        arrays = {
            "Z": Z,
            "X": X,
            "energies": energies,
            "field_std": _errors(self.field_std, "field_std", X, "X"),
            "energy_std": _errors(self.energy_std, "energy_std", energies, "energies"),
            "parameters": parameters,
        }
        if energies is not None and np.isnan(energies).all():
            arrays["energies"] = arrays["energy_std"] = None
        for array in arrays.values():
            if array is not None:
                array.flags.writeable = False
        vars(self).update(arrays, names=names, parameter_names=parameter_names)
        if len(self.numbers):
            vars(self)["numbers"] = _numbers(self)

    def __iter__(self) -> Iterator[Array]:
        return iter((self.Z, self.X))

    def __getitem__(self, index: int) -> Array:
        return (self.Z, self.X)[index]

    def __repr__(self) -> str:
        return f"FieldData({describe_fields(self)})"

    @property
    def unobserved(self) -> int:
        """The number of NaNs in ``X``."""
        return int(np.isnan(self.X).sum())


FieldsLike = FieldData | Sequence[ArrayLike]  # a pair (Z, X)


def as_field_data(data: object, width: int | None = None) -> FieldData:
    """Checked observations from a pair ``(Z, X)``. A ``FieldData`` has been checked already."""
    if not isinstance(data, FieldData | tuple | list) or len(tuple(data)) != 2:
        size = f" of length {len(data)}" if hasattr(data, "__len__") else ""
        raise DataError(
            f"data must be a pair (Z, X) of states and fields, got {type(data).__name__}{size}"
        )
    if not isinstance(data, FieldData):
        return FieldData(as_states(data[0], "Z", width), as_array(data[1], "X"))
    if width is not None:
        as_rows(data.Z, "Z", width)
    return data


def describe_fields(data: FieldData) -> str:
    parts = [f"{len(data.Z)} states of {', '.join(data.names)}"]
    if data.numbers:
        parts = [f"{counted(len(data.Z), 'frame')} of {formula(data.numbers)}"]
    if not has_field(data):
        parts.append("no field")
    elif data.unobserved:
        parts.append(f"{data.unobserved} field components unobserved")
    if data.energies is not None:
        parts.append(counted(int(np.isfinite(data.energies).sum()), "energy", "energies"))
    if data.field_std is not None or data.energy_std is not None:
        parts.append("known errors")
    if data.parameter_names:
        parts.append(f"varying in {', '.join(data.parameter_names)}")
    return "; ".join(parts)


def has_field(data: FieldData) -> bool:
    return data.unobserved < data.X.size


def inputs_of(data: FieldData) -> Array:
    """All that H depends on, [N, D + k]: the states, and then the parameters."""
    return data.Z if data.parameters is None else np.hstack([data.Z, data.parameters])


def measurements(data: FieldData) -> Array:
    """A row for each state: the field, and then the energy if the data have any."""
    return data.X if data.energies is None else np.column_stack([data.X, data.energies])


def measurement_names(data: FieldData) -> tuple[str, ...]:
    """The names of the columns of ``measurements``. A field's are those of the coordinates."""
    return data.names if data.energies is None else (*data.names, ENERGY)


def column_labels(names: Sequence[str]) -> list[str]:
    """What a table would call a field in these coordinates, and then the energy."""
    return [*(f"d{split_unit(name)[0]}" for name in names), ENERGY]


def known_variances(data: FieldData) -> Array:
    """The squares of the known errors, shaped like ``measurements``."""
    width = len(data.names)
    variances = np.zeros((len(data.Z), len(measurement_names(data))))
    if data.field_std is not None:
        variances[:, :width] = data.field_std**2
    if data.energy_std is not None:
        variances[:, width] = data.energy_std**2
    return variances


def observed_count(data: FieldData) -> int:
    return int(np.isfinite(measurements(data)).sum())


def without(data: FieldData, hidden: Array) -> FieldData:
    """The data with NaN for those ``measurements`` that ``hidden`` marks."""
    table = np.where(hidden, np.nan, measurements(data))
    X, energies = np.hsplit(table, [len(data.names)])
    return unchecked(data, X=X, energies=None if data.energies is None else energies[:, 0])


def rows_of(data: FieldData, rows: slice | Array) -> FieldData:
    """Some of the states, with all that belongs to them."""
    arrays = {name: getattr(data, name) for name in ("Z", "X", *EXTRAS)}
    return unchecked(data, **{k: array[rows] for k, array in arrays.items() if array is not None})


def unchecked(data: FieldData, **changes: object) -> FieldData:
    """``dataclasses.replace`` for parts of checked data, which need not hold any observation."""
    other = copy.copy(data)
    vars(other).update(changes)
    return other


def subsample(data: FieldData, count: int) -> FieldData:
    """At most ``count`` of the states, as in ``sample_rows``."""
    return rows_of(data, sample_rows(len(data.Z), count))


def stacked(parts: list[FieldData]) -> FieldData:
    """All the observations, under the names of the first part. An energy that a part lacks is
    unobserved, and a known error zero."""
    arrays: Document = {}
    for name in ("Z", "X", *EXTRAS):
        own = [getattr(part, name) for part in parts]
        if shapes := [array.shape[1:] for array in own if array is not None]:
            absent = np.nan if name == "energies" else 0.0
            arrays[name] = np.concatenate(
                [
                    np.full((len(part.Z), *shapes[0]), absent) if array is None else array
                    for part, array in zip(parts, own, strict=True)
                ]
            )
    return replace(parts[0], **arrays)


def fields_from(saved: Document) -> FieldData:
    """The checked inverse of ``dataclasses.asdict``."""
    names = *EXTRAS, "parameter_names", "numbers"
    extras = {name: saved[name] for name in names if name in saved}
    return FieldData(saved["Z"], saved["X"], **labels_from(saved), **extras)


def labels_from(saved: Document) -> Document:
    """The ``names``, ``notes`` and ``units`` of saved data."""
    texts = {key: tuple(map(str, saved.get(key, ()))) for key in ("names", "notes")}
    return texts | {"units": {name: str(unit) for name, unit in saved.get("units", {}).items()}}


def _field(value: ArrayLike | None, Z: Array) -> Array:
    X = np.full(Z.shape, np.nan) if value is None else as_rows(value, "X", None)
    if X.shape != Z.shape:
        raise DataError(f"Z has shape {Z.shape} but X has shape {X.shape}; they must be equal")
    refuse(np.isinf(X), X, "X", "use NaN for a component that was not observed")
    return X


def _energies(value: ArrayLike | None, count: int) -> Array | None:
    if value is None:
        return None
    given = as_array(value, "energies")
    if given.size != count or given.shape[1:] not in ((), (1,)):
        raise DataError(
            f"energies must have one value for each of the {count} states, got shape {given.shape}"
        )
    column = given.reshape(count, 1)
    refuse(np.isinf(column), column, "energies", "use NaN for one that was not observed")
    return column[:, 0]


def _errors(value: Any, name: str, measured: Array | None, of: str) -> Array | None:
    """Known standard deviations in the shape of what was ``measured``. Where that is NaN, theirs
    may be too, and is then zero."""
    if value is None:
        return None
    if measured is None:
        raise DataError(f"{name} is given, but there are no {of}")
    if hasattr(value, "columns"):  # dq_std and dp_std are put in order as dq and dp are
        value = value.rename(columns=lambda heading: str(heading).removesuffix("_std"))
    given = as_array(value, name)
    try:
        errors = np.broadcast_to(
            given[:, 0] if given.ndim > measured.ndim else given, measured.shape
        )
    except ValueError:
        errors = None
    if errors is None or given.size > measured.size:
        cure = f"; for one error a state pass {name}[:, None]" * (given.shape == (len(measured),))
        raise DataError(
            f"{name} has shape {given.shape}, which does not broadcast to {of}, of shape "
            f"{measured.shape}{cure}"
        )
    errors = np.where(np.isnan(measured) & np.isnan(errors), 0.0, errors)
    table = errors.reshape(len(errors), -1)
    is_valid = np.isfinite(table) & (table >= 0)
    refuse(~is_valid, table, name, "a standard deviation is finite and not negative")
    return errors


def _names(given: Sequence[str] | None, Z: object, width: int) -> tuple[str, ...]:
    if given is None:
        return own_headings(Z) or coordinate_names(width)
    names = tuple(map(str, given))
    if len(names) != width:
        raise DataError(f"names must be {width} labels, one for each column of Z, got {given!r}")
    return names


def _numbers(data: FieldData) -> tuple[int, ...]:
    numbers = as_numbers(data.numbers)
    if 3 * len(numbers) != data.Z.shape[1]:
        raise DataError(f"{len(numbers)} atoms do not have {data.Z.shape[1]} coordinates")
    for name in EXTRAS:
        if name != "energies" and getattr(data, name) is not None:
            raise DataError(f"a molecule's frames take no {name}")
    return tuple(numbers.tolist())
