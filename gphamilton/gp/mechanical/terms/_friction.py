"""The terms of the friction F: a symmetric matrix times v, and laws that act along channels.

A channel takes v to one speed s: an absolute velocity, or the difference of two. It is scaled to
give s a mean square of one.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ....data import Array
from ._basis import Geometry
from ._motion_loops import AT_REST, SPEEDS
from ._prior import Hyperparameter, Weights
from ._term import TERMS, Physics, Points, Term, entries_of, symmetric

STEP_WIDTHS = 0.008 * 2.5 ** np.arange(5)
_SINES = np.arange(1.0, 7.0)


@dataclass(frozen=True, eq=False)
class Viscous(Term):
    """``least`` is the least prior variance of an entry. Between modes the matrix is diagonal."""

    least: float = 0.05**2

    PART = "friction"
    HYPERPARAMETERS = (Hyperparameter("friction_prior.viscous", 1e-2),)

    @cached_property
    def shapes(self) -> Array:
        d = self.geometry.d
        return symmetric(d, entries_of(d)[: d if self.geometry.is_modal else None])

    @property
    def cost(self) -> None:
        return None

    def prior(self) -> list[Weights]:
        return [Weights(len(self.shapes), self.HYPERPARAMETERS[0].name, self.least)]

    def describe(self, names: Sequence[str]) -> str:
        return "viscous friction"

    def add_to(self, physics: Physics, w: Array) -> None:
        physics.viscous += np.tensordot(w, self.shapes, 1)

    def columns(self, points: Points) -> Array:
        return self.friction_columns(points.v)

    def friction_columns(self, v: Array) -> Array:
        return np.tensordot(v, self.shapes, (1, 2)).transpose(0, 2, 1)


@dataclass(frozen=True, eq=False)
class FrictionLaw(Term):
    """A force along one channel, as a weighted sum of functions of its speed.

    A subclass gives those as ``shapes``, with a ``NAME`` and their variance as its first
    hyperparameter. Every search then tries it on every channel.
    """

    channel: Array
    top_speed: float  # in the data

    PART = "friction"
    NAME: ClassVar[str]

    def shapes(self, s: Array) -> Array:
        """The functions [N, size] at the speeds s [N]."""
        raise NotImplementedError

    @property
    def key(self) -> tuple[object, ...]:
        return type(self).__name__, *np.flatnonzero(self.channel).tolist()

    @cached_property
    def table(self) -> Array:
        """The compiled motion interpolates in this, and so needs to know no law."""
        return self.shapes(SPEEDS)

    @property
    def slopes_at_rest(self) -> Array:
        """The shapes' slopes at rest. Where the friction is steep, a fit takes shorter steps."""
        return np.abs(self.shapes(np.array([1e-9]))[0] - self.shapes(np.zeros(1))[0]) / 1e-9

    def prior(self) -> list[Weights]:
        return [Weights(self.shapes(np.zeros(1)).shape[1], self.HYPERPARAMETERS[0].name)]

    def describe(self, names: Sequence[str]) -> str:
        own = [names[i] for i in np.flatnonzero(self.channel)]
        return f"{self.NAME} {'on' if len(own) == 1 else 'between'} {' and '.join(own)}"

    def add_to(self, physics: Physics, w: Array) -> None:
        physics.laws.append((self.channel, self.table @ w))
        physics.steepness.append((self.channel, float(self.slopes_at_rest @ np.abs(w))))

    def columns(self, points: Points) -> Array:
        return self.friction_columns(points.v)

    def friction_columns(self, v: Array) -> Array:
        return self.shapes(v @ self.channel)[:, None] * self.channel[:, None]


class Coulomb(FrictionLaw):
    """A constant force against the motion. At rest it holds against any smaller force."""

    NAME = "dry friction that sticks"
    HYPERPARAMETERS = (Hyperparameter("friction_prior.coulomb", 1e-3),)

    def shapes(self, s: Array) -> Array:
        return (np.sign(s) * (np.abs(s) > AT_REST))[:, None]

    def add_to(self, physics: Physics, w: Array) -> None:
        physics.dry.append((self.channel, float(w[0])))


@dataclass(frozen=True, eq=False)
class SmoothSteps(FrictionLaw):
    """Dry friction that sets in gradually, or that falls again as the speed rises. ``least`` is
    the least prior variance of a step."""

    least: float = 0.0

    NAME = "a smoothed dry part"
    HYPERPARAMETERS = (Hyperparameter("friction_prior.dry", 1e-4),)

    def shapes(self, s: Array) -> Array:
        return np.tanh(s[:, None] / STEP_WIDTHS)

    def prior(self) -> list[Weights]:
        return [Weights(len(STEP_WIDTHS), self.HYPERPARAMETERS[0].name, self.least)]


class Drag(FrictionLaw):
    NAME = "quadratic drag"
    HYPERPARAMETERS = (Hyperparameter("friction_prior.quadratic", 1e-4),)

    def shapes(self, s: Array) -> Array:
        return (s * np.abs(s))[:, None]


class SmoothFriction(FrictionLaw):
    """A Gaussian process: any odd function of the speed, as a series of sines."""

    NAME = "a smooth curve"
    HYPERPARAMETERS = (
        Hyperparameter("friction_prior.variance", 1e-5),
        Hyperparameter("friction_prior.lengthscale", 1.5, "decay"),
    )

    def shapes(self, s: Array) -> Array:
        return np.sin(s[:, None] * _SINES * np.pi / (2 * self.top_speed))

    @property
    def cost(self) -> float:
        return 4.0

    @property
    def slopes_at_rest(self) -> Array:
        return np.zeros(len(_SINES))  # they are no steeper there than elsewhere

    def prior(self) -> list[Weights]:
        variance, lengthscale = (each.name for each in self.HYPERPARAMETERS)
        return [Weights(len(_SINES), variance, lengthscales=lengthscale, orders=_SINES[:, None])]


def friction_laws(geometry: Geometry, v: Array, length: Array) -> list[FrictionLaw]:
    """Every law on every channel, for the velocities v [N, d] in a frame of this ``length``."""
    d, units = geometry.d, np.eye(geometry.d)
    pairs = [
        (units[i] - units[j]) * length
        for i, j in itertools.combinations(range(d), 2)
        if geometry.is_angle[i] == geometry.is_angle[j] and (d <= 4 or j == i + 1)
        if not geometry.is_modal
    ]
    kinds = [
        cls for cls in TERMS.values() if issubclass(cls, FrictionLaw) and cls is not FrictionLaw
    ]
    if geometry.is_modal and d > 1:  # a contact reverses with a sum of modes, and not with one
        kinds = [cls for cls in kinds if cls not in (Coulomb, SmoothSteps)]
    elif geometry.reads_accelerations:  # which would jump with the sign of a speed
        kinds.remove(Coulomb)
    laws = []
    for channel in (*units, *pairs):
        channel = channel / max(np.sqrt(np.mean((v @ channel) ** 2)), 1e-6 * np.abs(channel).max())
        laws += [cls(geometry, channel, max(np.abs(v @ channel).max(), 1.0)) for cls in kinds]
    return laws
