"""The swings of one degree of freedom, by quadrature around the level curves of H.

In polar coordinates about the equilibrium, T = ∮ dθ/|θ̇|, and a cycle loses ΔE = −∮ Ḣ dθ/|θ̇|.
"""

import numpy as np

from ..data import Array
from ..dynamics import SampledHamiltonian
from ._functions import lost_energy

_RAYS, _RADII = 128, np.linspace(0, 3, 49)[1:]  # the radii are in units of the amplitude


class LevelCurves:
    """The level curves of ``h`` through some ``peaks``. ``closed`` marks the peaks that have one,
    and ``orbits`` [closed, points, 2] are states on those."""

    BARRIER = "a separatrix"

    def __init__(
        self, h: SampledHamiltonian, rest: Array, peaks: Array, steps: Array, is_rig: bool
    ) -> None:
        self._rays = _rays(h, rest, 30 * steps)
        self._is_rig = is_rig
        radii = _first_crossings(h, rest, self._rays, peaks)
        self.closed = np.isfinite(radii).all(axis=1)
        self._peaks, self._radii = peaks[self.closed], radii[self.closed]
        self.orbits = rest + self._radii[:, :, None] * self._rays

    def cycles(self, h: SampledHamiltonian, rest: Array) -> Array:
        """The period and 1/Q, [2, closed], of a function that is near the first."""
        return _cycles(h, rest, self._rays, self._peaks, self._radii, self._is_rig)


def _rays(h: SampledHamiltonian, rest: Array, steps: Array) -> Array:
    """Directions [rays, 2], scaled so that small orbits are circles. The first is along q."""
    rises = (h(rest + np.diag(steps)) + h(rest - np.diag(steps)) - 2 * h(rest[None])) / steps**2
    theta = 2 * np.pi * np.arange(_RAYS) / _RAYS
    return np.column_stack([np.cos(theta), np.sqrt(abs(rises[0] / rises[1])) * np.sin(theta)])


def _heights(h: SampledHamiltonian, rest: Array, offsets: Array) -> Array:
    values = h(np.vstack([rest, rest + offsets.reshape(-1, 2)]))
    return (values[1:] - values[0]).reshape(offsets.shape[:-1])


def _first_crossings(h: SampledHamiltonian, rest: Array, rays: Array, peaks: Array) -> Array:
    """Roughly where each ray meets each peak's level, [peaks, rays]; NaN if H turns back first."""
    found = []
    for peak in peaks:
        radii = abs(peak) * np.append(0, _RADII)
        shares = _heights(h, rest, radii[:, None, None] * rays) / _heights(h, rest, peak * rays[:1])
        row = np.full(_RAYS, np.nan)
        for k, column in enumerate(shares.T):
            rising = np.append(True, np.cumprod(np.diff(column) > 0) > 0)
            row[k] = np.interp(1 - 1e-9, column[rising], radii[rising], right=np.nan)
        # The peak itself has to lie on that curve, and not behind a barrier.
        found.append(
            row if abs(row[(peak < 0) * _RAYS // 2] / abs(peak) - 1) < 0.01 else np.nan * row
        )
    return np.array(found)


def _cycles(
    h: SampledHamiltonian, rest: Array, rays: Array, peaks: Array, radii: Array, is_rig: bool
) -> Array:
    """The period and 1/Q, [2, peaks], with Newton's method on the level curves from ``radii``."""
    levels = _heights(h, rest, peaks[:, None] * rays[0])[:, None]
    for _ in range(12):
        here, beyond = _heights(h, rest, np.multiply.outer([1, 1.001], radii)[..., None] * rays)
        change = np.clip(1e-3 * (levels - here) / (beyond - here), -0.1, 0.1)
        radii = radii * (1 + change)
        if np.abs(change).max() < 1e-6:
            break
    offsets = radii[..., None] * rays
    unit = np.abs(rays).max(axis=0)
    field = h.field((rest + offsets).reshape(-1, 2)).reshape(offsets.shape)
    x, y = np.moveaxis(offsets / unit, -1, 0)
    u, v = np.moveaxis(field / unit, -1, 0)
    turning = (x * v - y * u) / radii**2
    if is_rig:  # friction is odd in v, and dry friction would pass for a change of period
        turning = (turning + turning[:, -np.arange(_RAYS)]) / 2
    times = 2 * np.pi / _RAYS / np.abs(turning)
    lost = lost_energy(h, rest + offsets, field * times[..., None])
    is_closed = (np.abs(change).max(axis=1) < 1e-4) & (np.ptp(np.sign(turning), axis=1) == 0)
    return np.where(is_closed, [times.sum(axis=1), lost / (2 * np.pi * levels[:, 0])], np.nan)
