"""The terms of the potential V."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ....data import Array
from ._basis import Geometry, SeriesBasis, monomials
from ._prior import Hyperparameter, Weights
from ._term import Physics, Points, Term

_STIFFNESS = Hyperparameter("term_prior.stiffness", 1.0)
_ANHARMONIC = Hyperparameter("term_prior.anharmonic", 1e-3)
_SHAPE = 0.2  # of the usual force
_NOT_PERIODIC = 4.0  # nats: the cost of a term that tells one turn of an angle from the next


@dataclass(frozen=True, eq=False)
class Potential(Term):
    """A sum over a ``basis``. By default each function may give forces of the usual size."""

    PART = "potential"
    HYPERPARAMETERS: ClassVar[tuple[Hyperparameter, ...]] = (_STIFFNESS,)

    @cached_property
    def basis(self) -> SeriesBasis:
        raise NotImplementedError

    @property
    def cost(self) -> float | None:
        return _NOT_PERIODIC if self.sprung_angles.any() else 0.5

    @property
    def sprung_angles(self) -> Array:
        """Marks the angles in which it is not periodic."""
        return self.basis.powers.any(axis=0) & self.geometry.is_angle

    def prior(self) -> list[Weights]:
        basis, geometry = self.basis, self.geometry
        rates = np.linalg.norm(basis.waves * geometry.rates, axis=1)
        # Over a small part of its period, a cosine has to be higher than a sine to give a force.
        heights = np.where(basis.is_sine, rates, rates * rates.clip(max=1.0))
        sizes = np.prod(geometry.widths**basis.powers, axis=1) / np.where(rates > 0, heights, 1.0)
        return [Weights(len(basis), _STIFFNESS.name, least=1.0, scale=sizes**2)]

    def add_to(self, physics: Physics, w: Array) -> None:
        physics.potential.append((self.basis, w))

    def columns(self, points: Points) -> Array:
        return self.basis.slopes(points.q, self.geometry)

    def potential_columns(self, q: Array) -> Array:
        return self.basis.values(q, self.geometry)


@dataclass(frozen=True, eq=False)
class OfOnePosition(Potential):
    position: int

    @property
    def key(self) -> tuple[object, ...]:
        return type(self).__name__, self.position

    @property
    def unit(self) -> Array:
        return np.eye(self.geometry.d, dtype=int)[self.position]


@dataclass(frozen=True, eq=False)
class OfTwoPositions(Potential):
    first: int
    second: int

    @property
    def key(self) -> tuple[object, ...]:
        return type(self).__name__, self.first, self.second


class Gravity(OfOnePosition):
    """The first harmonic of an angle."""

    @cached_property
    def basis(self) -> SeriesBasis:
        return SeriesBasis.of(self.geometry.d, waves=[self.unit])

    def describe(self, names: Sequence[str]) -> str:
        return f"gravity on {names[self.position]}"


class Spring(OfOnePosition):
    """A parabola. On a line, ``ConstantForce`` says where its lowest point is."""

    @cached_property
    def basis(self) -> SeriesBasis:
        degrees = (1, 2) if self.geometry.is_angle[self.position] else (2,)
        return SeriesBasis.of(self.geometry.d, powers=[degree * self.unit for degree in degrees])

    def describe(self, names: Sequence[str]) -> str:
        return f"a spring on {names[self.position]}"


class ConstantForce(OfOnePosition):
    @cached_property
    def basis(self) -> SeriesBasis:
        return SeriesBasis.of(self.geometry.d, powers=[self.unit])

    @property
    def cost(self) -> float | None:
        """A line always has one, since its zero is arbitrary."""
        return _NOT_PERIODIC if self.geometry.is_angle[self.position] else None

    def describe(self, names: Sequence[str]) -> str:
        return f"a constant force on {names[self.position]}"


@dataclass(frozen=True, eq=False)
class Coupling(OfTwoPositions):
    """The simplest force between two positions. Unless it ``is_spring``, it is periodic in those
    that are angles."""

    is_spring: bool = False

    @property
    def key(self) -> tuple[object, ...]:
        return (*super().key, self.is_spring)

    @cached_property
    def basis(self) -> SeriesBasis:
        d, pair = self.geometry.d, [self.first, self.second]
        units = np.eye(d, dtype=int)[pair]
        is_angle = self.geometry.is_angle[pair]
        if self.is_spring or not is_angle.any():
            own = [degree * unit for unit in units[is_angle] for degree in (1, 2)]
            return SeriesBasis.of(d, powers=[units.sum(axis=0), *own])
        if is_angle.all():
            return SeriesBasis.of(d, waves=[units[0] - units[1]])
        waves, powers = (np.repeat(units[marks], 2, axis=0) for marks in (is_angle, ~is_angle))
        return SeriesBasis(waves, powers, np.array([False, True]))

    def describe(self, names: Sequence[str]) -> str:
        kind = "a spring" if self.is_spring else "a coupling"
        return f"{kind} between {names[self.first]} and {names[self.second]}"


class Anharmonic(OfOnePosition):
    """The third and fourth powers of a position that has a spring."""

    HYPERPARAMETERS = (_ANHARMONIC,)

    @cached_property
    def basis(self) -> SeriesBasis:
        return SeriesBasis.of(
            self.geometry.d, powers=monomials(self.geometry.d, [self.position], (3, 4))
        )

    @property
    def cost(self) -> float:
        return 3.0

    def prior(self) -> list[Weights]:
        return [
            Weights(2, _ANHARMONIC.name, scale=max(self.geometry.widths[self.position], 1.0) ** 4)
        ]

    def describe(self, names: Sequence[str]) -> str:
        return f"a nonlinear spring on {names[self.position]}"


class ModeCoupling(OfTwoPositions):
    """The products of two modes, of degree three and four, by which they exchange energy."""

    HYPERPARAMETERS = (Hyperparameter("term_prior.mode_coupling", 1e-3),)

    @property
    def cost(self) -> float:
        return 4.0

    @cached_property
    def basis(self) -> SeriesBasis:
        powers = monomials(self.geometry.d, [self.first, self.second], (3, 4))
        return SeriesBasis.of(
            self.geometry.d, powers=[p for p in powers if np.count_nonzero(p) == 2]
        )

    def prior(self) -> list[Weights]:
        return [Weights(len(self.basis), self.HYPERPARAMETERS[0].name)]

    def describe(self, names: Sequence[str]) -> str:
        return f"a nonlinear coupling of {names[self.first]} and {names[self.second]}"


class CouplingShape(OfTwoPositions):
    """How the coupling of two angles may differ from a cosine of their difference, as that of a
    straight or a coiled spring does. Swings of one size hardly show it, yet it shifts the small
    ones' frequencies. So its prior is fixed."""

    @property
    def cost(self) -> float:
        return 1.0

    @cached_property
    def basis(self) -> SeriesBasis:
        units = np.eye(self.geometry.d, dtype=int)[[self.first, self.second]]
        return SeriesBasis.of(
            self.geometry.d, waves=np.array([[2, -2], [1, 1], [2, 0], [0, 2]]) @ units
        )

    def prior(self) -> list[Weights]:
        (usual,) = super().prior()
        return [Weights(usual.count, least=_SHAPE**2, scale=usual.scale)]

    def describe(self, names: Sequence[str]) -> str:
        return f"the shape of that between {names[self.first]} and {names[self.second]}"


