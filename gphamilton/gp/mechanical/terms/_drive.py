"""The terms of the motors' force, G g(u(t − τ)) + c."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....data import Array
from ._prior import Hyperparameter, Weights
from ._term import Physics, Points, Term


@dataclass(frozen=True, eq=False)
class Gain(Term):
    """G, row by row. ``is_scaled`` lets its prior widen, as a fast motor needs."""

    inputs: int
    is_scaled: bool = True

    PART = "drive"
    HYPERPARAMETERS = (Hyperparameter("term_prior.gain", 1.0),)

    @property
    def cost(self) -> None:
        return None

    def prior(self) -> list[Weights]:
        variance = self.HYPERPARAMETERS[0].name if self.is_scaled else None
        return [Weights(self.geometry.d * self.inputs, variance, least=10.0**2)]

    def describe(self, names: Sequence[str]) -> str:
        return "gains"

    def add_to(self, physics: Physics, w: Array) -> None:
        physics.gains += w.reshape(physics.gains.shape)

    def columns(self, points: Points) -> Array | None:
        if points.command is None:
            return None
        u = np.hstack([points.command(j, points.physics.curve(j)) for j in range(self.inputs)])
        return -np.einsum("ij,nm->nijm", np.eye(self.geometry.d), u).reshape(*points.q.shape, -1)


@dataclass(frozen=True, eq=False)
class Delay(Term):
    """``deviation`` is that of the prior."""

    inputs: int
    deviation: float

    PART = "drive"

    @property
    def cost(self) -> None:
        return None

    def prior(self) -> list[Weights]:
        return [Weights(self.inputs, least=self.deviation**2)]

    def describe(self, names: Sequence[str]) -> str:
        return "delays"

    def add_to(self, physics: Physics, w: Array) -> None:
        physics.delays += w

    def columns(self, points: Points) -> Array | None:
        if points.by_delay is None:
            return None
        rates = np.hstack([points.by_delay(j, points.physics.curve(j)) for j in range(self.inputs)])
        return -points.physics.gains * rates[:, None]


@dataclass(frozen=True, eq=False)
class InputOffset(Term):
    """c on an angle: the torque of a command of zero. On a line, V holds such a force."""

    position: int
    least: float = 0.1**2

    PART = "drive"
    HYPERPARAMETERS = (Hyperparameter("offset_variance", 1e-2),)

    @property
    def key(self) -> tuple[object, ...]:
        return type(self).__name__, self.position

    @property
    def cost(self) -> float:
        return 1.0

    def prior(self) -> list[Weights]:
        return [Weights(1, self.HYPERPARAMETERS[0].name, self.least)]

    def describe(self, names: Sequence[str]) -> str:
        return f"an offset of the drive on {names[self.position]}"

    def add_to(self, physics: Physics, w: Array) -> None:
        physics.offset[self.position] += w[0]

    def columns(self, points: Points) -> Array | None:
        if points.command is None:
            return None
        return np.tile(-np.eye(self.geometry.d)[:, [self.position]], (len(points.q), 1, 1))
