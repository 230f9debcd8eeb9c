"""Runs of a posterior along recorded times and inputs, each from a warm-up at its start."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....data import Array
from ..samples import Inputs, Samples
from ..sensors import Timeline, Trend, Wander, Zero
from ._disturbances import Normal, Steps, draw_disturbances
from ._form import Estimate
from ._linearisation import input_uncertainty, motor_forces
from ._posterior import MechanicalPosterior
from ._readings import Readings
from ._state_space import Process, processes
from ._warm_up import WarmUp, rough_states


@dataclass(frozen=True, eq=False)
class Paths:
    """In the frame's units, and NaN after a run has blown up.

    ``states`` [N, 2d] are the rig's own, and ``readings`` [N, C] hold all that the sensors add.
    ``shifted`` are the states with the positions moved by a recording's own zero, its drift and the
    sensor's distortion, and ``measured`` are the states as they would be read. Modes have no sensor
    of their own, and so are the same in all three.
    """

    states: Array
    shifted: Array
    measured: Array
    readings: Array
    longest_step: float


class FreeRuns:
    """One run for each chain of ``samples``. ``is_warm`` [N] marks the start of each, from which
    its state is estimated. No other reading is looked at. That estimate starts from the readings,
    or from ``states`` [N, 2d] if there are any."""

    def __init__(
        self,
        posterior: MechanicalPosterior,
        samples: Samples,
        inputs: Inputs,
        is_warm: Array,
        states: Array | None = None,
    ) -> None:
        self._posterior, self._inputs, self._is_warm = posterior, inputs, is_warm
        is_unknown = ~np.isin(np.arange(samples.values.shape[1]), posterior.data.sensors)
        self._samples = samples = samples.without(is_unknown)
        form = posterior.form
        values = dict(posterior.values)
        name = Zero.HYPERPARAMETERS[0].name
        # A sensor that drifts may have gone as far by the time of a new recording as in the fit.
        variances = np.zeros(len(values[name]))
        duration = posterior.data.samples.t.max()
        if Zero in form:
            variances += 2 * values[name]  # the first run's zero was a draw as well
        if Wander in form:
            variances += values[Wander.HYPERPARAMETERS[0].name] * duration
        for term, block in form.equation.of_kind(Trend):
            variances[term.column] += (posterior.weights[block][0] * duration) ** 2
        if variances.any():
            form, values[name] = form.changed([Zero], [Zero]), variances
        self._form, self._values = form, values
        warm = replace(posterior.data, samples=samples.part(np.flatnonzero(is_warm)), inputs=inputs)
        geometry = form.equation.geometry
        guesses = [rough_states(warm.samples, geometry) if states is None else states[is_warm]]
        if states is None and Zero in form and not geometry.is_modal:
            # Its zero may be far from the first run's.
            shift = np.mean(posterior.estimate.states, axis=0) - np.mean(guesses[0], axis=0)
            guesses.append(guesses[0] + shift * (np.arange(len(shift)) < posterior.data.d))
        estimates = [Estimate.uncut(form, posterior.weights, guess) for guess in guesses]
        self.warm_up = WarmUp.of(warm, estimates, values, posterior.least_mass)
        self._free = samples.without(links=is_warm)
        self._chains = self._free.chains()
        self._missing = input_uncertainty(posterior.motion.physics, inputs, self._free, form.hold)
        at_rest = self._processes(np.zeros((len(samples), 2 * posterior.data.d)))
        self.mean = self._paths(posterior, self.warm_up.means, at_rest, np.zeros)
        self._mean_processes = self._processes(np.nan_to_num(self.mean.states))

    def draw(self, drawn: MechanicalPosterior, rng: np.random.Generator) -> Paths:
        """The paths under a draw from the posterior, with a start that suits it and all the fitted
        noise."""
        starts = self.warm_up.draw(drawn.weights - self._posterior.weights, rng)
        return self._paths(drawn, starts, self._mean_processes, rng.standard_normal)

    @cached_property
    def _steps(self) -> Steps:
        # The fitted samples may be further apart than these, and averages of readings.
        fitted = self._posterior.data.samples
        theirs, own = (np.median(s.shares[:, fitted.primary]) for s in (fitted, self._samples))
        durations = self._free.links.durations
        return Steps(self._free.first, durations, np.sqrt(theirs / own * durations / fitted.step))

    def _processes(self, states: Array) -> list[Process]:
        data, readout = self._posterior.data, self._posterior.motion.physics.readout
        timeline = Timeline.of(self._samples, states, readout, data.sensors, is_new=True)
        return processes(data, self._form, timeline, self._values)

    def _paths(
        self, posterior: MechanicalPosterior, starts: Array, sources: list[Process], normal: Normal
    ) -> Paths:
        samples, physics, d = self._samples, posterior.motion.physics, posterior.data.d
        forces = motor_forces(physics, self._inputs, self._free, self._form.hold)
        forces[:, 0] += self._missing * normal(self._missing.shape) @ physics.gains.T
        random = draw_disturbances(posterior, sources, self._steps, normal, (self._is_warm, starts))
        forces[:, 0, :d] += random.forces
        states = np.full((len(samples), 2 * d), np.nan)
        longest = 0.0
        done = 0
        states[self._is_warm] = starts[:, : 2 * d]
        for rows in self._chains:
            own = slice(done, done + len(rows) - 1)
            done = done + len(rows) - 1
            states[rows], step = posterior.motion.path(
                states[rows[0]], self._steps.durations[own], forces[own], random.kicks[own]
            )
            longest = max(longest, step)
        sensed = Readings(
            posterior.equation, posterior.weights, posterior.motion, self._inputs, samples, states
        )
        readings = sensed.values + random.errors
        if physics.geometry.is_modal:
            return Paths(states, states, states, readings, longest)
        shifts = np.pad((random.zeros + sensed.offsets)[:, :d], [(0, 0), (0, d)])
        return Paths(states, states + shifts, readings[:, : 2 * d], readings, longest)
