"""The shapes of modes, as the sensors see them."""

import numpy as np

from .._types import Seed
from ..data import Array
from ..dynamics import SampledHamiltonian, rig_draws, rig_view, sample_hamiltonians
from ..posterior import Predictor, mixture_of, traits_of


def mean_view(model: Predictor) -> Array:
    """[k, D]: how far a change of the state moves each sensor's coordinate."""
    if not (traits := traits_of(model)).has_mechanics:
        return np.eye(len(traits.positions), len(model.coordinate_names))
    mixture = mixture_of(model)
    return np.tensordot(mixture.weights, [rig_view(each()) for each in mixture.components], 1)


def draws_with_views(
    model: Predictor, count: int, seed: Seed, near: Array | None
) -> list[tuple[SampledHamiltonian, Array]]:
    if not traits_of(model).has_mechanics:
        view = mean_view(model)
        return [(h, view) for h in sample_hamiltonians(model, count, seed=seed, near=near)]
    drawn = rig_draws(mixture_of(model), count, np.random.default_rng(seed))
    width = len(model.coordinate_names)
    return [(SampledHamiltonian(each.mean, width), rig_view(each)) for each in drawn]


def real_shapes(seen: Array, largest: Array) -> Array:
    """[modes, k]: of complex shapes [k, modes], the part in phase with each one's entry
    ``largest``, relative to that entry."""
    modes = np.arange(len(largest))
    with np.errstate(divide="ignore", invalid="ignore"):
        shapes = (seen / seen[largest, modes]).real.T
    shapes[modes, largest] = shapes[modes, largest].round()
    return shapes
