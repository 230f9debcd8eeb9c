"""From the best form of a search to what a model keeps: its rivals, and its last adjustments."""

from dataclasses import replace

import numpy as np
from scipy import special

from ....data import Array
from ..likelihood import FormEvidence
from ..terms import CouplingShape, Delay, FrictionLaw, SmoothPotential, Viscous
from ._outcome import Candidate, Choice
from ._search import Search
from ._settling import Status, Trial

_CLOSE = 3.5  # nats: a form that is less far behind is one that the data cannot rule out
_OF_NOTE = 0.5  # nats: a term that gains less changes nothing
_MOST_RIVALS = 4
_NEGLIGIBLE_LOSS = 0.01  # of the energy, over the longest chain


def finished(search: Search, tolerance: Array) -> Choice:
    candidates = _candidates(search)
    search.allow_for_shapes()
    search.refine_steps()
    best, evidence = search.best, search.evidence
    chosen = replace(best, log_evidence=candidates[0].trial.log_evidence)
    return Choice(
        best.estimate,
        tolerance,
        _delay_spread(candidates),
        is_fitted=True,
        is_lossless="none" in search.catalogue.options.frictions and _is_lossless(evidence),
        is_settled=best.status is Status.CONVERGED,
        candidates=(replace(candidates[0], trial=chosen), *candidates[1:]),
    )


def _candidates(search: Search) -> list[Candidate]:
    """The best trial of each form, and the changes of the best form that only just lost. Under
    an unknown random force those are left out, as they would only learn that force."""
    best, catalogue = search.best, search.catalogue
    trials = {best.estimate.form.keys: best}
    for trial in sorted(search.trials, key=lambda trial: -trial.log_evidence):
        trials.setdefault(trial.estimate.form.keys, trial)
    for move in [] if best.estimate.form.excitation else search.last_moves():
        estimate = move.of(best.estimate)
        gain = (
            move.gain + catalogue.log_prior(best.estimate.form) - catalogue.log_prior(estimate.form)
        )
        is_of_note = bool(move.removed) or (
            gain > _OF_NOTE and not isinstance(move.added[0], SmoothPotential | CouplingShape)
        )
        if -_CLOSE < move.gain <= 0 and is_of_note:
            trials.setdefault(
                estimate.form.keys,
                Trial(estimate, move.values, best.log_evidence + gain, best.status),
            )
    others = sorted(list(trials.values())[1:], key=lambda trial: -search.score(trial))
    found: list[Candidate] = []
    for trial in (best, *others):
        is_alike = all(
            np.array_equal(*(getattr(t.estimate, cut) for t in (trial, best)))
            for cut in ("excluded", "broken")
        )
        is_close = (
            0 <= search.score(best) - search.score(trial) < _CLOSE and trial.status is best.status
        )
        has_room = sum(each.is_rival for each in found) <= _MOST_RIVALS
        form = trial.estimate.form
        wider = replace(
            trial, estimate=trial.estimate.with_form(form.changed(catalogue.shapes_for(form)))
        )
        found.append(
            Candidate(wider, catalogue.log_prior(form), is_alike and is_close and has_room)
        )
    return found


def _delay_spread(candidates: list[Candidate]) -> Array:
    rivals = [each for each in candidates if each.is_rival]
    estimates = [each.trial.estimate for each in rivals]
    delays = np.array(
        [e.weights[e.form.equation.marks(lambda term: isinstance(term, Delay))] for e in estimates]
    )
    weights = special.softmax([each.trial.log_evidence + each.log_prior for each in rivals])
    return np.sqrt(weights @ (delays - delays[0]) ** 2)


def _is_lossless(evidence: FormEvidence) -> bool:
    """Whether the friction is within two deviations of zero, and those would cost little energy."""
    equation = evidence.form.equation
    regression = evidence.regression
    samples = evidence.line.samples
    own = equation.marks(lambda term: isinstance(term, Viscous))
    if equation.has(FrictionLaw) or not own.any():
        return False
    bounds = 2 * np.linalg.norm(regression.spread[own], axis=1)
    longest = max(np.ptp(samples.t[rows]) for rows in samples.chains())
    return bool(
        np.all(np.abs(regression.weights[own]) < bounds)
        and bounds.max() * longest < _NEGLIGIBLE_LOSS
    )
