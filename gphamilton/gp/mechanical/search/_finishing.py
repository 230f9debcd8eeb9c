"""From the best form of a search to what a model keeps: its rivals, and its last adjustments."""

from dataclasses import replace

import numpy as np
from scipy import special

from ....data import Array
from ..likelihood import FormEvidence, Windows, held_out_misses, posterior_of, run_misses
from ..sensors import WhiteError
from ..terms import CouplingShape, Delay, FrictionLaw, SmoothPotential, Viscous
from ._outcome import Candidate, Choice
from ._search import Search
from ._settling import Status, Trial
from ._tuning import with_entries

_CLOSE = 3.5  # nats: a form that is less far behind is one that the data cannot rule out
_OF_NOTE = 0.5  # nats: a term that gains less changes nothing
_MOST_RIVALS = 4
_NEGLIGIBLE_LOSS = 0.01  # of the energy, over the longest chain
_COVERED = 0.8, 0.985  # shares of the readings, between which the 90% bands of free runs are right
_TOLERANCES = 0.1, 0.3, 1.0  # of the error of free runs
_BETTER_RUNS = 0.8
_NOISE = WhiteError.HYPERPARAMETERS[0].name


def finished(search: Search) -> Choice:
    tolerance = _loosen(search)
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


def _loosen(search: Search) -> Array:
    """Trusts the readings less, if free runs contradict the fitted noise and are then clearly
    better on held-out windows. Returns the least deviation that a reading is allowed.

    Precise readings make the likelihood judge a form by the next few samples. If the equation
    misses some fine detail, as of a filter or a faint mode, it then learns that and not the motion.
    """
    data, ranges = search.settler.data, search.settler.ranges
    tolerance, windows = np.zeros(2 * data.d), Windows.of(search.evidence.line.samples)
    entries = [(_NOISE, i) for i in range(data.d) if (_NOISE, i) in ranges]
    if not windows.can_hold_out or len(entries) < data.d or not search.is_misfit:
        return tolerance
    own = run_misses(posterior_of(search.evidence), windows, 20)
    if _COVERED[0] <= own.coverage <= _COVERED[1]:
        return tolerance
    least = _BETTER_RUNS * held_out_misses(search.evidence, windows).error
    first, winner = search.best, None
    for share in _TOLERANCES:
        floors = np.maximum((share * own.sizes) ** 2, first.values[_NOISE][: data.d])
        raised = {
            e: replace(ranges[e], lower=x, upper=x) for e, x in zip(entries, floors, strict=True)
        }
        settler = replace(search.settler, ranges={**ranges, **raised})
        trial, evidence = settler.settle(
            first.estimate, with_entries(first.values, entries, floors), 5.0
        )
        if evidence is not None and (error := held_out_misses(evidence, windows).error) < least:
            least, winner, tolerance[: data.d] = error, (settler, trial), np.sqrt(floors)
    if winner is not None:
        search.restart(*winner)
    return tolerance


def _candidates(search: Search) -> list[Candidate]:
    """The best trial of each form, and the changes of the best form that only just lost."""
    best, catalogue = search.best, search.catalogue
    trials = {best.estimate.form.keys: best}
    for trial in sorted(search.trials, key=lambda trial: -trial.log_evidence):
        trials.setdefault(trial.estimate.form.keys, trial)
    for move in search.last_moves():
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
    equation, regression, samples = (
        evidence.form.equation,
        evidence.regression,
        evidence.line.samples,
    )
    own = equation.marks(lambda term: isinstance(term, Viscous))
    if equation.has(FrictionLaw) or not own.any():
        return False
    bounds = 2 * np.linalg.norm(regression.spread[own], axis=1)
    longest = max(np.ptp(samples.t[rows]) for rows in samples.chains())
    return bool(
        np.all(np.abs(regression.weights[own]) < bounds)
        and bounds.max() * longest < _NEGLIGIBLE_LOSS
    )
