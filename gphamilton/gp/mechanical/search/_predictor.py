"""What Gauss–Newton steps need in the innovations form, where the rig predicts its readings."""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy.linalg import solve_discrete_are

from ....data import Array
from ....errors import FactorizationError
from ..likelihood import FormEvidence, Linearisation, StateSpace
from ..sensors import Excitation, WhiteError
from ..terms import Values

_TO_THE_EDGE = 0.8  # of the way to an unstable predictor, that one step may go
_NUDGE = 1e-3
_NOISE = WhiteError.HYPERPARAMETERS[0].name


def stabilised(line: Linearisation, values: Values) -> Linearisation:
    """The linearisation with the stable predictor that has the same spectrum. Under an unstable one
    the filter's determinant would depend on the weights, which Gauss–Newton steps do not see."""
    for term, block in line.form.equation.of_kind(Excitation):
        if _memory(line) > 1:
            flow, reads, gain, mixing = _matrices(line)
            weights = line.estimate.weights.copy()
            deviations = values[_NOISE][line.data.sensors] ** 0.5
            found = _steady_filter(flow, reads, gain * deviations, mixing * deviations)
            weights[block] = term.weights_for(*found)
            return Linearisation(line.data, replace(line.estimate, weights=weights))
    return line


def kept_stable(evidence: FormEvidence, step: Array) -> Array:
    """The best step of the weights that, to first order, leaves the predictor stable. An
    accelerometer's is close to the edge, where a shortened step would get nowhere."""
    data, estimate = evidence.data, evidence.estimate
    if not estimate.form.excitation:
        return step
    rows = evidence.line.samples.first[0] + np.arange(2)
    link = replace(data, samples=data.samples.part(rows))
    spread = evidence.regression.spread

    def memory(change: Array) -> float:
        moved = replace(estimate.part(rows), weights=estimate.weights + change)
        return _memory(Linearisation(link, moved))

    here = memory(0 * step)
    room = _TO_THE_EDGE * (1 - here)
    if (excess := (memory(_NUDGE * step) - here) / _NUDGE - room) <= 0:
        return step
    slopes = np.array([memory(_NUDGE * column) - here for column in spread.T]) / _NUDGE
    return step - spread @ slopes * excess / (slopes @ slopes)


def _matrices(line: Linearisation) -> tuple[Array, Array, Array, Array]:
    """A, C, K and W of its usual step."""
    reads = line.readings.by_state[:, line.data.sensors].mean(axis=0)
    return (
        line.usual_transition,
        reads,
        *cast(Excitation, line.form.excitation).matrices(line.physics),
    )


def _memory(line: Linearisation) -> float:
    """The most of an error of its predictions that is left after a step."""
    A, C, K, W = _matrices(line)
    return float(np.abs(np.linalg.eigvals(A - K @ np.linalg.solve(W, C))).max())


def _steady_filter(A: Array, C: Array, K: Array, W: Array) -> tuple[Array, Array]:
    """Kalman's K and unit lower triangular W, for xₙ₊₁ = A xₙ + K e and yₙ = C xₙ + W e."""
    try:
        P = solve_discrete_are(A.T, C.T, K @ K.T, W @ W.T, s=K @ W.T)
        covariance = C @ P @ C.T + W @ W.T
        root = np.linalg.cholesky(covariance)
    except (ValueError, np.linalg.LinAlgError):
        raise FactorizationError("the rig has no stable predictor") from None
    mixing = root / root.diagonal()
    return (A @ P @ C.T + K @ W.T) @ np.linalg.solve(covariance, mixing), mixing


def predicting(line: Linearisation, values: Values) -> Linearisation:
    """The linearisation about predicted states. In the innovations form the weights' columns are
    made of the innovations. So there the states have to be the predictions."""
    if not line.form.excitation:
        return line
    step = StateSpace(line, values).smoother().states[:, : 2 * line.data.d, 0]
    return Linearisation(line.data, replace(line.estimate, states=line.estimate.states + step))
