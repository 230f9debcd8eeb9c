"""One function from a posterior, as a system with inputs and readings, in the user's units.

drive = curve(u) + share (x − u),    dx/dt = (u − x) / lag time
dz/dt = rates(z, drive(t − delay)),    y = readings(z, drive(t), u(t − tap times))
"""

from abc import ABC, abstractmethod

import numpy as np

from ..data import Array


class Plant(ABC):
    """The defaults are those of a system with no inputs, whose states are read as they are.

    Arrays have a row for each of N points, and m inputs.
    """

    delays: Array = np.empty(0)  # [m]
    lag_shares: Array = np.empty(0)  # [m]
    lag_times: Array = np.empty(0)  # [m]: NaN for an input with no lag
    tap_times: Array = np.empty(0)  # how long ago the inputs were that a sensor reads directly
    input_steps: Array = np.empty(0)  # [m]: over these, the curve's slope is to be taken
    idle: Array = np.empty(0, int)  # states that nothing depends on, and that need not come to rest

    @abstractmethod
    def rates(self, states: Array, drive: Array) -> Array:
        """The states' rates [N, D], from the states [N, D] and the drive [N, m]."""

    def readings(self, states: Array, drive: Array, taps: Array, t: float = 0.0) -> Array:
        """What is read, [N, c]. ``taps`` is [N, len(tap_times), m], and ``t`` is the time."""
        return states

    def curve(self, u: Array) -> Array:
        """[N, m]: what the drive makes of steady inputs."""
        return u

    def with_slopes_at(self, state: Array) -> "Plant":
        """The same, with nonlinear friction that is at rest in that state made viscous."""
        return self
