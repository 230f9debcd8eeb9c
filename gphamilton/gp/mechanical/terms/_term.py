"""What a piece of the equation of motion has to supply.

    R = d/dt (M(q) v) − ½ ∇(vᵀM(q)v) + ∇V(q) + F(v) − G g(u(t − τ)) − c = 0

R is linear in the weights, but for those of the delay τ and the curve g.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from ....data import Array
from ..samples import Curve
from ._basis import Geometry, SeriesBasis
from ._prior import Hyperparameter, Weights

TERMS: dict[str, type["Term"]] = {}  # every class by its name, for model files


@dataclass(eq=False)
class Physics:
    """The rig under one vector of weights, as the sum of what each term adds.

    Friction acts along channels, which are vectors that take v to a speed.
    """

    geometry: Geometry
    mass: Array  # its constant part
    viscous: Array
    offset: Array  # c
    gains: Array  # G, [d, m]; for driven modes [2d, m], with the P of dq/dt = v + P g(u) below
    delays: Array
    readout: Array  # as in ``Geometry``
    potential: list[tuple[SeriesBasis, Array]] = field(
        default_factory=list
    )  # with the coefficients
    varying: list[tuple[SeriesBasis, Array, Array]] = field(
        default_factory=list
    )  # and entries of M
    laws: list[tuple[Array, Array]] = field(default_factory=list)  # channels, with force tables
    dry: list[tuple[Array, float]] = field(default_factory=list)  # with the forces that hold them
    steepness: list[tuple[Array, float]] = field(default_factory=list)  # with slopes at rest
    bends: list[tuple[int, Curve]] = field(default_factory=list)  # inputs, with what g adds to u
    memories: dict[int, float] = field(default_factory=dict)  # how long g recalls an input
    own_weights: dict[object, Array] = field(default_factory=dict)  # of the nonlinear terms, by key

    @classmethod
    def empty(cls, geometry: Geometry, inputs: int) -> "Physics":
        d = geometry.d
        mass = geometry.base_mass.copy()
        readout = geometry.readout.copy()
        rows = 2 * d if geometry.is_modal and inputs else d
        drive = np.zeros(rows), np.zeros((rows, inputs)), np.zeros(inputs)
        return cls(geometry, mass, np.zeros((d, d)), *drive, readout)

    def mass_at(self, q: Array) -> Array:
        """M as the weights give it, [N, d, d]."""
        d = self.geometry.d
        mass = np.tile(self.mass, (len(q), 1, 1))
        for basis, coefficients, entries in self.varying:
            shapes = coefficients[:, None] * symmetric(d, entries).reshape(-1, d * d)
            mass += (basis.values(q, self.geometry) @ shapes).reshape(-1, d, d)
        return mass

    def least_mass(self, q: Array) -> float:
        """The least eigenvalue of M at these positions."""
        return float(np.linalg.eigvalsh(self.mass_at(q if self.varying else q[:1])).min())

    def drive(self, command: Callable[[int, Curve], Array], count: int) -> Array:
        """G g(u) + c at that many points [count, d or 2d], for a ``command`` as in ``Points``."""
        forces = np.tile(self.offset, (count, 1))
        for j, gains in enumerate(self.gains.T):
            forces += command(j, self.curve(j)) * gains
        return forces

    def curve(self, j: int) -> Curve:
        """g of input j."""
        return lambda t, u: sum((bend(t, u) for i, bend in self.bends if i == j), u[:, None])


@dataclass(frozen=True, eq=False)
class Points:
    """Where columns are wanted: states and accelerations [N, d], under some ``physics``.

    ``command(j, curve)`` is that curve of input j there, delayed, and ``by_delay(j, curve)`` its
    derivative in the delay. They are None with the motors off. Where the points are samples, ``t``
    is the time since the start of the recording, and ``earlier(j, steps)`` is input j itself that
    many of its steps before.
    """

    q: Array
    v: Array
    a: Array
    physics: Physics
    command: Callable[[int, Curve], Array] | None = None
    by_delay: Callable[[int, Curve], Array] | None = None
    t: Array | float = 0.0
    earlier: Callable[[int, int], Array] | None = None


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """A subclass is a frozen dataclass of numbers, arrays and bases, which a model file holds.

    Weights of zero must leave the equation as it is without the term.
    """

    geometry: Geometry

    PART: ClassVar[str]  # "potential", "mass", "friction", "drive" or "sensor"
    HYPERPARAMETERS: ClassVar[tuple[Hyperparameter, ...]] = ()
    FOLLOWS_MOTION: ClassVar[bool] = False  # its ``reading_columns`` depend on the state

    def __init_subclass__(cls) -> None:
        TERMS[cls.__name__] = cls

    @property
    def cost(self) -> float | None:
        """The nats of evidence that it has to gain, or None if it is never left out.

        A fitted variance gains about one by chance, and can never lose.
        """
        return 3.0

    @property
    def key(self) -> tuple[object, ...]:
        """Terms with the same key are variants of each other, and a form holds one at most."""
        return (type(self).__name__,)

    @cached_property
    def size(self) -> int:
        return sum(part.count for part in self.prior())

    @abstractmethod
    def prior(self) -> list[Weights]: ...

    @abstractmethod
    def describe(self, names: Sequence[str]) -> str:
        """The term in a few words, given the names of a state's columns; for a sensor, of a
        sample's."""

    @abstractmethod
    def add_to(self, physics: Physics, w: Array) -> None:
        """Adds the term's value under the weights w to the physics."""

    def columns(self, points: Points) -> Array | None:
        """∂R/∂w, [N, d, size], or with rows like those of the ``gains``. Here and below, None
        stands for zeros."""
        return None

    def potential_columns(self, q: Array) -> Array | None:
        """∂V/∂w, [N, size]."""
        return None

    def mass_columns(self, q: Array) -> Array | None:
        """∂M/∂w, [N, d, d, size]."""
        return None

    def friction_columns(self, v: Array) -> Array | None:
        """∂F/∂w, [N, d, size]."""
        return None

    def reading_columns(self, points: Points) -> Array | None:
        """What each weight adds to the readings, at the given accelerations: [N, C, size]."""
        return None


def entries_of(d: int) -> Array:
    """The entries (i, j) of a symmetric matrix, the diagonal first."""
    return np.vstack([np.tile(np.arange(d), (2, 1)).T, np.transpose(np.triu_indices(d, 1))])


def symmetric(d: int, entries: Array) -> Array:
    """[K, d, d]: the symmetric matrix of ones at each of these entries."""
    matrices, (i, j) = np.zeros((len(entries), d, d)), entries.T
    matrices[np.arange(len(entries)), i, j] = matrices[np.arange(len(entries)), j, i] = 1.0
    return matrices
