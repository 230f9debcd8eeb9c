"""The Kalman filter and smoother of a linear state-space model, at a cost linear in its length:

    xₙ = Aₙ xₙ₋₁ + bₙ + ξₙ,    yₙ = Hₙ xₙ + εₙ,    ξₙ ~ N(0, Qₙ),    εₙ ~ N(0, diag Rₙ)

They know nothing of what the states mean. Where A is zero the model starts anew, and Q is the
prior of that state. Inputs b and readings y come as K columns, which are treated alike.
"""

from functools import cached_property

import numpy as np

from ...data import Array
from ...errors import FactorizationError
from ._kalman_loops import backward_pass, covariance_pass, forward_pass, precision_pass


class KalmanFilter:
    """``transitions`` and ``process_noise`` [N, D, D] are A and Q, ``observation`` [C, D] or
    [N, C, D] is H, and ``noise`` [N, C] is R, infinite where nothing was read."""

    def __init__(
        self, transitions: Array, process_noise: Array, observation: Array, noise: Array
    ) -> None:
        (count, sensors), width = noise.shape, observation.shape[-1]
        shape = count, width, width
        if not transitions.shape == process_noise.shape == shape:  # the loops do not check
            raise ValueError("the matrices of the state-space model do not fit each other")
        self.transitions = np.require(transitions, float, ("C", "W"))
        self.observation = np.broadcast_to(observation, (count, sensors, width)).astype(float, "C")
        self.seen = np.isfinite(noise)
        self.size = int(self.seen.sum())
        self.covariances = np.empty(shape)  # of each state, given the readings up to it
        self._gains = np.zeros(self.observation.shape)
        self._variances = np.full(noise.shape, np.inf)
        covariance_pass(
            self.transitions,
            np.require(process_noise, float, ("C", "W")),
            self.observation,
            np.require(noise, float, ("C", "W")),
            self.covariances,
            self._gains,
            self._variances,
        )
        variances = self._variances[self.seen]
        if not np.all((variances > 0) & (variances < np.inf)):
            raise FactorizationError(
                "the covariance of the steps between samples is not positive definite"
            )
        self.log_determinant = float(np.log(variances).sum())

    def whiten(self, inputs: Array, readings: Array, filtered: Array | None = None) -> Array:
        """The innovations [size, K], each over its standard deviation.

        ``inputs`` [N, D, K] may leave out the last states, and ``readings`` is [N, C, K].
        ``filtered`` [N, D, K] receives each state's mean, given the readings up to it.
        """
        count = inputs.shape[2]
        if len(inputs) != len(self.seen) or readings.shape != (*self.seen.shape, count):
            raise ValueError("the inputs and readings do not fit the state-space model")
        white = np.empty((self.size, count))
        kept = np.empty((0, 0, 0)) if filtered is None else filtered
        inputs, readings = (np.require(array, float, ("C", "W")) for array in (inputs, readings))
        forward_pass(*self._arrays(), inputs, readings, white, kept)
        return white

    def smooth(self, inputs: Array, readings: Array) -> tuple[Array, Array, Array, Array]:
        """The innovations, the states' means, and Q⁻¹ξ and R⁻¹ε at the means of the two noises."""
        states = np.empty((*self.transitions.shape[:2], inputs.shape[2]))
        white = self.whiten(inputs, readings, states)
        kicks = np.zeros(states.shape)
        errors = np.zeros(readings.shape)
        backward_pass(*self._arrays(), self.covariances, white, states, kicks, errors)
        return white, states, kicks, errors

    @cached_property
    def precisions(self) -> tuple[Array, Array]:
        """Minus the second derivatives of the log density in each input [N, D, D], and in each
        single reading [N, C]."""
        of_inputs = np.zeros(self.transitions.shape)
        of_readings = np.zeros(self.seen.shape)
        precision_pass(*self._arrays(), of_inputs, of_readings)
        return of_inputs, of_readings

    @cached_property
    def ahead(self) -> Array:
        """The information [N, D, D] that the later readings hold on each state."""
        A = self.transitions[1:]
        ahead = np.zeros(self.transitions.shape)
        ahead[:-1] = A.transpose(0, 2, 1) @ self.precisions[0][1:] @ A
        return ahead

    def joint_precisions(self) -> Array:
        """The ``precisions`` of all the readings of a sample together: [N, C, C]."""
        count, sensors, width = self.observation.shape
        gain = np.zeros((count, width, sensors))
        total = np.zeros((count, sensors, sensors))
        for c, unit in enumerate(np.eye(sensors)):
            innovation = unit - np.einsum("na,nac->nc", self.observation[:, c], gain)
            total += np.einsum("na,nb,n->nab", innovation, innovation, 1 / self._variances[:, c])
            gain += self._gains[:, c, :, None] * innovation[:, None]
        return total + gain.transpose(0, 2, 1) @ self.ahead @ gain

    def innovations_form(self) -> tuple[Array, Array, Array]:
        """K [D, C], the unit lower triangular W and the variances of the white e, with which the
        usual step is xₙ₊₁ = A xₙ + K eₙ and yₙ = H xₙ + W eₙ."""
        gains = np.where(self.seen[:, :, None], self._gains, np.nan).transpose(0, 2, 1)
        gain = np.nanmedian(self.transitions[1:] @ gains[:-1], axis=0)
        mixing = np.tril(np.nanmedian(self.observation @ gains, axis=0), -1) + np.eye(gain.shape[1])
        return gain, mixing, np.nanmedian(np.where(self.seen, self._variances, np.nan), axis=0)

    def _arrays(self) -> tuple[Array, Array, Array, Array]:
        return self.transitions, self.observation, self._gains, self._variances


class Smoother:
    """The states given all the readings, and the slopes of the readings' log density.

    The first column of ``inputs`` and ``readings`` is the data. Any others are a root of the
    covariance that uncertain weights give them. ``states`` [N, D, K] has the same columns, and so
    have ``kicks`` and ``errors``: the means of the two noises, over their variances.
    """

    def __init__(self, kalman: KalmanFilter, inputs: Array, readings: Array) -> None:
        self.kalman = kalman
        self.innovations, self.states, self.kicks, self.errors = kalman.smooth(inputs, readings)

    def covariances(self) -> Array:
        """The covariances of the states, [N, D, D]."""
        filtered = self.kalman.covariances
        return filtered - filtered @ self.kalman.ahead @ filtered + outer(self.states[:, :, 1:])

    def by_noise(self) -> Array:
        """The gradient in R, [N, C]."""
        return (np.einsum("nck,nck->nc", self.errors, self.errors) - self.kalman.precisions[1]) / 2

    def by_process_noise(self) -> Array:
        """The gradient in Q, [N, D, D]."""
        return (outer(self.kicks) - self.kalman.precisions[0]) / 2

    def by_transition(self, own: slice) -> Array:
        """The gradient [N, k, k] in the block of A for some of the states."""
        kalman, kicks = self.kalman, self.kicks[:, own]
        result = np.zeros((*kicks.shape[:2], kicks.shape[1]))
        carried = kalman.transitions[1:] @ kalman.covariances[:-1, :, own]
        result[1:] = np.einsum("nak,nbk->nab", kicks[1:], self.states[:-1, own])
        result[1:] -= kalman.precisions[0][1:, own] @ carried
        return result


def outer(columns: Array) -> Array:
    """Σₖ of the outer products of columns [N, D, K]."""
    return columns @ columns.transpose(0, 2, 1)
