"""The shapes of modes, as the sensors see them."""

from typing import cast

import numpy as np

from .._types import Seed
from ..data import Array
from ..dynamics import SampledHamiltonian, rig_draws, sample_hamiltonians
from ..gp import leading
from ..gp.mechanical import MechanicalPosterior, RigPredictor
from ..posterior import Predictor, mixture_of


def sensor_names(model: Predictor) -> tuple[str, ...]:
    """Those of a rig's recordings, or else of the positions."""
    if isinstance(model, RigPredictor):
        return leading(model).data[0].names
    names = model.coordinate_names
    return names if len(names) % 2 else names[: len(names) // 2]


def mean_view(model: Predictor) -> Array:
    """[k, D]: how far a change of the state moves each sensor's coordinate."""
    if not isinstance(model, RigPredictor):
        return np.eye(len(sensor_names(model)), len(model.coordinate_names))
    mixture = mixture_of(model)
    views = [_view(cast(MechanicalPosterior, each())) for each in mixture.components]
    return np.tensordot(mixture.weights, views, 1)


def draws_with_views(
    model: Predictor, count: int, seed: Seed, near: Array | None
) -> list[tuple[SampledHamiltonian, Array]]:
    if not isinstance(model, RigPredictor):
        view = mean_view(model)
        return [(h, view) for h in sample_hamiltonians(model, count, seed=seed, near=near)]
    drawn = rig_draws(mixture_of(model), count, np.random.default_rng(seed))
    return [(SampledHamiltonian(each.mean, 2 * each.equation.d), _view(each)) for each in drawn]


def real_shapes(seen: Array, largest: Array) -> Array:
    """[modes, k]: of complex shapes [k, modes], the part in phase with each one's entry
    ``largest``, relative to that entry."""
    modes = np.arange(len(largest))
    with np.errstate(divide="ignore", invalid="ignore"):
        shapes = (seen / seen[largest, modes]).real.T
    shapes[modes, largest] = shapes[modes, largest].round()
    return shapes


def _view(posterior: MechanicalPosterior) -> Array:
    return np.hstack([posterior.shapes, 0 * posterior.shapes])
