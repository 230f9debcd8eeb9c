"""``gphamilton predict``."""

from argparse import Namespace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import gphamilton as gh

from ..data import Array, in_model_units, positions_and_velocities
from ..io.tables import read_parameters, read_states
from . import _molecule
from ._arguments import table_options
from ._output import claim, write_table
from ._quiet import start_tensorflow
from ._tables import column_names

if TYPE_CHECKING:
    from ..posterior import Predictor


def run(arguments: Namespace) -> None:
    if _molecule.is_of_frames(arguments, arguments.states):
        return _molecule.predict(arguments)
    given = read_states(arguments.states, **table_options(arguments))
    claim([arguments.output], arguments.overwrite)
    start_tensorflow()
    from ..posterior import traits_of

    model = gh.load(arguments.model)
    is_ridge = isinstance(model, gh.HamiltonianRidge)
    width = model.n_features_in_ if is_ridge else model.states.shape[1]
    has_velocities = not is_ridge and traits_of(model).has_mechanics
    names = column_names(width, has_velocities)
    if len(given.names) != len(names):
        raise gh.DataError(
            f"{arguments.states} has {len(given.names)} coordinates, "
            f"but the model's are {', '.join(names)}"
        )
    states = given[0][1] if is_ridge else _in_units_of(model, given, has_velocities)
    table = pd.DataFrame(states, columns=names)
    model = model if arguments.at is None else model.at(arguments.at)
    parts = [(np.arange(len(states)), model)]
    if model.parameter_names and model.parameter_values is None:
        own = read_parameters(arguments.states, model.parameter_names, **table_options(arguments))
        table[list(model.parameter_names)] = own
        distinct, labels = np.unique(own, axis=0, return_inverse=True)
        parts = [(np.flatnonzero(labels == i), model.at(at)) for i, at in enumerate(distinct)]
    found = [
        _predicted(each, states[rows], names, arguments.reference).set_axis(rows)
        for rows, each in parts
    ]
    write_table(arguments.output, table.join(pd.concat(found)))


def _predicted(
    model: "Predictor | gh.HamiltonianRidge",
    states: Array,
    names: list[str],
    reference: list[float] | None,
) -> pd.DataFrame:
    """The table of predictions. With no reference, measured energies give the level."""
    outputs = ["energy", *(f"d{name}" for name in names)]
    if isinstance(model, gh.HamiltonianRidge):
        means = [model.predict_energy(states, reference), model.predict(states)]
        return pd.DataFrame(np.column_stack(means), columns=outputs)
    has_level = (
        reference is None and getattr(getattr(model, "data", None), "energies", None) is not None
    )
    energy = model.predict_f(states) if has_level else model.predict_energy(states, reference)
    mean, variance = map(np.hstack, zip(energy, model.predict_field(states), strict=True))
    table: dict[str, Array] = {}
    for i, name in enumerate(outputs):
        table |= {name: mean[:, i], f"{name}_std": np.sqrt(variance[:, i])}
    return pd.DataFrame(table)


def _in_units_of(model: "Predictor", given: gh.Trajectories, has_velocities: bool) -> Array:
    """The states, in the model's units and order of columns."""
    from ..gp import leading

    if has_velocities:
        return positions_and_velocities(given, model.coordinate_names, model.units)
    return in_model_units(given, (), leading(model).data)[0][1]
