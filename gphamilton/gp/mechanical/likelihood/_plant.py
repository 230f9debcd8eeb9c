"""A rig under one vector of weights, as a system with inputs and readings."""

from dataclasses import replace

import numpy as np

from ....data import Array
from ....posterior import Plant
from ..sensors import Direct
from ..terms import SPEEDS, Bend, DeadBand, FrictionLaw, Lag, Motion, Physics, Points, SmoothBend
from ._posterior import MechanicalPosterior
from ._readings import sensor_offsets

_NUDGE = 1e-4  # of an input's spread
_CREEP = 0.003  # of the usual speed: within this, friction that sticks is smoothed
_AT_REST = 0.1  # of the usual speed


class RigPlant(Plant):
    """Friction that sticks is made a steep but smooth step, which any integrator can follow."""

    def __init__(self, posterior: MechanicalPosterior, physics: Physics | None = None) -> None:
        self._posterior, self._frame = posterior, posterior.frame
        equation, time = posterior.equation, self._frame.time
        physics, self._motion = physics or posterior.motion.physics, posterior.motion
        if physics.dry or physics is not self._motion.physics:
            steps = [(channel, force * np.tanh(SPEEDS / _CREEP)) for channel, force in physics.dry]
            smooth = replace(physics, laws=physics.laws + steps, dry=[])
            self._motion = Motion(smooth, posterior.least_mass)
        self.delays, step = physics.delays * time, posterior.data.inputs.step * time
        self.lag_shares = np.zeros(equation.inputs)
        self.lag_times = np.full(equation.inputs, np.nan)
        for lag, block in equation.of_kind(Lag):
            j, (share, log_ratio) = lag.input, posterior.weights[block]
            self.lag_times[j] = lag.time_constant(log_ratio) * time
            # No system has a negative delay. To first order, that is a smaller share of the lag.
            self.lag_shares[j] = share + min(self.delays[j], 0.0) / self.lag_times[j]
            self.delays[j] = max(self.delays[j], 0.0)
        self._taps = sorted({n for term, _ in equation.of_kind(Direct) for n in term.lags.flat})
        self.tap_times = np.array(self._taps) * step
        # A dead band has no slope and a smooth curve wiggles, so theirs is taken over the size at
        # which the input does its work.
        self.input_steps = _NUDGE * self._frame.inputs
        for bend, _ in equation.of_kind(Bend):
            if isinstance(bend, DeadBand | SmoothBend):
                u = posterior.data.inputs.values(bend.input)
                size = np.sqrt(np.mean((u - u.mean()) ** 4) / u.var())
                self.input_steps[bend.input] = size * self._frame.inputs[bend.input]
        self.idle = equation.geometry.first_order

    def rates(self, states: Array, drive: Array) -> Array:
        return self._field(self._frame.inward(states), drive) * self._frame.scale / self._frame.time

    def readings(self, states: Array, drive: Array, taps: Array, t: float = 0.0) -> Array:
        posterior = self._posterior
        physics = self._motion.physics
        z = self._frame.inward(states)
        q, v = np.hsplit(z, 2)
        a = np.hsplit(self._field(z, drive), 2)[1]
        times = np.full(len(z), t / self._frame.time)
        earlier = self._inward(taps)
        points = Points(
            q, v, a, physics, t=times, earlier=lambda j, n: earlier[:, self._taps.index(n), [j]]
        )
        offsets = sensor_offsets(posterior.equation, posterior.weights, points, lambda _: True)
        readings = np.hstack([z, a]) @ physics.readout.T + offsets
        return self._frame.readings_outward(readings)[:, posterior.data.sensors]

    def curve(self, u: Array) -> Array:
        acting = np.empty(u.shape)
        for j, own in enumerate(u.T):
            acting[:, j] = self._posterior.mean_command(own, j)
        return acting

    def with_slopes_at(self, state: Array) -> "RigPlant":
        """Nonlinear friction at rest becomes the viscous one of equal force at the usual speed."""
        equation = self._posterior.equation
        weights = self._posterior.weights.copy()
        v = self._frame.inward(state)[equation.d :]
        viscous = np.zeros((equation.d, equation.d))
        for law, block in equation.of_kind(FrictionLaw):
            if abs(v @ law.channel) < _AT_REST:
                force = law.shapes(np.ones(1))[0] @ weights[block]
                viscous += force * np.outer(law.channel, law.channel)
                weights[block] = 0.0
        if not viscous.any():
            return self
        physics = equation.physics(weights)
        physics.viscous += viscous
        return RigPlant(self._posterior, physics)

    def _field(self, z: Array, drive: Array) -> Array:
        physics = self._motion.physics
        return self._motion.field(z, physics.offset + self._inward(drive) @ physics.gains.T)

    def _inward(self, u: Array) -> Array:
        return (u - self._frame.input_centre) / self._frame.inputs
