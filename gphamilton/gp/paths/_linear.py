"""A linear model of evenly spaced samples, as a sum of modes:

    zₙ = exp(pole) zₙ₋₁ + gains · uₙ,    yₙ = Re(shapes · z) + direct · (uₙ, …, uₙ₋₃, 1)

A pole that is real stands for a motion that does not swing.
"""

from dataclasses import dataclass

import numpy as np

from ..._support.jit import jit
from ...data import Array

Series = tuple[Array, Array]  # outputs [n, k] and inputs [n, m]

TAPS = 4
_NEGLIGIBLE = 1e-100  # smaller numbers are dropped, before they become slow to compute with


@dataclass(frozen=True, eq=False)
class LinearModel:
    """``poles`` [d] are per step, ``gains`` are [d, m], ``shapes`` [k, d] and ``direct`` [taps, k].
    Over the fitted series, ``sizes`` [d] is each mode's RMS and ``misses`` [k] each output's.
    ``alike`` of its residuals in a row count as one."""

    poles: Array
    gains: Array
    shapes: Array
    direct: Array
    sizes: Array
    misses: Array
    alike: float

    def modes(self, y: Array, u: Array, warmup: int | None = None) -> Array:
        """z [n, d], from the start that best explains the first ``warmup`` outputs, or all."""
        forced = responses(self.poles, u @ self.gains.T)
        free = decays(self.poles, len(y))
        weights = (is_known(u) / self.misses)[:warmup]
        rest = (y - self.outputs(forced, u))[:warmup] * weights
        seen = free[:warmup, None] * self.shapes * self.sizes * weights[:, :, None]
        columns = real_columns(seen.reshape(rest.size, -1))
        prior = (
            np.eye(columns.shape[1]) * self.alike / 9
        )  # a start is mostly within three times the RMS
        start = np.linalg.solve(columns.T @ columns + prior, columns.T @ rest.ravel())
        return forced + free * start.view(complex) * self.sizes

    def outputs(self, modes: Array, u: Array) -> Array:
        return (modes @ self.shapes.T).real + taps_of(u) @ self.direct

    def run(self, y: Array, u: Array, warmup: int) -> Array:
        """The outputs [n, k], from the first ``warmup`` of ``y`` and all of ``u``."""
        return self.outputs(self.modes(y, u, warmup), u)


def taps_of(u: Array) -> Array:
    """For each sample: the present and the last inputs, and a one."""
    rows = np.subtract.outer(np.arange(len(u)), np.arange(TAPS)).clip(0)
    return np.column_stack([u[rows].reshape(len(u), -1), np.ones(len(u))])


def is_known(u: Array) -> Array:
    """[n, 1]: marks the samples whose taps all lie within the series."""
    return np.arange(len(u))[:, None] >= (TAPS - 1) * bool(u.shape[1])


def real_columns(columns: Array) -> Array:
    """The real matrix that takes the two parts of each complex w to Re(columns · w)."""
    return np.ascontiguousarray(columns.conj(), complex).view(float)


def decays(poles: Array, count: int) -> Array:
    """[count, d]: each mode's free motion from a start of one."""
    return responses(poles, np.eye(count, 1) * np.ones(len(poles)))


def responses(poles: Array, pushes: Array) -> Array:
    """zₙ = exp(pole) zₙ₋₁ + pushesₙ from rest, with a pole for each entry of the last axis."""
    z = np.array(pushes, complex, order="C")
    factors = np.broadcast_to(np.exp(poles), z.shape[1:]).astype(complex).ravel()
    _recur(factors, z.reshape(len(z), len(factors)))
    return z


@jit()
def _recur(factors: Array, z: Array) -> None:
    for n in range(1, len(z)):
        for j in range(len(factors)):
            if abs(z[n - 1, j].real) + abs(z[n - 1, j].imag) > _NEGLIGIBLE:
                z[n, j] += factors[j] * z[n - 1, j]
