"""Results as tables, under our own names for the coordinates."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd

from ..data import KINDS, coordinate_names, reading_names
from ..errors import DataError

if TYPE_CHECKING:
    from ..dynamics import Rollout, Simulation
    from ..posterior import Predictor

_Model = TypeVar("_Model", bound="Predictor")


def chosen_member(model: _Model, at: Mapping[str, float] | list[float] | None) -> _Model:
    """The system of a family that ``--at`` names; any other model as it is."""
    if at is not None:
        return model.at(at)
    if getattr(model, "parameter_names", ()) and model.parameter_values is None:
        example = ",".join(f"{name}=..." for name in model.parameter_names)
        raise DataError(f"this model is a family of systems; choose one with --at {example}")
    return model


def column_names(width: int, has_velocities: bool) -> list[str]:
    names = coordinate_names(width)
    return [name.replace("p", "v") if has_velocities else name for name in names]


def path_table(result: "Rollout", has_velocities: bool) -> pd.DataFrame:
    """The times, the mean path, and the 90% band if there are draws."""
    return _table(result, column_names(result.mean.shape[1], has_velocities))


def simulation_table(result: "Simulation", is_modal: bool) -> pd.DataFrame:
    """The readings, and the states as in ``path_table``. Modes keep their own names."""
    count = 1 + max(place for _, place in result.sensors)
    ours = coordinate_names(2 * count)[:count]
    names = [reading_names(ours, [KINDS.index(kind)])[place] for kind, place in result.sensors]
    readings = _table(result.readings, names)
    if is_modal:
        first = readings
        second = _table(result, list(result.coordinate_names))
    else:
        first = path_table(result, has_velocities=True)
        second = readings
    return first.join(second[[name for name in second if name not in first]])


def _table(result: "Rollout", names: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(np.column_stack([result.t, result.mean]), columns=["t", *names])
    if len(result.samples) > 1:
        for end, values in zip(("lower", "upper"), result.band(0.9), strict=True):
            table[[f"{name}_{end}" for name in names]] = values
    return table
