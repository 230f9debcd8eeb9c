"""The trainable parameters in coordinates that suit an optimiser or a sampler.

Whatever transform a parameter has in GPflow, it is searched here by the logarithm of its distance
from a limit, or by its logit between two. One unit then means the same in any system of units.
"""

import copy
from collections.abc import Iterable, Sequence
from functools import cached_property

import gpflow
import numpy as np
import tensorflow_probability as tfp
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit, logit

from ..data import Array
from ..errors import DataError
from ..kernels._internal import Typical
from ..prior import Slot, Slots, constrained
from ._hyperprior import as_float64, promoted

# How many powers of ten a parameter may go below and above its typical value, by role. The
# variance goes far up because a smooth energy is best described by very long lengthscales.
_DECADES = {
    "length": (3, 4),
    "variance": (14, 18),
    "noise": (26, 6),
    "added noise": (16, 6),
    "shape": (3, 4),
    "damping": (7, 4),
    "process noise": (16, 6),
    "share": (16, 10),
    "decay": (2, 1.5),
    "time": (1.5, 3),
}
_OTHER_DECADES = 20, 20


def element_names(slot: Slot) -> list[str]:
    """``name`` for a scalar; ``name[0]``, ``name[1]`` and so on for an array."""
    return [slot.name + (str(list(i)) if i else "") for i in np.ndindex(slot.shape)]


class Space:
    """Maps the free coordinates x to θ, whose other entries keep their values in ``base``.

    ``index`` lists the free places of θ. ``start`` is the x of the present values, ``centre`` that
    of the typical ones, which ``typical`` has as θ, and ``lower`` and ``upper`` bound a search.
    """

    def __init__(self, slots: Slots, typical: Iterable[Typical]) -> None:
        self.base = slots.values()
        self.index = np.flatnonzero([s.trainable for s in slots.all for _ in np.ndindex(s.shape)])
        self._names = np.array([name for slot in slots.all for name in element_names(slot)], object)
        self._limits = np.hstack([_limits(slot) for slot in slots.all])
        self._units = np.maximum(np.abs(self.base), 1.0)
        self._roles = np.full(slots.size, "", object)
        typical = [entry for entry in typical if entry.parameter in slots]
        for entry in typical:
            self._roles[slots.place(entry.parameter)] = entry.role
        self.typical = self.with_values(slots, typical)

    @property
    def names(self) -> list[str]:
        return list(self._names[self.index])

    @property
    def roles(self) -> list[str]:
        return list(self._roles[self.index])

    @cached_property
    def start(self) -> Array:
        return self.coordinates(self.base)

    @property
    def centre(self) -> Array:
        return self.coordinates(self.typical)

    @property
    def lower(self) -> Array:
        return np.minimum(self._bound(0), self.start)

    @property
    def upper(self) -> Array:
        return np.maximum(self._bound(1), self.start)

    def limits(self, place: int) -> tuple[float, float]:
        """The ends of the range of one entry of θ."""
        return self._limits[0, place], self._limits[1, place]

    def allows(self, theta: Array) -> Array:
        return (theta > self._limits[0]) & (theta < self._limits[1])

    def with_values(self, slots: Slots, typical: Iterable[Typical]) -> Array:
        """θ with these values, but for those out of their parameter's range."""
        theta = self.base.copy()
        for entry in (entry for entry in typical if entry.parameter in slots):
            theta[slots.place(entry.parameter)] = entry.value
        return np.where(self.allows(theta), theta, self.base)

    def holding(self, places: Sequence[int] | Array, values: ArrayLike) -> "Space":
        """The space in which these entries of θ are fixed at these values."""
        held = copy.copy(self)
        held.base = self.base.copy()
        held.index = np.setdiff1d(self.index, places)
        held.base[places] = values
        vars(held).pop("start", None)
        return held

    def theta(self, x: Array) -> Array:
        """Exactly ``base`` where x is at ``start``."""
        theta = self.base.copy()
        unmoved = (x == self.start) & self.allows(theta)[self.index]
        theta[self.index] = np.where(unmoved, theta[self.index], self.values(x))
        return theta

    def values(self, x: Array) -> Array:
        """The free parameters in natural units; ``x`` may have leading axes."""
        low, high = self._limits[:, self.index]
        with np.errstate(all="ignore"):
            between = low + (high - low) * expit(x)
            free = x * self._units[self.index]
            return self._select(between, low + np.exp(x), high - np.exp(x), free)

    def coordinates(self, theta: Array) -> Array:
        """A value outside the range of its prior goes to the coordinate zero."""
        values, (low, high) = theta[self.index], self._limits[:, self.index]
        with np.errstate(all="ignore"):
            between = logit((values - low) / (high - low))
            free = values / self._units[self.index]
            x = self._select(between, np.log(values - low), np.log(high - values), free)
        return np.nan_to_num(x, nan=0.0, posinf=30.0, neginf=-30.0)

    def slopes(self, x: Array) -> Array:
        """∂ values / ∂x, elementwise."""
        with np.errstate(over="ignore"):
            return self._select(1.0, 1.0, -1.0, 1.0) * np.exp(self.log_slopes(x)[0])

    def log_slopes(self, x: Array) -> tuple[Array, Array]:
        """log |∂ values / ∂x|, and its derivative."""
        low, high = self._limits[:, self.index]
        between = np.log(high - low) + log_expit(x) + log_expit(-x)
        free = np.log(self._units[self.index])
        return self._select(between, x, x, free), self._select(1 - 2 * expit(x), 1.0, 1.0, 0.0)

    def _bound(self, side: int) -> Array:
        decades = np.array([_DECADES.get(role, _OTHER_DECADES)[side] for role in self.roles])
        sign = 1 if side else -1
        far = self.centre + sign * np.log(10.0) * decades
        return self._select(sign * 20.0, far, far, sign * np.inf)

    def _select(
        self, between: ArrayLike, above: ArrayLike, below: ArrayLike, free: ArrayLike
    ) -> Array:
        """By whether a parameter has two limits, a lower one, an upper one, or none."""
        has_low, has_high = np.isfinite(self._limits[:, self.index])
        one_sided = np.where(has_low, above, np.where(has_high, below, free))
        return np.where(has_low & has_high, between, one_sided)


