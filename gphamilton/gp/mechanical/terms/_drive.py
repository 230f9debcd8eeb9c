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
        physics.gains[: self.geometry.d] += w.reshape(self.geometry.d, -1)

    def columns(self, points: Points) -> Array | None:
        return _of_commands(points, np.arange(self.geometry.d), np.ones(self.geometry.d))


@dataclass(frozen=True, eq=False)
class InputPhases(Term):
    """P in dq/dt = v + P g(u), for the swinging ``modes``: the part of each that an input moves a
    quarter of a period early or late. That is so where the damping is not in proportion to the
    masses and springs, or behind a filter. ``scales`` make the weights shares of a mode's gain."""

    inputs: int
    modes: Array
    scales: Array

    PART = "drive"
    HYPERPARAMETERS = (Hyperparameter("term_prior.input_phase", 1e-2),)

    def prior(self) -> list[Weights]:
        return [Weights(len(self.modes) * self.inputs, self.HYPERPARAMETERS[0].name)]

    def describe(self, names: Sequence[str]) -> str:
        return "gains that are not in phase"

    def add_to(self, physics: Physics, w: Array) -> None:
        rows = self.geometry.d + self.modes
        physics.gains[rows] += w.reshape(len(rows), -1) * self.scales[:, None]

    def columns(self, points: Points) -> Array | None:
        return _of_commands(points, self.geometry.d + self.modes, self.scales)


def _of_commands(points: Points, rows: Array, scales: Array) -> Array | None:
    """The columns of these rows of the gains, entry by entry."""
    if points.command is None:
        return None
    inputs = range(len(points.physics.delays))
    u = np.hstack([points.command(j, points.physics.curve(j)) for j in inputs])
    d = points.q.shape[1]
    columns = np.zeros((len(u), d if rows.max() < d else 2 * d, len(rows), len(inputs)))
    columns[:, rows, np.arange(len(rows))] = -u[:, None] * scales[:, None]
    return columns.reshape(*columns.shape[:2], -1)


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
