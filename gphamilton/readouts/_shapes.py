"""The shapes of modes, as the sensors see them."""

from typing import NamedTuple

import numpy as np

from .._types import Seed
from ..data import Array
from ..dynamics import SampledHamiltonian, rig_draws, rig_plant, rig_view, sample_hamiltonians
from ..posterior import Conditional, Predictor, mixture_of, traits_of
from ._functions import mean_function
from ._operating_point import steady_motion


class Watched(NamedTuple):
    """A motion, and its ``view`` [k, D]: how far a change of the state moves each sensor."""

    motion: SampledHamiltonian
    view: Array


def watched_means(model: Predictor, inputs: Array) -> list[tuple[float, Watched]]:
    """The mean with a weight of one; or that of each of a rig's forms, the leading one first."""
    if not traits_of(model).has_mechanics:
        return [(1.0, Watched(mean_function(model), _positions(model)))]
    mixture = mixture_of(model)
    pairs = zip([0.0, *mixture.weights], [mixture.central, *mixture.components], strict=True)
    return [(weight, _of_rig(model, posterior(), inputs)) for weight, posterior in pairs]


def watched_draws(
    model: Predictor, inputs: Array, count: int, seed: Seed, near: Array | None
) -> list[Watched]:
    if not traits_of(model).has_mechanics:
        drawn = sample_hamiltonians(model, count, seed=seed, near=near)
        return [Watched(h, _positions(model)) for h in drawn]
    rigs = rig_draws(mixture_of(model), count, np.random.default_rng(seed))
    return [_of_rig(model, each, inputs) for each in rigs]


def _positions(model: Predictor) -> Array:
    return np.eye(len(traits_of(model).positions), len(model.coordinate_names))


def _of_rig(model: Predictor, posterior: Conditional, inputs: Array) -> Watched:
    return Watched(steady_motion(model, rig_plant(posterior), inputs), rig_view(posterior))


def real_shapes(seen: Array, largest: Array) -> Array:
    """[modes, k]: of complex shapes [k, modes], the part in phase with each one's entry
    ``largest``, relative to that entry."""
    modes = np.arange(len(largest))
    with np.errstate(divide="ignore", invalid="ignore"):
        shapes = (seen / seen[largest, modes]).real.T
    shapes[modes, largest] = shapes[modes, largest].round()
    return shapes