def _limits(slot: Slot) -> Array:
    """The ends [2, size] of each element's range: what its transform and its prior both allow."""
    transform = slot.transform
    if slot.trainable and transform is not None and transform.forward_min_event_ndims != 0:
        raise DataError(
            f"{slot.name} has the transform {transform.name}, which does not act element by "
            "element; train this model with gpflow.optimizers.Scipy"
        )
    low, high = _range(transform, slot.shape)
    prior = getattr(slot.owner, "prior", None)
    if prior is not None and slot.owner.prior_on == gpflow.base.PriorOn.CONSTRAINED:
        support = _support(as_float64(prior), slot.shape)
        support = support if slot.owner is slot.parameter else support.clip(0) ** 2
        low = np.fmax(low, support[0])
        high = np.fmin(high, support[1])
        if np.any(low >= high):
            raise DataError(f"the prior on {slot.name} rules out every value that it can take")
    return np.array([low, high])


def _support(prior: tfp.distributions.Distribution, shape: tuple[int, ...]) -> Array:
    if hasattr(prior, "low") and hasattr(prior, "high"):  # its bijector fails on an infinite end
        return np.array([np.broadcast_to(end, shape).ravel() for end in (prior.low, prior.high)])
    bijector = prior.experimental_default_event_space_bijector()
    return _range(bijector and promoted(bijector), shape)


def _range(bijector: tfp.bijectors.Bijector | None, shape: tuple[int, ...]) -> Array:
    ends = np.array([np.full(shape, -1e300), np.full(shape, 1e300)])
    if bijector is not None and bijector.forward_min_event_ndims == 0:
        ends = np.array([constrained(bijector, np.asarray(end)) for end in ends])
    ends = np.where(np.abs(ends) < 1e200, ends, np.copysign(np.inf, ends))
    return np.sort(ends.reshape(2, -1), axis=0)
