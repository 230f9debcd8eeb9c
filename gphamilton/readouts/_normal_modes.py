"""The swings of a rig in one of several modes: its periodic motions without friction, by harmonic
balance. Each position is a series of cosines of the phase, which is zero at the peak."""

from functools import partial

import numpy as np

from ..data import Array
from ..dynamics import SampledHamiltonian
from ..errors import DataError
from ._equilibria import Equilibrium
from ._functions import derivatives, lost_energy

_HARMONICS = np.arange(12)
_PHASES = np.pi * (_HARMONICS + 0.5) / len(_HARMONICS)  # of half a cycle
_COSINES = np.cos(np.outer(_PHASES, _HARMONICS))
_RATES = -np.sin(np.outer(_PHASES, _HARMONICS)) * _HARMONICS
_STAGES, _NEWTON_STEPS = 8, 12


class NormalMode:
    """Orbits as in ``LevelCurves``, for the mode of this rank in frequency. The peaks are those of
    the position that it moves most, relative to the states' ``scale``.

    A solution is the logarithm of the frequency over the linear one, and then the harmonics of each
    position over the peak, in units of that scale.
    """

    BARRIER = "a separatrix or a resonance"

    def __init__(
        self, h: SampledHamiltonian, rest: Equilibrium, peaks: Array, scale: Array, mode: int
    ) -> None:
        swinging = np.flatnonzero(rest.values.imag > 0)
        d = len(scale) // 2
        if mode >= len(swinging):
            raise DataError(
                f"mode must be below {len(swinging)}, the number that swing; got {mode}"
            )
        own = swinging[np.argsort(rest.values.imag[swinging])[mode]]
        shape = rest.vectors[:d, own] / scale[:d]
        self._rate = abs(rest.values[own])
        self.position = int(np.abs(shape).argmax())
        self._units = scale[:d] / scale[self.position]
        linear = np.append(0.0, np.outer(_HARMONICS == 1, (shape / shape[self.position]).real))
        solutions = np.tile(linear, (len(peaks), 1))
        for share in np.arange(1, _STAGES + 1) / _STAGES:
            solutions = self._solved(h, rest.state, share * peaks, solutions)
        self.closed = np.isfinite(solutions[:, 0])
        self._peaks, self._solutions = peaks[self.closed], solutions[self.closed]
        self.orbits = self._orbits(rest.state, self._peaks, self._solutions)

    def cycles(self, h: SampledHamiltonian, rest: Array) -> Array:
        solutions = self._solved(h, rest, self._peaks, self._solutions)
        periods = 2 * np.pi / self._rate / np.exp(solutions[:, 0])
        found = np.isfinite(solutions[:, 0])
        orbits = self._orbits(rest, self._peaks, solutions)[found]
        losses = np.nan * periods
        if found.any():
            field = h.field(orbits.reshape(-1, len(rest))).reshape(orbits.shape)
            lost = lost_energy(h, orbits, field * periods[found, None, None] / orbits.shape[1])
            losses[found] = lost / (2 * np.pi * (h(orbits[:, 0]) - h(rest[None])))
        return np.array([periods, losses])

    def _orbits(self, rest: Array, peaks: Array, solutions: Array) -> Array:
        """The closed orbits [B, points, 2d]: half a cycle, and then its mirror image in time."""
        harmonics = solutions[:, 1:].reshape(len(solutions), len(_HARMONICS), len(self._units))
        harmonics = harmonics * self._units * peaks[:, None, None]
        q = _COSINES @ harmonics
        v = _RATES @ harmonics * self._rate * np.exp(solutions[:, :1, None])
        return rest + np.block([[q, v], [q, -v]])

    def _misses(self, h: SampledHamiltonian, rest: Array, peaks: Array, solutions: Array) -> Array:
        d = len(self._units)
        orbits = self._orbits(rest, peaks, solutions)
        field = h.field(orbits.reshape(-1, 2 * d)).reshape(len(orbits), 2, -1, 2 * d)
        # Friction is odd in the velocities, and so drops out of this mean.
        accelerations = field[..., d:].mean(axis=1) / (self._units * peaks[:, None, None])
        harmonics = solutions[:, 1:].reshape(accelerations.shape)
        curvatures = -_COSINES * _HARMONICS**2 @ harmonics * np.exp(2 * solutions[:, :1, None])
        misses = (accelerations / self._rate**2 - curvatures).reshape(len(orbits), -1)
        return np.column_stack([harmonics[:, :, self.position].sum(axis=1) - 1, misses])

    def _solved(self, h: SampledHamiltonian, rest: Array, peaks: Array, starts: Array) -> Array:
        """The periodic orbits, by Newton's method; NaN where that does not settle."""
        solutions, size = starts.copy(), starts.shape[1]
        moving = np.flatnonzero(np.isfinite(starts[:, 0]))
        for _ in range(_NEWTON_STEPS):
            if not len(moving):
                break
            own = solutions[moving]
            repeated = np.repeat(peaks[moving], 2 * size)
            slopes = derivatives(partial(self._misses, h, rest, repeated), own, np.full(size, 1e-5))
            steps = np.linalg.solve(slopes, self._misses(h, rest, peaks[moving], own)[:, :, None])
            sizes = np.abs(steps).max(axis=(1, 2))
            solutions[moving] -= steps[:, :, 0] / np.maximum(1.0, 2 * sizes)[:, None]
            moving = moving[sizes > 1e-6]
        solutions[moving] = np.nan
        return solutions
