"""The noise along linked samples whose components are measured directly.

Linearised, each link gives a target that is Gaussian whatever the unknown starting states:

    c = E ε + ξ,    (E ε)ₙ = εₙ₊₁ − Aₙ εₙ,    C = cov(c) = E R Eᵀ + Q

Here ε is the samples' error and ξ the process noise. A component that was not measured holds any
guess, and has R = ∞. This is a state-space model in ε, with inputs c and readings of zero.
"""

import numpy as np

from ...data import Array
from ...posterior import LeftOut
from ._kalman import KalmanFilter, Smoother, outer
from ._links import Links


class LinkedFilter:
    """``noise`` [N, D] is R, infinite where nothing was measured; ``transitions`` and
    ``process_noise`` [links, D, D] are A and Q. A guess at the start of a chain has the variance
    ``wide`` [D].

    What was measured there has a flat prior, and so is no part of the density.
    """

    def __init__(
        self, links: Links, transitions: Array, noise: Array, process_noise: Array, wide: Array
    ) -> None:
        count, width = noise.shape
        self.arrivals = links.first + 1
        self.seen = np.isfinite(noise)
        self.is_start = np.ones(count, bool)
        self.is_start[self.arrivals] = False
        A, Q = np.zeros((2, count, width, width))
        A[self.arrivals], Q[self.arrivals] = transitions, process_noise
        Q[self.is_start] = np.where(self.seen, noise, wide)[self.is_start, None] * np.eye(width)
        self._measured = np.flatnonzero(self.seen.any(axis=0))
        counted = np.where(self.is_start[:, None], np.inf, noise)[:, self._measured]
        self.kalman = KalmanFilter(A, Q, np.eye(width)[self._measured], counted)
        self.size, self.log_determinant = self.kalman.size, self.kalman.log_determinant

    def whiten(self, targets: Array) -> Array:
        """The innovations [size, K] of targets [links, D, K]. Their squares sum to cᵀC⁻¹c."""
        return self.kalman.whiten(*self.as_data(targets))

    def as_data(self, targets: Array) -> tuple[Array, Array]:
        """The inputs and readings that targets stand for."""
        inputs = np.zeros((*self.seen.shape, targets.shape[2]))
        inputs[self.arrivals] = targets
        return inputs, np.zeros((len(inputs), len(self._measured), targets.shape[2]))

    def by_component(self, by_reading: Array, axis: int = 1) -> Array:
        """An array by reading, with zeros put in for the components that are never measured."""
        spread = np.eye(self.seen.shape[1])[self._measured]
        return np.moveaxis(np.tensordot(by_reading, spread, (axis, 0)), -1, axis)


class LinkedSmoother:
    """The samples' errors, given the links' ``residuals`` [links, D] at the weights' mean.

    ``spread`` [links, D, K] is a root of the covariance that the weights give to the residuals.
    ``errors`` [N, D, 1 + K] is each sample less its true state, and that difference's share of
    the spread. ``solved`` is C⁻¹ times the residuals and the spread.
    """

    def __init__(self, linked: LinkedFilter, residuals: Array, spread: Array | None = None) -> None:
        columns = residuals[:, :, None]
        columns = columns if spread is None else np.concatenate([columns, spread], axis=2)
        self._linked = linked
        self._smoother = Smoother(linked.kalman, *linked.as_data(columns))
        self.errors, self.solved = self._smoother.states, -self._smoother.kicks[linked.arrivals]

    def covariances(self) -> Array:
        """The covariances of the true states, [N, D, D]."""
        return self._smoother.covariances()

    def leave_one_out(self, states: Array) -> LeftOut:
        """The leave-one-out errors. Where a chain is too short for the other samples to say
        anything, that is NaN."""
        linked, starts = self._linked, self._linked.is_start
        weights = -linked.by_component(self._smoother.errors)
        precisions = linked.by_component(linked.by_component(linked.kalman.joint_precisions()), 2)
        weights[starts] = self._smoother.kicks[starts]
        precisions[starts] = linked.kalman.precisions[0][starts]
        precisions -= outer(weights[:, :, 1:])
        known = linked.seen & (np.einsum("naa->na", precisions) > 0)
        return LeftOut.of(states, np.where(known, weights[:, :, 0], np.nan), precisions)

    def by_noise(self) -> Array:
        """The gradient of the log density in R, [N, D]."""
        linked, smoother = self._linked, self._smoother
        gradient = linked.by_component(smoother.by_noise())
        gradient[linked.is_start] = np.einsum(
            "naa->na", smoother.by_process_noise()[linked.is_start]
        )
        return gradient * linked.seen

    def by_process_noise(self) -> Array:
        """The log likelihood's gradient in Q, [links, D, D]."""
        return self._smoother.by_process_noise()[self._linked.arrivals]
