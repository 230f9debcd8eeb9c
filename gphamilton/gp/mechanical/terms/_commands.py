"""What a drive makes of its command: the terms of g."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ....data import Array
from ._basis import Geometry
from ._prior import Hyperparameter, Weights
from ._term import Physics, Points, Term


@dataclass(frozen=True, eq=False)
class Bend(Term):
    """Something that g adds to the command u of one input, at the times t."""

    input: int

    PART = "drive"
    IS_STATIC: ClassVar[bool] = True  # it depends on the present command alone

    def added(self, t: Array, u: Array, w: Array) -> Array:
        """What it adds under the weights w, [n]."""
        raise NotImplementedError

    def slopes(self, t: Array, u: Array, w: Array) -> Array:
        """The derivatives of that in w, [n, size]."""
        raise NotImplementedError

    @property
    def key(self) -> tuple[object, ...]:
        return type(self).__name__, self.input

    def add_to(self, physics: Physics, w: Array) -> None:
        physics.bends.append((self.input, lambda t, u: self.added(t, u, w)[:, None]))
        physics.own_weights[self.key] = w

    def columns(self, points: Points) -> Array | None:
        if points.command is None:
            return None
        w = points.physics.own_weights.get(self.key, np.zeros(self.size))
        slopes = points.command(self.input, lambda t, u: self.slopes(t, u, w))
        columns = slopes @ np.kron(-points.physics.gains[:, self.input], np.eye(self.size))
        return columns.reshape(len(slopes), -1, self.size)


@dataclass(frozen=True, eq=False)
class Knee(Bend):
    """A change of slope where the command's size passes a level. The weights are the share of the
    slope that is lost, which is about one, and the level's distance from ``level``."""

    level: float

    def added(self, t: Array, u: Array, w: Array) -> Array:
        return w[0] * self.slopes(t, u, w)[:, 0]

    def prior(self) -> list[Weights]:
        return [Weights(1, least=0.2**2, mean=1.0), Weights(1, least=0.2**2)]


@dataclass(frozen=True, eq=False)
class Saturation(Knee):
    """A drive's saturation on the ``side`` +1 or −1 of the command, or with 0 on both."""

    side: int = 0

    @property
    def key(self) -> tuple[object, ...]:
        return type(self).__name__, self.input, self.side

    def describe(self, names: Sequence[str]) -> str:
        return f"a saturation of input {self.input + 1}"

    def slopes(self, t: Array, u: Array, w: Array) -> Array:
        signs = self.side or np.sign(u)
        excess = (signs * u - self.level - w[1]).clip(0)
        return np.column_stack([-signs * excess, w[0] * signs * (excess > 0)])


class DeadBand(Knee):
    def describe(self, names: Sequence[str]) -> str:
        return f"a dead band of input {self.input + 1}"

    def slopes(self, t: Array, u: Array, w: Array) -> Array:
        width = self.level + w[1]
        lost = np.sign(u) * np.minimum(np.abs(u), width)
        return np.column_stack([-lost, -w[0] * np.sign(u) * (np.abs(u) > width)])


@dataclass(frozen=True, eq=False)
class SmoothBend(Bend):
    """Chebyshev polynomials from degree two on, over the commands from ``low`` to ``high``. They
    are shifted to leave a command of zero as it is."""

    low: float
    high: float

    HYPERPARAMETERS = (
        Hyperparameter("term_prior.curve", 1e-3),
        Hyperparameter("term_prior.curve_lengthscale", 0.7, "decay"),
    )

    @property
    def cost(self) -> float:
        return 4.0

    def prior(self) -> list[Weights]:
        variance, lengthscale = (each.name for each in self.HYPERPARAMETERS)
        return [Weights(8, variance, lengthscales=lengthscale, orders=np.arange(8.0)[:, None])]

    def describe(self, names: Sequence[str]) -> str:
        return f"a smooth curve of input {self.input + 1}"

    def added(self, t: Array, u: Array, w: Array) -> Array:
        return self.slopes(t, u, w) @ w

    def slopes(self, t: Array, u: Array, w: Array) -> Array:
        x = 2 * (np.append(u, 0.0).clip(self.low, self.high) - self.low) / (self.high - self.low)
        values = np.polynomial.chebyshev.chebvander(x - 1, 9)[:, 2:]
        return values[:-1] - values[-1]


@dataclass(frozen=True, eq=False)
class Lag(Bend):
    """A first-order low-pass filter, as of an amplifier. One in a sensor looks much the same. The
    weights are the share of the command that passes it, which is about one, and the logarithm of
    its time constant over ``time``."""

    time: float

    IS_STATIC = False

    def prior(self) -> list[Weights]:
        return [Weights(1, least=0.2**2, mean=1.0), Weights(1, least=0.5**2)]

    def describe(self, names: Sequence[str]) -> str:
        return f"a first-order lag of input {self.input + 1}"

    def add_to(self, physics: Physics, w: Array) -> None:
        super().add_to(physics, w)
        physics.memories[self.input] = self.time_constant(w[1])

    def added(self, t: Array, u: Array, w: Array) -> Array:
        return w[0] * self._change(t, u, w[1])

    def slopes(self, t: Array, u: Array, w: Array) -> Array:
        behind, here, ahead = (self._change(t, u, w[1] + nudge) for nudge in (-1e-4, 0.0, 1e-4))
        return np.column_stack([here, w[0] * (ahead - behind) / 2e-4])

    def time_constant(self, log_ratio: float) -> float:
        return float(self.time * np.exp(np.clip(log_ratio, -10, 10)))

    def _change(self, t: Array, u: Array, log_ratio: float) -> Array:
        """The filter is exact for a command that is linear between its samples. For one that is
        held, it gives the exact mean over each step."""
        from scipy.signal import lfilter  # late, as it is slow to import

        step = (np.median(np.diff(t)) if len(t) > 1 else 1.0) / self.time_constant(log_ratio)
        decay, mean_decay = np.exp(-step), -np.expm1(-step) / step
        return lfilter([1 - mean_decay, mean_decay - decay], [1, -decay], u - u[0]) + u[0] - u


def bends(geometry: Geometry, j: int, u: Array, step: float) -> list[Bend]:
    """The bends worth trying on input j, whose values u are ``step`` apart."""
    times = np.geomspace(step / 2, max(1.0, 2 * step), 4).tolist()
    found: list[Bend] = [Lag(geometry, j, time) for time in times]
    if len(np.unique(u)) < 5:  # so few levels show no curve
        return found
    shares = np.array([0.15, 0.3, 0.45, 0.6, 0.75, 0.85, 0.95])
    found.append(SmoothBend(geometry, j, float(u.min()), float(u.max())))
    found += [
        DeadBand(geometry, j, level) for level in np.quantile(np.abs(u[u != 0]), shares / 1.5)
    ]
    for side in (0, 1, -1) if u.min() < 0 < u.max() else (0,):
        sizes = np.abs(u) if side == 0 else side * u
        levels = np.unique(np.quantile(sizes[sizes > 0], shares))
        found += [Saturation(geometry, j, level, side) for level in levels[levels < sizes.max()]]
    return found
