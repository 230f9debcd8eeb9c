"""An unknown random force that keeps a structure moving, in the innovations form:

    xₙ = flow(xₙ₋₁) + K eₙ₋₁,    readingₙ = h(xₙ) + W eₙ,    e white, W unit lower triangular

With process noise instead, the most probable states and weights together have too little damping,
since the filter's determinant then depends on it. Here it does not. The form also holds for a force
that moves several modes at once, or that an accelerometer feels directly.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....data import Array
from ..terms import Hyperparameter, Physics, Term, Weights
from ._noise import WhiteError


class Innovation(WhiteError):
    """e, which takes the place of the white noise of both the sensors and the forces."""

    NAME, ORDER = "white noise", 1


@dataclass(frozen=True, eq=False)
class Excitation(Term):
    """The weights are K, and then the entries below the diagonal of W, each row by row."""

    sensors: int

    PART = "excitation"
    HYPERPARAMETERS = (Hyperparameter("term_prior.excitation", 1.0),)

    @property
    def cost(self) -> None:
        return None

    def prior(self) -> list[Weights]:
        count = 2 * self.geometry.d * self.sensors + len(self._below[0])
        return [Weights(count, self.HYPERPARAMETERS[0].name, least=1.0)]

    def describe(self, names: Sequence[str]) -> str:
        return "an unknown random force"

    def add_to(self, physics: Physics, w: Array) -> None:
        physics.own_weights[self.key] = w

    def matrices(self, physics: Physics) -> tuple[Array, Array]:
        """K [2d, sensors] and W [sensors, sensors]."""
        mixing = np.eye(self.sensors)
        gain, mixing[self._below] = np.split(
            physics.own_weights[self.key], [2 * self.geometry.d * self.sensors]
        )
        return gain.reshape(-1, self.sensors), mixing

    def weights_for(self, gain: Array, mixing: Array) -> Array:
        return np.append(gain, mixing[self._below])

    def effects(self, innovations: Array) -> tuple[Array, Array]:
        """What each weight adds to the next state [N, 2d, size], and to the readings."""
        count = len(innovations)
        width = 2 * self.geometry.d
        rows, columns = self._below
        kicks, readings = (np.zeros((count, n, self.size)) for n in (width, self.sensors))
        first = width * self.sensors
        kicks[:, :, :first] = np.kron(np.eye(width), innovations[:, None])
        readings[:, rows, np.arange(first, self.size)] = innovations[:, columns]
        return kicks, readings

    @property
    def _below(self) -> tuple[Array, ...]:
        return np.tril_indices(self.sensors, -1)
