"""The way in: data are checked and converted here, and are trusted from then on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar, cast

from ..errors import DataError
from ._angles import warn_unless_radians
from ._arrays import as_states, by_name
from ._atoms import as_frames, commonest_molecule, fields_of, holds_frames
from ._conversion import in_model_units
from ._fields import EXTRAS, FieldData, as_field_data
from ._frames import Frames, check_atoms
from ._matching import own_headings
from ._recordings import Recording
from ._trajectories import Trajectories

_Data = TypeVar("_Data", bound=FieldData | Trajectories | tuple[Recording, ...])


def admitted(data: _Data, angles: Sequence[int] = ()) -> _Data:
    """Checked data in a model's units. Warns if one of the ``angles`` seems to be in degrees."""
    given: Sequence[Any] = data if isinstance(data, tuple) else [data]
    first = in_model_units(given[0], angles)
    others = [in_model_units(recording, angles, first) for recording in given[1:]]
    converted = (first, *others) if isinstance(data, tuple) else first
    warn_unless_radians(converted, angles)
    return cast(_Data, converted)


def named_fields(data: object, has_momenta: bool) -> FieldData:
    """Field data, as by ``as_field_data``. Coordinates that are not positions and momenta keep the
    headings that their data frame has."""
    _refuse_molecule(data)
    fields = as_field_data(data)
    if fields is data or has_momenta:
        return fields
    return replace(fields, names=own_headings(cast(Sequence[Any], data)[0]) or fields.names)


def molecule_fields(data: Any) -> FieldData | None:
    """The fields of a molecule's frames, or of its model's data; None for anything else."""
    if holds_frames(data):
        return fields_of(data if isinstance(data, Frames) else commonest_molecule(data))
    return data if isinstance(data, FieldData) and data.numbers else None


def _refuse_molecule(data: object) -> None:
    if holds_frames(data) or (isinstance(data, FieldData) and data.numbers):
        raise DataError(
            "a molecule's frames are for fit or HamiltonianGP; HamiltonianRidge.from_gp then gives "
            "its ridge estimator"
        )


def given_fields(Z: Any, X: Any, others: Sequence[Any], like: FieldData | None = None) -> FieldData:
    """Field data from the arguments of a ``fit`` or an ``update``: one ``FieldData``, or the parts
    of one, with the ``others`` in the order of ``EXTRAS``.

    Observations that are to join others ``like`` them get their order of columns and their units.
    """
    extras = {name: own for name, own in zip(EXTRAS, others, strict=True) if own is not None}
    width = None if like is None else len(like.names)
    if like is None or not like.numbers:
        _refuse_molecule(Z)
    elif holds_frames(Z):
        Z = fields_of(as_frames(Z))
        check_atoms(Z.numbers, like.numbers, "frame 0", "the model's molecule")
    if isinstance(Z, FieldData):
        if X is not None or extras:
            raise DataError("pass either one FieldData, or Z, X and the rest of what it holds")
        data = in_model_units(as_field_data(Z, width), (), like)
    elif like is None:
        data = FieldData(as_states(Z), X, **extras)
    else:
        states = as_states(by_name(Z, like.names), "Z", width)
        data = FieldData(states, by_name(X, like.names), like.names, **extras)
    return data if like is None else with_parameters(data, like.parameter_names)


def with_parameters(data: FieldData, wanted: tuple[str, ...]) -> FieldData:
    """The data with these parameters: matched by name, or in order where they came with none."""
    own = data.parameter_names
    is_unnamed = len(own) == len(wanted) and all(name.startswith("parameter") for name in own)
    if set(own) != set(wanted) and not is_unnamed:
        raise DataError(
            f"the parameters of these data are {', '.join(own) or 'none'}, but the model's are "
            f"{', '.join(wanted) or 'none'}"
        )
    if data.parameters is None:
        return data
    order = [own.index(name) for name in wanted] if set(own) == set(wanted) else slice(None)
    return replace(data, parameters=data.parameters[:, order], parameter_names=wanted)
