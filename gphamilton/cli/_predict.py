"""``gphamilton predict``."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import gphamilton as gh

from .._conversion import in_model_units
from .._names import coordinate_names, reading_names
from ..data import Array
from ..io.tables import read_states
from ..recordings import readings_of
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
    model = gh.load(arguments.model)
    is_ridge = isinstance(model, gh.HamiltonianRidge)
    width = model.n_features_in_ if is_ridge else model.states.shape[1]
    names = column_names(width, hasattr(model, "predict_mass"))
    if len(given.names) != len(names):
        raise gh.DataError(
            f"{arguments.states} has {len(given.names)} coordinates, "
            f"but the model's are {', '.join(names)}"
        )
    states = given[0][1] if is_ridge else _in_units_of(model, given)
    outputs = ["energy", *(f"d{name}" for name in names)]
    table = pd.DataFrame(states, columns=names)
    energy = model.predict_energy(states, arguments.reference)
    if is_ridge:
        table[outputs] = np.column_stack([energy, model.predict(states)])
    else:
        mean, variance = map(np.hstack, zip(energy, model.predict_field(states), strict=True))
        for i, name in enumerate(outputs):
            table[name], table[f"{name}_std"] = mean[:, i], np.sqrt(variance[:, i])
    write_table(arguments.output, table)


def _in_units_of(model: "Predictor", given: gh.Trajectories) -> Array:
    """The states, in the model's units and order of columns."""
    from ..gp import leading

    ((rows, states),), names, data = given, model.coordinate_names, leading(model).data
    if not hasattr(model, "predict_mass"):
        return in_model_units(given, (), data)[0][1]
    d, ours = len(names) // 2, coordinate_names(len(names))
    columns = reading_names(ours[:d], (0, 1))

    def recording(
        labels: Sequence[str], keys: Sequence[str], units: Mapping[str, str]
    ) -> gh.Recording:
        own = {column: units.get(key, "") for column, key in zip(columns, keys, strict=True)}
        q, v = np.hsplit(states, 2)
        return gh.Recording(rows, q, velocities=v, names=labels[:d], units=own)

    like = recording(names, names, model.units)
    found = in_model_units(recording(given.names, ours, given.units), (), like)
    return readings_of(found, (0, 1))
