"""Keeping friction from adding energy: v · F(v) ≥ 0 at the data's velocities, and below them.

The condition is linear in the weights. Those that break it are moved to the nearest that do not,
as measured by the posterior's covariance.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from ....data import Array, sample_rows
from ._equation import Equation
from ._friction import FrictionLaw

MOST_TO_PASSIVE = 6.0  # standard deviations: friction that is further off truly adds energy

_MOST_STATES = 3000
_SLOWER = (1.0, 0.5, 0.2, 0.05, 0.01, 1e-3)
_SLOWEST = 1e-6
_ADDED = 40  # of the worst violations, in each round
_MARGIN = 1e-9


class Passivity:
    """The condition of passivity for weights w = mean + ``spread`` · x, and the velocities ``v``
    [N, d]."""

    def __init__(self, equation: Equation, spread: Array, v: Array) -> None:
        self._block = equation.marks(lambda term: term.PART == "friction")
        own = replace(equation, terms=tuple(t for t in equation.terms if t.PART == "friction"))
        channels = [*np.eye(equation.d), *(law.channel for law, _ in own.of_kind(FrictionLaw))]
        ends = np.unique(np.abs(v @ np.transpose(channels)).argmax(axis=0))
        some = v[np.append(sample_rows(len(v), _MOST_STATES), ends)]
        v = np.vstack([some, *(some[::4] * factor for factor in _SLOWER[1:])])
        if equation.geometry.is_modal:  # each mode also moves alone
            v = np.vstack([v, np.diag(v.std(axis=0))])
        speeds = np.linalg.norm(v, axis=1)
        v, speeds = v[speeds > _SLOWEST], speeds[speeds > _SLOWEST]
        rows = [
            np.einsum("ni,nik->nk", part, own.friction_columns(part))
            for part in np.array_split(v, 10)
        ]
        self._rows = np.vstack(rows) / speeds[:, None] ** 2
        self._spread = spread

    @property
    def nbytes(self) -> int:
        return self._rows.nbytes

    def nearest(self, w: Array) -> tuple[Array, float]:
        """The passive weights nearest to w, and their distance in standard deviations."""
        power, own = self._rows @ w[self._block], self._spread[self._block]
        active, x = np.zeros(0, int), np.zeros(own.shape[1])
        for _ in range(50):
            now = power + self._rows @ (own @ x)
            worst = np.setdiff1d(np.argsort(now)[: min(_ADDED, np.sum(now < 0))], active)
            if not len(worst):
                break
            active = np.append(active, worst)
            x = _shortest(self._rows[active] @ own, _MARGIN - power[active])
        return w + self._spread @ x, float(np.linalg.norm(x))


def _shortest(rows: Array, least: Array) -> Array:
    """The shortest x with rows · x ≥ least, by Lawson and Hanson's reduction to NNLS."""
    sizes = np.linalg.norm(rows, axis=1).clip(1e-150)
    scale = np.abs(least / sizes).max()
    matrix = np.vstack([rows.T, least / scale]) / sizes
    target = np.eye(len(matrix))[-1]
    residual = matrix @ nnls(matrix, target, maxiter=100 * len(rows))[0] - target
    return -scale * residual[:-1] / residual[-1]
