"""``gphamilton predict``."""

from argparse import Namespace

import numpy as np
import pandas as pd

import gphamilton as gh

from .._conversion import in_model_units
from .._names import coordinate_names
from ..io.tables import read_states
from ._arguments import table_options
from ._output import claim, write_table
from ._quiet import start_tensorflow
from ._tables import column_names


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
    if not is_ridge:
        own = dict(zip(coordinate_names(width), model.coordinate_names, strict=True))
        units = {ours: model.units[name] for ours, name in own.items() if name in model.units}
        like = gh.Trajectories((), model.coordinate_names, units=units)
        given = in_model_units(given, (), like)
    ((_, states),) = given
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
