"""Places where the gradient says too little, and the points that a search should try from there."""

from collections.abc import Iterator

import numpy as np

from ..data import Array
from ._objective import Objective

# A parameter fades out of the loss as e^(rate × x): a variance towards zero, a lengthscale towards
# infinity. It may be on that plateau if it lies far that way from its typical value, with no slope.
_RATES = {
    "variance": 1.0,
    "damping": 1.0,
    "process noise": 1.0,
    "added noise": 1.0,
    "share": 1.0,
    "length": -2.0,
}
_FAR, _LITTLE_SLOPE = 3.0, 0.25
_HOPED_GAIN = 2.0  # nats


def escapes(objective: Objective, x: Array, gradient: Array) -> Iterator[Array]:
    yield from _above_floor(objective, x)
    yield from _towards_typical(objective, x, gradient)


def below_noise_floor(objective: Objective, x: Array) -> Array:
    """The loss has a kink where the noise meets its floor. Just below, it is smooth."""
    prior = objective.prior(x)
    at_kink = np.isclose(prior.noise, objective.noise_floor(prior), rtol=0.1, atol=0)
    return x - 3.0 * np.isin(objective.space.index, np.array(prior.spec.noise)[at_kink])


def _above_floor(objective: Objective, x: Array) -> Iterator[Array]:
    """Below its floor the noise has no gradient, so the way back up has to be tried.

    Where process noise has taken its place, the gain shows only well above the floor.
    """
    prior, space = objective.prior(x), objective.space
    far = (1e2, 1e3, 1e4, 1e5) if prior.spec.process_noise else ()
    for place, floor in zip(prior.spec.noise, objective.noise_floor(prior), strict=True):
        if prior.theta[place] < floor * (10 if far else 1) and place in space.index:
            for factor in (*far[::-1], 2):
                theta = prior.theta.copy()
                theta[place] = factor * floor
                yield space.coordinates(theta)


def _towards_typical(objective: Objective, x: Array, gradient: Array) -> Iterator[Array]:
    """A parameter that few data dismissed, such as a weak damping, may matter to many.

    Its slope is then tiny but points back. Goes as far as that slope promises ``_HOPED_GAIN``,
    which gains something wherever more than a quarter of that is to be had.
    """
    space = objective.space
    for i, (role, centre) in enumerate(zip(space.roles, space.centre, strict=True)):
        rate, way = _RATES.get(role, 0.0), centre - x[i]
        if np.sign(rate) * way > _FAR and 0 < -np.sign(rate) * gradient[i] < _LITTLE_SLOPE:
            with np.errstate(over="ignore"):
                step = np.log1p(-rate * _HOPED_GAIN / gradient[i]) / rate
            yield x + min(step, way, key=abs) * (np.arange(len(x)) == i)
