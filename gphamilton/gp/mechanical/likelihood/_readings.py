"""What the sensors would read at given states, but for their random errors.

An accelerometer feels the inputs as they are at its sample. Any delay is left to ``Direct``, since
under a constant hold the reading would jump with it.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...._support.differences import jacobians
from ....data import Array
from ..samples import Curve, Inputs, Samples, unchanged
from ..sensors import SensorTerm
from ..terms import Equation, Motion, Points, Term

_NUDGE = 1e-5


def sensor_offsets(
    equation: Equation, weights: Array, points: Points, chosen: Callable[[Term], bool]
) -> Array:
    """What the chosen ones of the sensors' own terms add to the readings, [N, C]."""
    offsets = np.zeros((len(points.q), len(equation.geometry.readout)))
    for term, block in equation.of_kind(SensorTerm):
        if chosen(term):
            offsets[:, term.column] += term.shapes(points) @ weights[block]
    return offsets


class Readings:
    """Arrays have a row for each sample and its state, and then one for each column of a sample."""

    def __init__(
        self,
        equation: Equation,
        weights: Array,
        motion: Motion,
        inputs: Inputs,
        samples: Samples,
        states: Array,
    ) -> None:
        self._equation, self._weights, self._motion = equation, weights, motion
        self._inputs, self._samples, self._states = inputs, samples, states
        self._physics, self._geometry = motion.physics, equation.geometry

    @cached_property
    def offsets(self) -> Array:
        """What the sensors' own terms add, [N, C]."""
        return self._offsets(self._states, lambda term: True)

    @property
    def values(self) -> Array:
        motion = np.hstack([self._states, self._points.a])
        return motion @ self._physics.readout.T + self.offsets

    @cached_property
    def by_state(self) -> Array:
        """The derivatives of ``values``, [N, C, 2d]; [1, C, 2d] if they are constant."""
        direct, by_acceleration = np.hsplit(self._physics.readout, [2 * self._geometry.d])
        slopes = direct[None]
        if self._geometry.reads_accelerations:
            slopes = slopes + by_acceleration @ jacobians(self._accelerations, self._states, _NUDGE)
        if any(term.FOLLOWS_MOTION for term in self._equation.terms):
            slopes = slopes + jacobians(
                lambda states: self._offsets(states, lambda term: term.FOLLOWS_MOTION),
                self._states,
                _NUDGE,
            )
        return slopes

    def by_weights(self, term: Term) -> Array | None:
        """The readings' derivatives in the weights of any term, [N, C, size]; None for zeros."""
        if (
            self._geometry.reads_accelerations
            and (forces := term.columns(self._points)) is not None
        ):
            return -self._by_force @ forces[:, : self._geometry.d]
        return term.reading_columns(self._points)

    @cached_property
    def _points(self) -> Points:
        return self._points_at(self._states, self._accelerations(self._states))

    @cached_property
    def _by_force(self) -> Array:
        q = self._points.q if self._physics.varying else self._points.q[:1]
        mass = self._motion.raised(self._physics.mass_at(q))
        return self._physics.readout[:, 2 * self._geometry.d :] @ np.linalg.inv(mass)

    @cached_property
    def _forces(self) -> Array:
        return self._physics.drive(self._command, len(self._states))

    def _accelerations(self, states: Array) -> Array:
        """Zeros where no sensor reads them."""
        if not self._geometry.reads_accelerations:
            return np.zeros((len(states), self._geometry.d))
        return self._motion.field(states, self._forces)[:, self._geometry.d :]

    def _offsets(self, states: Array, chosen: Callable[[Term], bool]) -> Array:
        points = self._points_at(states, np.zeros((len(states), self._geometry.d)))
        return sensor_offsets(self._equation, self._weights, points, chosen)

    def _points_at(self, states: Array, a: Array) -> Points:
        q, v = np.hsplit(states, 2)
        return Points(q, v, a, self._physics, self._command, None, self._samples.t, self._earlier)

    def _command(self, j: int, curve: Curve) -> Array:
        return self._inputs.at(self._samples, j, 0.0, curve)

    def _earlier(self, j: int, steps: int) -> Array:
        return self._inputs.at(self._samples, j, steps * self._inputs.step, unchanged)
