"""``gphamilton predict``."""

from argparse import Namespace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import gphamilton as gh

from ..data import Array, in_model_units, positions_and_velocities
from ..io.tables import read_states
from ._arguments import table_options
from ._output import claim, write_table
from ._quiet import start_tensorflow
from ._tables import column_names

if TYPE_CHECKING:
    from ..posterior import Predictor


def run(arguments: Namespace) -> None:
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
    outputs = ["energy", *(f"d{name}" for name in names)]
    table = pd.DataFrame(states, columns=names)
    energy = model.predict_energy(states, arguments.reference)
    if is_ridge:
        table[outputs] = np.column_stack([energy, model.predict(states)])
    else:
        mean, variance = map(np.hstack, zip(energy, model.predict_field(states), strict=True))
        for i, name in enumerate(outputs):
            table[name] = mean[:, i]
            table[f"{name}_std"] = np.sqrt(variance[:, i])
    write_table(arguments.output, table)


def _in_units_of(model: "Predictor", given: gh.Trajectories, has_velocities: bool) -> Array:
    """The states, in the model's units and order of columns."""
    from ..gp import leading

    if has_velocities:
        return positions_and_velocities(given, model.coordinate_names, model.units)
    return in_model_units(given, (), leading(model).data)[0][1]