@dataclass(frozen=True, eq=False)
class SmoothPotential(Potential):
    """The Gaussian process of the model's ``kernel``, on a series.

    Among modes it has no slope and no curvature at rest. Those would only shift or mix the modes.
    """

    series: SeriesBasis

    HYPERPARAMETERS = ()

    @cached_property
    def basis(self) -> SeriesBasis:
        return self.series

    @property
    def cost(self) -> float:
        return 4.0

    def prior(self) -> list[Weights]:
        return series_prior(self.series, self.geometry, "kernel", 1)

    def describe(self, names: Sequence[str]) -> str:
        return "a Gaussian process"

    def add_to(self, physics: Physics, w: Array) -> None:
        parabolas, shares = self._at_rest
        physics.potential += [(self.series, w), (parabolas, -shares @ w)]

    def columns(self, points: Points) -> Array:
        parabolas, shares = self._at_rest
        columns = super().columns(points)
        return (
            columns - parabolas.slopes(points.q, self.geometry) @ shares if len(shares) else columns
        )

    def potential_columns(self, q: Array) -> Array:
        parabolas, shares = self._at_rest
        columns = super().potential_columns(q)
        return columns - parabolas.values(q, self.geometry) @ shares if len(shares) else columns

    @cached_property
    def _at_rest(self) -> tuple[SeriesBasis, Array]:
        """The monomials that are taken out, and how much [monomials, size] of each."""
        geometry, d = self.geometry, self.geometry.d
        if not geometry.is_modal:
            return SeriesBasis.of(d), np.zeros((0, self.size))
        parabolas = SeriesBasis.of(d, powers=monomials(d, range(d), (1, 2)))
        near = 1e-5 * np.vstack([np.eye(d), -np.eye(d)]) * geometry.widths
        own, wanted = (np.vstack(list(b.slopes(near, geometry))) for b in (parabolas, self.series))
        return parabolas, np.linalg.lstsq(own, wanted, rcond=None)[0]


def series_prior(
    basis: SeriesBasis, geometry: Geometry, kernel: str, functions: int
) -> list[Weights]:
    """The weights' prior of a ``SeriesKernel``, for a basis with its waves first and its monomials
    by degree."""
    degrees = basis.powers.sum(axis=1)
    orders = np.abs(basis.waves[degrees == 0] * geometry.rates)
    waves = Weights(
        len(orders),
        f"{kernel}.variance",
        lengthscales=f"{kernel}.lengthscales",
        orders=orders,
        copies=2 * functions,  # a cosine and its sine have one share
    )
    counts = np.bincount(degrees, minlength=1)[1:].tolist()
    return [waves, *(Weights(n, f"{kernel}.polynomial", element=i) for i, n in enumerate(counts))]
