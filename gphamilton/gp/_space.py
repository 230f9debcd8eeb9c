"""The trainable parameters in coordinates that suit an optimiser or a sampler.

Whatever transform a parameter has in GPflow, it is searched here by the logarithm of its distance
from a limit, or by its logit between two. One unit then means the same in any system of units.
"""

from collections.abc import Iterable

import numpy as np
import tensorflow as tf
from scipy.special import expit, logit

from .._template import Slot, Slots
from ..data import Array
from ..errors import DataError
from ..kernels._scales import Typical

# How many powers of ten a parameter may go below and above its typical value, by role. The
# variance goes far up because a smooth energy is best described by very long lengthscales.
_DECADES = {"length": (3, 4), "variance": (14, 18), "noise": (26, 6), "shape": (3, 4), "": (20, 20)}


def is_trainable(slot: Slot) -> bool:
    return bool(slot.parameter.trainable)


def element_names(slot: Slot) -> list[str]:
    """``name`` for a scalar; ``name[0]``, ``name[1]`` and so on for an array."""
    return [slot.name + (str(list(i)) if i else "") for i in np.ndindex(slot.shape)]


class Space:
    """Maps the free coordinates x to θ, whose other entries keep their values."""

    def __init__(self, slots: Slots, typical: Iterable[Typical]) -> None:
        free = [slot for slot in slots.all if is_trainable(slot)]
        self.base = slots.values()
        self.names = [name for slot in free for name in element_names(slot)]
        self.index = np.array([i for slot in free for i in range(slots.size)[slot.place]], int)
        limits = np.hstack([np.empty((2, 0)), *map(_limits, free)])
        self._low, self._high = limits
        self._below, self._above = np.isfinite(limits)
        self._unit = np.maximum(np.abs(self.base[self.index]), 1.0)

        typical = list(typical)
        roles = np.full(slots.size, "", object)
        for entry in typical:
            roles[slots.place(entry.parameter)] = entry.role
        self.roles: list[str] = list(roles[self.index])
        self.start = self.coordinates(self.base)
        self.centre = self.locate(slots, typical)
        down, up = np.log(10.0) * np.reshape([_DECADES[role] for role in self.roles], (-1, 2)).T
        both, neither = self._below & self._above, ~self._below & ~self._above
        self.lower = np.select([both, neither], [-20.0, -np.inf], self.centre - down)
        self.upper = np.select([both, neither], [20.0, np.inf], self.centre + up)
        self.lower, self.upper = (
            np.minimum(self.lower, self.start),
            np.maximum(self.upper, self.start),
        )

    def locate(self, slots: Slots, typical: Iterable[Typical]) -> Array:
        """The coordinates of these values. Those that a transform forbids stay as they are."""
        theta = self.base.copy()
        for entry in typical:
            theta[slots.place(entry.parameter)] = entry.value
        values = theta[self.index]
        allowed = (values > self._low) & (values < self._high)
        theta[self.index] = np.where(allowed, values, self.base[self.index])
        return self.coordinates(theta)

    def theta(self, x: Array) -> Array:
        theta = self.base.copy()
        theta[self.index] = self.values(x)
        return theta

    def values(self, x: Array) -> Array:
        """The free parameters in natural units; ``x`` may have leading axes."""
        with np.errstate(all="ignore"):
            between = self._low + (self._high - self._low) * expit(x)
            return self._select(
                between, self._low + np.exp(x), self._high - np.exp(x), x * self._unit
            )

    def coordinates(self, theta: Array) -> Array:
        values = theta[self.index]
        with np.errstate(all="ignore"):
            between = logit((values - self._low) / (self._high - self._low))
            x = self._select(
                between,
                np.log(values - self._low),
                np.log(self._high - values),
                values / self._unit,
            )
        return np.clip(x, -690.0, 690.0)  # a value that has rounded onto its limit

    def slopes(self, x: Array) -> Array:
        """∂ values / ∂x, elementwise."""
        with np.errstate(all="ignore"):
            between = (self._high - self._low) * expit(x) * expit(-x)
            return self._select(between, np.exp(x), -np.exp(x), self._unit)

    def _select(self, between: Array, above: Array, below: Array, free: Array) -> Array:
        one_sided = np.where(self._below, above, np.where(self._above, below, free))
        return np.where(self._below & self._above, between, one_sided)


def _limits(slot: Slot) -> Array:
    """The ends [2, size] of the range of each element."""
    transform = getattr(slot.parameter, "transform", None)
    ends = [np.full(slot.shape, end) for end in (-np.inf, np.inf)]
    if transform is not None:
        if transform.forward_min_event_ndims != 0:
            raise DataError(
                f"{slot.name} has the transform {transform.name}, which does not act element by "
                "element; train this model with gpflow.optimizers.Scipy"
            )
        images = [transform.forward(tf.constant(np.sign(end) * 1e300)).numpy() for end in ends]
        ends = [
            np.where(np.abs(image) < 1e200, image, np.copysign(np.inf, image)) for image in images
        ]
    return np.sort(np.reshape(ends, (2, -1)), axis=0)
