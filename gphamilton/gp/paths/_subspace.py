"""Linear state-space models of evenly spaced samples, by Larimore's canonical variate analysis.

The states are the combinations of the past that say most about the future outputs, once the future
inputs are allowed for. The matrices then follow by least squares.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...data import Array
from ._kalman import KalmanFilter, Smoother
from ._linear import Series

_LONGEST_HORIZON, _MOST_LAGS = 50, 200  # the second is of all outputs and inputs together
_MOST_ROWS = 20_000
_LEAST_NOISE = 0.003  # of an output's spread: finer detail decides nothing
_WIDE = 1e4  # the variance of a first state


@dataclass(frozen=True, eq=False)
class Realization:
    """xₙ₊₁ = A xₙ + B (uₙ, 1) + ξ and yₙ = C xₙ + D (uₙ, 1) + ε.

    ``process_noise`` is the covariance of ξ, and ``noise`` the variances of ε."""

    A: Array
    B: Array
    C: Array
    D: Array
    process_noise: Array
    noise: Array

    def states(self, y: Array, u: Array) -> Array:
        """The smoothed states [n, order], given all of a series."""
        u = np.column_stack([u, np.ones(len(u))])
        shape = (len(y), 1, 1)
        transitions = np.tile(self.A, shape)
        process_noise = np.tile(self.process_noise, shape)
        pushes = np.roll(u, 1, axis=0) @ self.B.T
        transitions[0] = 0.0
        process_noise[0] = _WIDE * np.eye(len(self.A))
        pushes[0] = 0.0
        kalman = KalmanFilter(transitions, process_noise, self.C, np.tile(self.noise, (len(y), 1)))
        return Smoother(kalman, pushes[:, :, None], (y - u @ self.D.T)[:, :, None]).states[:, :, 0]


class Subspace:
    """Subspace models of series whose columns have a spread of about one. ``order`` is the most
    states on offer; it is at least ``wanted`` unless the series are too short."""

    def __init__(self, series: Sequence[Series], wanted: int) -> None:
        k, m = (part.shape[1] for part in series[0])
        lengths = [len(y) for y, _ in series]
        ample = min(_LONGEST_HORIZON, _MOST_LAGS // (k + m), sum(lengths) // (2 + 8 * (k + m)))
        horizon = max(min(max(ample, wanted // k + 1), max(lengths) // 3), 1)
        windows = [
            sliding_window_view(np.hstack(each), 2 * horizon, axis=0)
            for each in series
            if len(each[0]) >= 2 * horizon
        ]
        stride = 1 + sum(map(len, windows)) // _MOST_ROWS
        self._rows = rows = np.concatenate([each[::stride] for each in windows])
        self._horizon, self._outputs, count = horizon, k, len(rows)
        coming = np.column_stack([rows[:, k:, horizon:].reshape(count, -1), np.ones(count)])
        both = np.hstack([self._past(0), rows[:, :k, horizon:].reshape(count, -1)])
        both -= coming @ np.linalg.lstsq(coming, both, rcond=1e-6)[0]
        past, future = np.hsplit(both / np.sqrt(count), [(k + m) * horizon])
        of_past, of_future = _whitening(past), _whitening(future)
        variates = np.linalg.svd(of_past.T @ past.T @ future @ of_future, full_matrices=False)[0]
        self._variates, self.order = of_past @ variates, variates.shape[1]

    def realization(self, order: int) -> Realization:
        now, later = (self._past(shift) @ self._variates[:, :order] for shift in (0, 1))
        y, u = np.hsplit(self._rows[:, :, self._horizon], [self._outputs])
        design = np.column_stack([now, u, np.ones(len(u))])
        targets = np.hstack([later, y])
        matrix = np.linalg.lstsq(design, targets, rcond=1e-9)[0].T
        (A, B), (C, D) = (np.hsplit(rows, [order]) for rows in np.vsplit(matrix, [order]))
        kicks, errors = np.hsplit(targets - design @ matrix.T, [order])
        process_noise = kicks.T @ kicks / len(kicks) + _LEAST_NOISE**4 * np.eye(order)
        return Realization(A, B, C, D, process_noise, np.mean(errors**2, axis=0) + _LEAST_NOISE**2)

    def _past(self, shift: int) -> Array:
        return self._rows[:, :, shift : self._horizon + shift].reshape(len(self._rows), -1)


def _whitening(columns: Array) -> Array:
    variances, axes = np.linalg.eigh(columns.T @ columns)
    return axes / np.sqrt(variances.clip(0) + _LEAST_NOISE**2)
