"""Terms whose weights add to what a sensor reads, and not to the equation of motion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....data import Array
from ..terms import Hyperparameter, Physics, Points, Term, Weights


@dataclass(frozen=True, eq=False)
class SensorTerm(Term):
    """Its weights times some ``shapes``, on the sensor of one ``column`` of the state."""

    column: int

    PART = "sensor"

    def shapes(self, points: Points) -> Array:
        """[N, size]."""
        raise NotImplementedError

    @property
    def key(self) -> tuple[object, ...]:
        return type(self).__name__, self.column

    def add_to(self, physics: Physics, w: Array) -> None:
        """The motion does not depend on it."""

    def reading_columns(self, points: Points) -> Array:
        columns = np.zeros((len(points.q), 2 * self.geometry.d, self.size))
        columns[:, self.column] = self.shapes(points)
        return columns


class VelocityOffset(SensorTerm):
    @property
    def cost(self) -> None:
        return None

    def prior(self) -> list[Weights]:
        return [Weights(1, least=1.0)]

    def shapes(self, points: Points) -> Array:
        return np.ones((len(points.q), 1))

    def describe(self, names: Sequence[str]) -> str:
        return f"an offset of {names[self.column]}"


class Trend(SensorTerm):
    """A steady drift from the start of each recording, as of an integrated gyroscope."""

    HYPERPARAMETERS = (Hyperparameter("term_prior.trend", 1e-6),)

    @property
    def cost(self) -> float:
        return 4.0

    def prior(self) -> list[Weights]:
        return [Weights(1, self.HYPERPARAMETERS[0].name)]

    def shapes(self, points: Points) -> Array:
        return np.reshape(points.t, (-1, 1))

    def describe(self, names: Sequence[str]) -> str:
        return f"a steady drift of {names[self.column]}"
