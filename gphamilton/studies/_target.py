"""The posterior density of the hyperparameters, in the coordinates that the sampler moves in."""

from dataclasses import dataclass, replace
from typing import Any

import gpflow
import numpy as np
import tensorflow as tf

from ..data import Array
from ..errors import DataError
from ..fitting import Objective, as_float64
from ..gp import EnergyModel, engine_of
from ._curvature import present_point

# The prior where the user set none: normal in the coordinate, so log-normal for a positive
# parameter. By role, its centre relative to the data's own scale, and its standard deviation.
_DEFAULTS = {
    "length": (np.log(2.0), 2.0),
    "variance": (np.log(4.0), 6.0),
    "offset": (0.0, 4.0),
    "noise": (0.0, 5.0),
    "added noise": (-3.0, 6.0),
    "process noise": (-3.0, 6.0),
    "damping": (0.0, 3.0),
    "shape": (0.0, 1.5),
    "share": (0.0, 6.0),
    "decay": (0.0, 1.0),
    "time": (0.0, 2.0),
    "": (0.0, 3.0),
}


@dataclass(frozen=True, eq=False)
class InCoordinates:
    """The loss, with the user's priors changed from densities in natural units to those in x."""

    objective: Objective

    def value(self, x: Array) -> float:
        return self.objective.value(x) - self.jacobian(x)[0]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        value, gradient = self.objective.value_and_gradient(x)
        extra, slope = self.jacobian(x)
        return value - extra, gradient - slope

    def jacobian(self, x: Array) -> tuple[float, Array]:
        own = np.isin(self.objective.space.index, self.objective.hyperprior.places)
        log_slope, its_gradient = self.objective.space.log_slopes(x)
        return float(log_slope[own].sum()), own * its_gradient


@dataclass(frozen=True, eq=False)
class Target:
    """Minus the log density of x. ``width`` is infinite where the user's own prior applies."""

    objective: Objective
    centre: Array
    width: Array

    @classmethod
    def of(cls, model: EnergyModel) -> "Target":
        """Noise at its floor is held there: below it the likelihood is flat, and above it steep."""
        objective = engine_of(model).objective()
        x, at_floor, _ = present_point(objective)
        space = objective.space
        space = space.holding(space.index[at_floor], space.values(x)[at_floor])
        if not space.names:
            raise DataError("the model has no trainable parameter to sample")
        shift, width = np.transpose([_DEFAULTS[role] for role in space.roles])
        own = np.isin(space.index, objective.hyperprior.places)
        two_sided = np.isfinite(np.diff([space.limits(place) for place in space.index])[:, 0])
        # Between two limits, a logit of this width is close to uniform.
        centre = np.where(two_sided, 0.0, space.centre + shift)
        width = np.where(two_sided, 1.6, width)
        return cls(replace(objective, space=space), centre, np.where(own, np.inf, width))

    def value(self, x: Array) -> float:
        return InCoordinates(self.objective).value(x) + self._extra(x)[0]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        value, gradient = InCoordinates(self.objective).value_and_gradient(x)
        extra, slope = self._extra(x)
        return value + extra, gradient + slope

    def log_prior(self, x: Array) -> float:
        """The prior's part of minus ``value``."""
        own = self.objective.hyperprior.value_and_gradient(self.objective.space.theta(x))[0]
        return own + InCoordinates(self.objective).jacobian(x)[0] - self._extra(x)[0]

    @property
    def log_normaliser(self) -> float:
        """What ``value`` leaves out of the default priors' densities."""
        return float(np.log(np.sqrt(2 * np.pi) * self.width[np.isfinite(self.width)]).sum())

    def describe(self, model: EnergyModel) -> dict[str, str]:
        """The prior of each sampled parameter, in words."""
        space, parameters = self.objective.space, _owners(model)
        middle, low, high = space.values(
            self.centre + np.outer([0, -1.96, 1.96], np.nan_to_num(self.width, posinf=0))
        )
        return {
            name: f"default: median {middle[i]:.3g}, 95% between {low[i]:.3g} and {high[i]:.3g}"
            if np.isfinite(self.width[i])
            else f"yours: {type(parameters[place][0].prior).__name__}"
            for i, (name, place) in enumerate(zip(space.names, space.index, strict=True))
        }

    def prior_draws(self, model: EnergyModel, count: int, rng: np.random.Generator) -> Array:
        """Draws [count, parameters] from the prior, in natural units."""
        space, parameters = self.objective.space, _owners(model)
        width = np.nan_to_num(self.width, posinf=0)
        draws = space.values(self.centre + width * rng.standard_normal((count, len(width))))
        own: dict[int, Array] = {}
        for i in np.flatnonzero(np.isinf(self.width)):
            parameter, places, element = parameters[space.index[i]]
            if places[0] not in own:
                limits = np.transpose([space.limits(place) for place in places])
                own[places[0]] = _draw(parameter, limits, count, rng)
            draws[:, i] = own[places[0]][:, element]
        return draws

    def _extra(self, x: Array) -> tuple[float, Array]:
        """The default priors, which are densities in x already."""
        z = (x - self.centre) / self.width
        return float(z @ z / 2), z / self.width


def _owners(model: EnergyModel) -> dict[int, tuple[Any, range, int]]:
    """For each place in θ: its parameter, all of that parameter's places, and which one this is."""
    spans = [(s.owner, range(s.place.start, s.place.stop)) for s in engine_of(model).slots.all]
    return {place: (p, places, i) for p, places in spans for i, place in enumerate(places)}


def _draw(
    parameter: gpflow.Parameter, limits: Array, count: int, rng: np.random.Generator
) -> Array:
    """Draws from the user's prior, cut to the values that the parameter can take."""
    prior = as_float64(parameter.prior)
    shape = list(parameter.shape)
    own = [*prior.batch_shape, *prior.event_shape]
    repeats = [] if np.prod(own) == np.prod(shape) else shape
    draws = np.empty((0, limits.shape[1]))
    for _ in range(200):
        seed = tf.constant(rng.integers(2**31, size=2), tf.int32)
        batch = prior.sample([count, *repeats], seed=seed)
        if parameter.prior_on == gpflow.base.PriorOn.UNCONSTRAINED:
            batch = parameter.transform.forward(batch)
        batch = np.reshape(batch, (count, -1))
        draws = np.vstack(
            [draws, batch[np.all((batch >= limits[0]) & (batch <= limits[1]), axis=1)]]
        )
        if len(draws) >= count:
            return draws[:count]
    raise DataError(f"the prior {prior} puts almost no mass on values that its parameter can take")
