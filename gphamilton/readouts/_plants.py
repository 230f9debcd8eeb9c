"""A model's mean and its draws, as systems with inputs and readings."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._support.types import Seed
from ..data import Array, as_array, by_name
from ..dynamics import SampledHamiltonian, rig_draws, rig_plant, rig_view, sample_hamiltonians
from ..errors import DataError
from ..posterior import Conditional, Plant, Predictor, mixture_of, traits_of
from ._functions import mean_function
from ._operating_point import steady_motion

_TYPICAL = 1.5  # standard deviations from an input's mean


class _FieldPlant(Plant):
    def __init__(self, h: SampledHamiltonian) -> None:
        self._h = h

    def rates(self, states: Array, drive: Array) -> Array:
        return self._h.field(states)


def mean_plant(model: Predictor) -> Plant:
    """For a rig it is that of the leading form, which ``simulate`` follows too."""
    if traits_of(model).has_mechanics:
        return rig_plant(mixture_of(model).central())
    return _FieldPlant(mean_function(model))


def drawn_plants(model: Predictor, count: int, seed: Seed, near: Array) -> list[Plant]:
    if traits_of(model).has_mechanics:
        return list(
            map(rig_plant, rig_draws(mixture_of(model), count, np.random.default_rng(seed)))
        )
    drawn = sample_hamiltonians(model, count, seed=seed, near=near) if count else []
    return list(map(_FieldPlant, drawn))


def steady_inputs(model: Predictor, given: ArrayLike | None = None) -> Array:
    """The inputs' steady values [m]: by default zero, or the median if zero is not typical."""
    traits = traits_of(model)
    if given is not None:
        inputs = as_array(by_name(given, traits.inputs), "inputs").ravel()
        if len(inputs) != len(traits.inputs) or not np.isfinite(inputs).all():
            raise DataError(
                f"inputs must have a finite value for each of the model's {len(traits.inputs)}, "
                f"got {given!r}"
            )
        return inputs
    if not traits.inputs:
        return np.empty(0)
    u = np.vstack([each.inputs for each in traits.recordings if each.inputs is not None])
    is_typical = np.abs(np.nanmean(u, axis=0)) <= _TYPICAL * np.nanstd(u, axis=0)
    return np.where(is_typical, 0.0, np.nanmedian(u, axis=0))


def state_names(model: Predictor, plant: Plant) -> tuple[str, ...]:
    """The model's coordinates, and then the filtered value of each input that has a lag."""
    lagged = np.flatnonzero(np.isfinite(plant.lag_times))
    return (*model.coordinate_names, *(f"{traits_of(model).inputs[j]}_lag" for j in lagged))


class Watched(NamedTuple):
    """A motion, and its ``view`` [k, D]: how far a change of the state moves each sensor."""

    motion: SampledHamiltonian
    view: Array


def watched_means(model: Predictor, inputs: Array) -> tuple[Watched, list[tuple[float, Watched]]]:
    """The leading mean; and for a rig, the weight and the mean of each of its forms."""
    if not traits_of(model).has_mechanics:
        return Watched(mean_function(model), _positions(model)), []
    mixture = mixture_of(model)
    forms = [_of_rig(model, posterior(), inputs) for posterior in mixture.components]
    return _of_rig(model, mixture.central(), inputs), list(zip(mixture.weights, forms, strict=True))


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
