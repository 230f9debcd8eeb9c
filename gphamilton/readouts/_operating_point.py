"""The state that a model is linearised at: finding one, and checking one."""

import numpy as np
from scipy.optimize import least_squares

from ..data import Array, sample_rows, spread
from ..dynamics import SampledHamiltonian
from ..errors import warn
from ..posterior import Plant, Predictor
from ._equilibria import MARGIN, EquilibriumFinder
from ._functions import angles_of, derivatives, nudges

_STILL = 0.02  # of a rate's usual size
_PULL = 1e-3  # towards the middle of the data, for a coordinate that no force holds
_SLOW = 0.05  # of the fastest eigenvalue: slower growth is a flat direction's


def steady_rates(plant: Plant, states: Array, inputs: Array) -> Array:
    rates = np.array(plant.rates(states, plant.curve(np.tile(inputs, (len(states), 1)))))
    rates[:, plant.idle] = 0.0
    return rates


def steady_motion(model: Predictor, plant: Plant, inputs: Array) -> SampledHamiltonian:
    """The plant's field under steady inputs, with its friction as it counts at rest."""
    still = np.median(model.states, axis=0)
    still[len(still) // 2 :] = 0.0
    plant = plant.with_slopes_at(still)
    return SampledHamiltonian(lambda at: steady_rates(plant, at.states, inputs), len(still))


def stable_state(model: Predictor, plant: Plant, inputs: Array) -> Array:
    """The stable equilibrium nearest the middle of the data. A free cart has none, so failing that
    it is the state nearest to rest, with a warning if the motion clearly grows there."""
    middle = np.median(model.states, axis=0)
    scale = spread(model.states)

    def field(states: Array) -> Array:
        return steady_rates(plant, states, inputs)

    motion = steady_motion(model, plant, inputs)
    if (rest := EquilibriumFinder(model).stable(motion)) is not None:
        return rest.state
    usual = _usual_rates(model, plant, inputs)

    def misses(offset: Array) -> Array:
        return np.append(field(middle + scale * offset[None])[0] / usual, _PULL * offset)

    box = ((ends - middle) / scale for ends in (model.states.min(axis=0), model.states.max(axis=0)))
    low, high = (side + margin for side, margin in zip(box, (-MARGIN, MARGIN), strict=True))
    state = middle + scale * least_squares(misses, np.zeros(len(middle)), bounds=(low, high)).x
    slopes = derivatives(
        lambda Z: steady_rates(plant.with_slopes_at(state), Z, inputs), state[None], nudges(model)
    )
    poles = np.linalg.eigvals(slopes[0])
    if poles.real.max() > _SLOW * np.abs(poles).max():
        warn(f"there is no stable equilibrium within the data, so {_shown(model, state)} is used")
    return state


def check_state(
    model: Predictor, plant: Plant, drawn: list[Plant], state: Array, inputs: Array
) -> None:
    """Warns if the state is not an equilibrium, and if it lies outside the data."""
    names, states = model.coordinate_names, model.states
    rates = np.array([steady_rates(each, state[None], inputs)[0] for each in (plant, *drawn)])
    allowed = _STILL * _usual_rates(model, plant, inputs) + 3 * rates.std(axis=0)
    if (moving := np.flatnonzero(np.abs(rates[0]) > allowed)).size:
        listed = " and ".join(f"{names[i]} changes at {rates[0, i]:.3g}" for i in moving)
        warn(f"{_shown(model, state)} is not an equilibrium: {listed} per unit of time")
    beyond = np.maximum(states.min(axis=0) - state, state - states.max(axis=0))
    for i in angles_of(model):
        beyond[i] = np.abs((states[:, i] - state[i] + np.pi) % (2 * np.pi) - np.pi).min()
    if (outside := np.flatnonzero(beyond > MARGIN * np.ptp(states, axis=0))).size:
        listed = " and ".join(
            f"{names[i]} runs from {states[:, i].min():.3g} to {states[:, i].max():.3g}"
            for i in outside
        )
        warn(f"{_shown(model, state)} lies outside the data, where {listed}")


def _usual_rates(model: Predictor, plant: Plant, inputs: Array) -> Array:
    some = model.states[sample_rows(len(model.states), 100)]
    return np.sqrt(np.mean(steady_rates(plant, some, inputs) ** 2, axis=0)).clip(1e-300)


def _shown(model: Predictor, state: Array) -> str:
    pairs = zip(model.coordinate_names, state, strict=True)
    return f"the state ({', '.join(f'{name} = {value:.4g}' for name, value in pairs)})"
