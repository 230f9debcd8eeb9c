"""The equilibria of one function, with their eigenvalues."""

from typing import NamedTuple

import numpy as np

from ..data import Array, sample_rows, spread
from ..dynamics import SampledHamiltonian
from ..posterior import Predictor, traits_of
from ._functions import angles_of, derivatives, equilibria, nudges

_STARTS = 40
MARGIN = 0.05  # of the data's range: so far beyond it, a state still counts as within
_SAME = 0.5  # spreads: so close, two functions' equilibria of one type are the same
_NEUTRAL = 1e-4  # of the largest eigenvalue: slower growth is rounding


class Equilibrium(NamedTuple):
    """An equilibrium with all its eigenvalues, and their vectors as columns; NaN if none was
    found."""

    state: Array
    values: Array
    vectors: Array


class EquilibriumFinder:
    """Finds the equilibria of functions like the model's."""

    def __init__(self, model: Predictor) -> None:
        states, self._angles = model.states, list(angles_of(model))
        self._steps, self._scale = nudges(model), spread(states)
        self._secants = self._steps.copy()
        self._middle = np.median(states, axis=0)
        self._starts = np.vstack([self._middle, states[sample_rows(len(states), _STARTS)]])
        if traits_of(model).has_mechanics:
            d = len(self._scale) // 2
            self._secants[d:], self._starts[:, d:] = self._scale[d:], 0.0
        margin = MARGIN * np.ptp(states, axis=0)
        self._low = states.min(axis=0) - margin
        self._high = states.max(axis=0) + margin

    def all_of(
        self, h: SampledHamiltonian, rough: SampledHamiltonian | None = None
    ) -> list[Equilibrium]:
        """The equilibria within the data, from its middle outwards. With a cheaper function that is
        ``rough``ly the same, only its equilibria are tried as starts.
        One stands for all that are neutral."""
        found: list[Equilibrium] = []
        near = [] if rough is None else [rest.state for rest in self.all_of(rough)]
        for rest in self.from_starts(h, np.array(near) if near else self._starts):
            state = rest.state
            turns = np.round((state - self._middle) / (2 * np.pi))[self._angles]
            state[self._angles] -= 2 * np.pi * turns
            is_within = np.all((state >= self._low) & (state <= self._high))
            is_known = any(
                self._distance(state, other.state) <= 0.02 or (neutral(rest) and neutral(other))
                for other in found
            )
            if is_within and not is_known:
                found.append(rest)
        return sorted(found, key=lambda rest: self._distance(rest.state, self._middle))

    def stable(self, h: SampledHamiltonian) -> Equilibrium | None:
        """The stable one nearest the middle of the data."""
        return next((rest for rest in self.all_of(h) if not unstable(rest.values)), None)

    def from_starts(self, h: SampledHamiltonian, starts: Array) -> list[Equilibrium]:
        return self.at(h, equilibria(h, starts, self._steps))

    def at(self, h: SampledHamiltonian, states: Array) -> list[Equilibrium]:
        """These states as equilibria. One at which the field is not finite is NaN."""
        values = np.full(states.shape, np.nan, complex)
        rows = np.isfinite(states[:, 0])
        vectors = np.full((*states.shape, len(self._scale)), np.nan, complex)
        if rows.any():
            slopes = derivatives(h.field, states[rows], self._secants)
            rows[rows.copy()] = is_finite = np.isfinite(slopes).all(axis=(1, 2))
            scaled = slopes[is_finite] * self._scale / self._scale[:, None]
            values[rows], vectors[rows] = np.linalg.eig(scaled)
        states = np.where(rows[:, None], states, np.nan)
        least = _NEUTRAL * np.abs(values).max(axis=1, keepdims=True)
        real, imaginary = (
            part * (np.abs(part) > least / 100) for part in (values.real, values.imag)
        )
        return list(map(Equilibrium, states, real + 1j * imaginary, vectors * self._scale[:, None]))

    def same(self, a: Equilibrium, b: Equilibrium) -> bool:
        is_alike = (unstable(a.values), neutral(a)) == (unstable(b.values), neutral(b))
        return is_alike and self._distance(a.state, b.state) < _SAME

    def _distance(self, a: Array, b: Array) -> float:
        offset = a - b
        offset[self._angles] = (offset[self._angles] + np.pi) % (2 * np.pi) - np.pi
        return float(np.linalg.norm(offset / self._scale))


def neutral(rest: Equilibrium) -> int:
    """In how many directions nothing holds it."""
    return int(np.sum(rest.values == 0))


def unstable(values: Array) -> int:
    """How many of the eigenvalues grow."""
    return int(np.sum(values.real > _NEUTRAL * np.abs(values).max()))
