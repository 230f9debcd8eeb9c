"""The log marginal likelihood over one or two hyperparameters."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._support.limits import check_grid
from .._support.parallel import run_tasks
from .._support.progress import progress_bar
from .._support.types import Executor
from ..data import Array, as_array, as_count
from ..errors import DataError
from ..fitting import FitOptions, Hyperprior, Objective, descend, element_names
from ..gp import EnergyModel, engine_of
from ..prior import Slots
from ._curvature import Curvature, present_point
from .sampling import Label, find_hyperparameter, labels_of

_REACH = 3.5  # a default axis spans this many standard deviations either way,
_FARTHEST = 3.0  # but no more than this many coordinates: a factor of 20


def likelihood_surface(
    model: EnergyModel,
    x: str,
    y: str | None = None,
    *,
    x_values: ArrayLike | None = None,
    y_values: ArrayLike | None = None,
    points: int = 21,
    profile: bool = False,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> xr.DataArray:
    """The log marginal likelihood on a grid, without priors. The model is not changed.

    It is an xarray ``DataArray``, in nats.

    :param x: a name from ``model.summary()``, such as ``"kernel.lengthscales[0]"``; any unique
        ending of one; ``"noise_variance"``; or a name from ``Ensemble.idata``, such as
        ``"lengthscale_q"`` or ``"noise_std"``. So is ``y``.
    :param x_values: in the units of that name; by default ``points`` values around the present one.
    :param profile: False holds the other parameters fixed. True refits them at every point.

    The result has one dimension a parameter, and NaN where the likelihood cannot be computed. The
    attributes ``fitted`` and ``fitted_log_likelihood`` give the model's own point.

    >>> gh.likelihood_surface(model, "noise_variance", points=5).shape
    (5,)
    """
    engine = engine_of(model)
    objective = replace(engine.objective(), hyperprior=Hyperprior(Slots()))
    names = [name for slot in engine.slots.all for name in element_names(slot)]
    asked, shown = {}, {}
    for name, given in [(x, x_values), (y, y_values)][: 1 + (y is not None)]:
        place, label = find_hyperparameter(name, names, labels_of(model))
        asked[place], shown[place] = None if given is None else _natural(given, label), label
    if y is not None and len(asked) == 1:
        raise DataError(f"x and y both name {names[next(iter(asked))]}")
    if y is None and y_values is not None:
        raise DataError("y_values needs a parameter y")
    points = as_count(points, "points", 2)
    check_grid(math.prod(points if v is None else np.size(v) for v in asked.values()))
    axes = _axes(objective, asked, names, points, profile)

    places = list(asked)
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    lines = grid.reshape(-1, *grid.shape[-2:])
    values = []
    with progress_bar(progress, "Likelihood", lines[..., 0].size, "points") as bar:
        for line in run_tasks(executor, partial(_along, objective, places, profile), lines):
            values.append(line)
            bar.update(len(line))
    space = objective.space
    return xr.DataArray(
        np.reshape(values, grid.shape[:-1]),
        coords=[
            (own.name, own.shown(axis)) for own, axis in zip(shown.values(), axes, strict=True)
        ],
        name="log_likelihood",
        attrs={
            "kind": "profile" if profile else "slice",
            "fitted": np.array([own.shown(space.base[place]) for place, own in shown.items()]),
            "fitted_log_likelihood": -objective.value(space.start),
        },
    )


def _natural(values: ArrayLike, label: Label) -> Array:
    """A negative standard deviation stays negative, to be refused as out of range."""
    given = as_array(values, f"the values of {label.name}")
    return np.sign(given) * label.natural(np.abs(given))


def _axes(
    objective: Objective,
    asked: dict[int, Any],
    names: list[str],
    points: int,
    profile: bool,
) -> list[Array]:
    space, axes = objective.space, []
    x, at_floor, at_bound = present_point(objective)
    deviation = np.full(len(x), np.inf)
    if any(values is None for values in asked.values()):
        which = np.flatnonzero(
            ~at_floor & ~at_bound & (profile | np.isin(space.index, list(asked)))
        )
        deviation[which] = np.sqrt(Curvature.of(objective, x, which).covariance.diagonal())
    offsets = np.outer(np.linspace(-1, 1, points), np.minimum(_REACH * deviation, _FARTHEST))
    defaults = dict(zip(space.index, space.values(space.start + offsets).T, strict=True))
    for place, values in asked.items():
        if values is None and place not in defaults:
            raise DataError(f"{names[place]} is not trainable, so its values must be given")
        axis = as_array(
            defaults[place] if values is None else values, f"the values of {names[place]}"
        )
        low, high = space.limits(place)
        if axis.ndim != 1 or not axis.size or not np.all((axis > low) & (axis < high)):
            raise DataError(
                f"the values of {names[place]} must be a list of numbers "
                f"between {low:g} and {high:g}"
            )
        axes.append(axis)
    return axes


def _along(objective: Objective, places: list[int], profile: bool, line: Array) -> Array:
    """Works outwards from the point nearest the model's, each refit starting from its neighbour."""
    space = objective.space
    middle = int(np.argmin(np.abs(line[:, -1] - space.base[places[-1]])))
    values = np.empty(len(line))
    starts: dict[int, Array] = {}
    for i in [*range(middle, len(line)), *reversed(range(middle))]:
        held = replace(objective, space=space.holding(places, line[i]))
        x = starts.get(i - np.sign(i - middle), held.space.start)
        if profile:
            found = descend(held, held, x, FitOptions(maxiter=200))
            starts[i], values[i] = found.x, found.loss
        else:
            values[i] = held.value(x)
    return np.where(np.isfinite(values), -values, np.nan)
