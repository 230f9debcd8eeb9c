"""Terms that say how much of each coordinate a sensor reads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....data import Array
from ..samples import Samples
from ..terms import Geometry, Hyperparameter, Physics, Points, Term, Weights


@dataclass(frozen=True, eq=False)
class Readout(Term):
    """Constants times the matrices ``shapes`` [S, C, 3d], which take (q, v, a) to the readings."""

    shapes: Array

    PART = "sensor"

    def add_to(self, physics: Physics, w: Array) -> None:
        physics.readout += np.tensordot(w, self.shapes, 1)

    def reading_columns(self, points: Points) -> Array:
        return np.tensordot(np.hstack([points.q, points.v, points.a]), self.shapes.T, 1)


class Shapes(Readout):
    """How far each mode moves the sensors other than its anchor."""

    @classmethod
    def of(cls, geometry: Geometry, samples: Samples) -> "Shapes":
        shapes, k, derivatives = [], len(samples.primary), geometry.derivatives(samples)
        for mode, anchor in enumerate(geometry.anchors):
            for place in (place for place in range(k) if place != anchor):
                is_own = np.arange(len(derivatives)) % k == place
                shape = np.zeros((len(derivatives), 3, geometry.d))
                shape[is_own, :, mode] = derivatives[is_own, mode, None] == np.arange(3)
                shapes.append(shape.reshape(len(shape), -1) * _strength(geometry, mode))
        return cls(geometry, np.array(shapes))

    @property
    def cost(self) -> None:
        return None

    def prior(self) -> list[Weights]:
        return [Weights(len(self.shapes), least=1.0)]

    def describe(self, names: Sequence[str]) -> str:
        return "the modes' shapes"


class Phases(Readout):
    """A part of each mode that a sensor reads a quarter of a period early or late. That is so where
    the damping is not in proportion to the masses and springs, or behind a filter."""

    HYPERPARAMETERS = (Hyperparameter("term_prior.phase", 1e-3),)

    @classmethod
    def of(
        cls, geometry: Geometry, orders: Array, places: list[tuple[int, int]], rates: Array
    ) -> "Phases":
        """The phases for these pairs of a column and a mode. ``rates`` are the modes' angular
        frequencies."""
        shapes = np.zeros((len(places), *geometry.readout.shape))
        for shape, (column, mode) in zip(shapes, places, strict=True):
            order = orders[column]
            other = 0 if order == 1 else 1
            size = _strength(geometry, mode) * rates[mode] ** (order - other)
            shape[column, other * geometry.d + mode] = size
        return cls(geometry, shapes)

    def prior(self) -> list[Weights]:
        return [Weights(len(self.shapes), self.HYPERPARAMETERS[0].name)]

    def describe(self, names: Sequence[str]) -> str:
        return "shapes that are not in phase"


@dataclass(frozen=True, eq=False)
class Sensitivity(Readout):
    """An accelerometer beside a sensor of the position is reversed, or has another unit."""

    column: int

    HYPERPARAMETERS = (Hyperparameter("term_prior.sensitivity", 1e-2),)

    @classmethod
    def of(cls, geometry: Geometry, column: int) -> "Sensitivity":
        is_own = np.arange(len(geometry.readout)) == column
        return cls(geometry, (geometry.readout * is_own[:, None])[None], column)

    @property
    def key(self) -> tuple[object, ...]:
        return type(self).__name__, self.column

    def prior(self) -> list[Weights]:
        return [Weights(1, self.HYPERPARAMETERS[0].name)]

    def describe(self, names: Sequence[str]) -> str:
        return f"a wrong scale of {names[self.column]}"


def _strength(geometry: Geometry, mode: int) -> float:
    """How much of a mode its anchor reads."""
    return float(np.abs(geometry.readout[geometry.anchors[mode], mode :: geometry.d]).max())
