"""Terms whose weights add to what a sensor reads, and not to the equation of motion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from ....data import Array
from ..terms import Hyperparameter, Physics, Points, Term, Weights


@dataclass(frozen=True, eq=False)
class SensorTerm(Term):
    """A term that adds its weights times some ``shapes``, on the sensor of one ``column`` of a
    sample."""

    column: int

    PART = "sensor"

    def shapes(self, points: Points) -> Array:
        """What a unit of each weight adds to the reading, [N, size]."""
        raise NotImplementedError

    @property
    def key(self) -> tuple[object, ...]:
        return type(self).__name__, self.column

    def add_to(self, physics: Physics, w: Array) -> None:
        """The motion does not depend on it."""

    def reading_columns(self, points: Points) -> Array:
        columns = np.zeros((len(points.q), len(self.geometry.readout), self.size))
        columns[:, self.column] = self.shapes(points)
        return columns


class Offset(SensorTerm):
    @property
    def cost(self) -> None:
        return None

    def prior(self) -> list[Weights]:
        return [Weights(1, least=1.0)]

    def shapes(self, points: Points) -> Array:
        return np.ones((len(points.q), 1))

    def describe(self, names: Sequence[str]) -> str:
        return f"an offset of {names[self.column]}"


@dataclass(frozen=True, eq=False)
class Direct(SensorTerm):
    """What a sensor reads of the inputs themselves: the motion of a shaken base, or the give of
    modes that are too fast to swing. The weights are of each input at ``steps`` of its values: the
    present one, and those just before its dead time among ``late``, which is in steps too."""

    inputs: int
    steps: int
    late: Array = field(default_factory=lambda: np.zeros(1, int))

    HYPERPARAMETERS = (
        Hyperparameter("term_prior.direct", 1e-2),
        Hyperparameter("term_prior.late_direct", 1e-2),
    )

    @property
    def lags(self) -> Array:
        """[steps, inputs]: how many steps ago each value was."""
        steps = np.arange(self.steps)[:, None]
        return steps + (steps > 0) * np.broadcast_to(self.late, self.inputs)

    def prior(self) -> list[Weights]:
        prompt, late = (each.name for each in self.HYPERPARAMETERS)
        return [Weights(self.inputs, prompt), Weights(self.inputs * (self.steps - 1), late)]

    def shapes(self, points: Points) -> Array:
        earlier = cast(Callable[[int, int], Array], points.earlier)
        return np.hstack([earlier(j, n) for (_, j), n in np.ndenumerate(self.lags)])

    def describe(self, names: Sequence[str]) -> str:
        return f"a direct part of the inputs in {names[self.column]}"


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
