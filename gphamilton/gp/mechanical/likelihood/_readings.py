"""What the sensors would read at given states, but for their random errors."""

from functools import cached_property

import numpy as np

from ....data import Array
from ..samples import Samples
from ..terms import Equation, Physics, Points, Term

_NUDGE = 1e-5


class Readings:
    """Arrays have a row for each sample and its state, and then one for each column of a sample."""

    def __init__(
        self, equation: Equation, weights: Array, physics: Physics, samples: Samples, states: Array
    ) -> None:
        self._equation, self._weights, self._physics = equation, weights, physics
        self._samples, self._states = samples, states

    @cached_property
    def offsets(self) -> Array:
        """What the weights add to the states, [N, 2d]."""
        return self._offsets(self._states)

    @property
    def values(self) -> Array:
        return self._states + self.offsets

    @cached_property
    def by_state(self) -> Array:
        """The derivatives of ``values``, [N, 2d, 2d]; [1, 2d, 2d] if they are constant."""
        units = np.eye(self._states.shape[1])
        if not any(term.FOLLOWS_MOTION for term in self._equation.terms):
            return units[None]
        changes = [
            self._offsets(self._states + nudge) - self._offsets(self._states - nudge)
            for nudge in _NUDGE * units
        ]
        return units + np.stack(changes, axis=2) / (2 * _NUDGE)

    def by_weights(self, term: Term) -> Array | None:
        """Those in the weights of any term, [N, 2d, size]; None for zeros."""
        return term.reading_columns(self._points(self._states))

    def _offsets(self, states: Array) -> Array:
        return self._equation.reading_offsets(self._points(states), self._weights)

    def _points(self, states: Array) -> Points:
        q, v = np.hsplit(states, 2)
        return Points(q, v, np.zeros(q.shape), self._physics, t=self._samples.t)
