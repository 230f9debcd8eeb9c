"""The fit of one form: Gauss–Newton steps in the states and weights, in turn with tuning."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from ...._support.deadline import is_late
from ....data import Array
from ....errors import FactorizationError
from ..likelihood import Estimate, FormEvidence, Linearisation, RigData, cost
from ..terms import Delay, Passivity, Values
from ._predictor import kept_stable, predicting, stabilised
from ._tuning import Ranges, with_tuned_noise, with_tuned_prior

FAILURES = FactorizationError, np.linalg.LinAlgError  # these end a trial, and never the fit

_FRACTIONS = (1.0, 0.4, 0.15, 0.04, 0.01)  # of a step, tried in turn
_HOPE, _MARGIN = 5.0, 20.0  # times the recent gain of a round, and nats
_LIGHTEST = 0.3  # of the least mass before a step
_PATIENCE = 4  # rounds with no gain
_NOISE_STEPS = 2  # in each round


class Status(str, Enum):
    CONVERGED = "converged"
    UNSETTLED = "not converged"  # the rounds ran out, or no step gained what was promised
    SINGULAR = "loses its mass"  # its steps went on towards a singular mass
    FAILED = "failed"  # the flow blew up, or was too stiff, or the mass was not positive


@dataclass(frozen=True, eq=False)
class FittedForm:
    """A form as it was fitted. ``log_evidence`` counts no gain that its steps did not reach, nor
    any from friction that adds energy."""

    estimate: Estimate
    values: Values
    log_evidence: float
    status: Status
    to_passive: float = 0.0  # the standard deviations by which its friction adds energy


@dataclass(frozen=True, eq=False)
class Settler:
    """``tolerance`` is in nats, and ``on_round`` is told each round's evidence."""

    data: RigData
    ranges: Ranges
    most_rounds: int
    on_round: Callable[[FormEvidence], None]
    most_steps: float = np.inf  # as in ``Linearisation``

    @property
    def tolerance(self) -> float:
        """The integration's own error moves the evidence of many samples by more."""
        return 0.1 * max(1.0, len(self.data.samples) * self.data.d / 1000)

    def settle(
        self, estimate: Estimate, values: Values, looseness: float = 1.0, least: float = -np.inf
    ) -> tuple[FittedForm, FormEvidence | None]:
        """The fitted form, with the evidence at the end, unless the trial failed. It gives up once
        the log evidence ``least`` is out of reach."""
        try:
            return self._settled(estimate, values, looseness * self.tolerance, least)
        except FAILURES:
            return FittedForm(estimate, values, -np.inf, Status.FAILED), None

    def _settled(
        self, estimate: Estimate, values: Values, tolerance: float, least: float
    ) -> tuple[FittedForm, FormEvidence]:
        line = Linearisation(self.data, estimate, most_steps=self.most_steps)
        best = evidence = FormEvidence(predicting(line, values), values)
        del line  # a linearisation can take hundreds of megabytes
        idle, last_gain, last_rise = 0, 0.0, 0.0
        for round_ in range(self.most_rounds):
            before = evidence.value
            evidence = with_tuned_prior(evidence, self.ranges)
            evidence = with_tuned_noise(evidence, self.ranges, _NOISE_STEPS, tolerance / 3)
            self.on_round(evidence)
            moved = _stepped(evidence, tolerance, self.most_steps)
            latest = moved or evidence
            gain, rise = _reached(latest) - _reached(best), latest.value - before
            if gain > 0 or not round_:
                best = latest
            idle = 0 if gain > tolerance or not round_ else idle + 1
            # Steps that crawl may long go on redeeming a promise, while the value itself stays.
            hope = min(_hope(_reached(best), gain, last_gain), _hope(latest.value, rise, last_rise))
            is_hopeless = round_ >= 3 and hope < least - _MARGIN
            if moved is not None and _least_mass(moved) < _LIGHTEST * _least_mass(best):
                return _fitted(best, Status.SINGULAR), best
            if moved is None or idle >= _PATIENCE or is_hopeless or is_late():
                break
            if (
                max(evidence.value - before, abs(moved.value - evidence.value), moved.promise)
                < tolerance
            ):
                best = moved
                break
            evidence, last_gain, last_rise = moved, gain, rise
        else:
            return _fitted(best, Status.UNSETTLED), best
        is_close = best.promise < max(30 * tolerance, 3.0)
        return _fitted(best, Status.CONVERGED if is_close else Status.UNSETTLED), best


def _hope(value: float, *recent_gains: float) -> float:
    """The most that further rounds may make of a value."""
    return value + _HOPE * max(0.0, *recent_gains)


def _fitted(evidence: FormEvidence, status: Status) -> FittedForm:
    estimate, regression = evidence.estimate, evidence.regression
    v = estimate.states[:: 1 + len(estimate.states) // 300, evidence.data.d :]
    distance = Passivity(estimate.form.equation, regression.spread, v).nearest(regression.weights)[
        1
    ]
    value = _reached(evidence) - distance**2 / 2
    for _, block in estimate.form.equation.of_kind(Delay):
        # Half of all rigs have no delay. That tells holds apart which differ in little else.
        value += np.logaddexp(0.0, regression.without(block)[0]) - np.log(2)
    return FittedForm(estimate, evidence.values, float(value), status, to_passive=distance)


def _reached(evidence: FormEvidence) -> float:
    return evidence.value - evidence.promise


def _least_mass(evidence: FormEvidence) -> float:
    return evidence.line.physics.least_mass(_some_positions(evidence))


def _some_positions(evidence: FormEvidence) -> Array:
    states = evidence.estimate.explained_states
    return states[:: 1 + len(evidence.estimate.states) // 1000, : evidence.data.d]


def _stepped(evidence: FormEvidence, tolerance: float, most_steps: float) -> FormEvidence | None:
    """The evidence after one Gauss–Newton step, shortened until it does no harm; None if none is so
    short."""
    estimate, values, regression = evidence.estimate, evidence.values, evidence.regression
    allowed = regression.misfit / 2 + evidence.promise + 10 * tolerance
    weights = kept_stable(evidence, regression.weights - estimate.weights)
    states = evidence.means[:, : estimate.states.shape[1]] - estimate.states
    q = _some_positions(evidence)
    least_mass = _LIGHTEST * _least_mass(evidence)
    for fraction in _FRACTIONS:
        moved = replace(
            estimate,
            weights=estimate.weights + fraction * weights,
            states=estimate.states + fraction * states,
        )
        if estimate.form.equation.physics(moved.weights).least_mass(q) < least_mass:
            continue
        with suppress(*FAILURES):
            line = stabilised(Linearisation(evidence.data, moved, most_steps=most_steps), values)
            if cost(line, values) < allowed:
                return FormEvidence(predicting(line, values), values)
    return None
