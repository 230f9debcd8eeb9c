"""From the best form of a search to what a model keeps: its rivals, and its last adjustments."""

from contextlib import suppress

import numpy as np
from scipy import special

from ...._support.deadline import is_late
from ....data import Array
from ..likelihood import FormEvidence
from ..terms import (
    MOST_TO_PASSIVE,
    CouplingShape,
    Delay,
    FrictionLaw,
    SmoothFriction,
    SmoothPotential,
    Viscous,
)
from ._outcome import Choice, WeighedForm
from ._search import Search, is_lost
from ._settings import SETTINGS
from ._settling import FAILURES, Status


def finished(search: Search, tolerance: Array) -> Choice:
    """Should a last adjustment fail, the form stands as it is."""
    with suppress(*FAILURES):
        _fit_rivals(search)
    candidates = _candidates(search)
    gains_energy = False
    with suppress(*FAILURES):
        gains_energy = _gains_energy(search)
    for adjust in (search.allow_for_shapes, search.refine_steps):
        with suppress(*FAILURES):
            adjust()
    best, evidence = search.best, search.evidence
    return Choice(
        best.estimate,
        tolerance,
        _delay_spread(candidates),
        is_fitted=True,
        is_lossless="none" in search.catalogue.options.frictions and _is_lossless(evidence),
        is_settled=best.status is Status.CONVERGED,
        gains_energy=gains_energy,
        candidates=tuple(candidates),
    )


def _fit_rivals(search: Search) -> None:
    """Fits the changes of the best form that seem only just to lose, and may yet win. On many
    samples none is of note, and if a random force explains the motion they would only learn it."""
    best, log_prior = search.best.estimate, search.catalogue.log_prior
    if best.form.excitation or is_lost(search.evidence) or search.is_large:
        return
    tried, count = {trial.estimate.form.keys for trial in search.trials}, 0
    for move in sorted(search.last_moves(), key=lambda move: -move.gain):
        estimate = move.of(best)
        gain = move.gain + log_prior(best.form) - log_prior(estimate.form)
        is_of_note = bool(move.removed) or (
            gain > SETTINGS.of_note
            and not isinstance(move.added[0], SmoothPotential | CouplingShape)
        )
        if -SETTINGS.close < move.gain <= 0 and is_of_note and estimate.form.keys not in tried:
            if (count := count + 1) > SETTINGS.most_rivals or is_late():
                break
            if search.make(move):
                return search.improve()


def _gains_energy(search: Search) -> bool:
    """Whether a friction that adds energy gains nearly as much as the best form's terms do.
    Being held from that, the search may have explained a steady swing's shape by other terms."""
    best, catalogue = search.best.estimate, search.catalogue
    others = [
        term
        for term in best.form.equation.terms
        if term.PART in ("mass", "sensor") and catalogue.cost(term) is not None
    ]
    if not (others and _is_lossless(search.evidence)) or is_late():
        return False
    kinds = SmoothFriction | SmoothPotential
    added = [term for term in catalogue.terms_for(best.form) if isinstance(term, kinds)]
    trial = search.settler.settle(
        best.with_form(best.form.changed(added, others)), search.best.values
    )[0]
    first, best_score = search.score(search.trials[0]), search.score(search.best)
    gain = search.score(trial) + trial.to_passive**2 / 2 - first
    return trial.to_passive > MOST_TO_PASSIVE and gain > SETTINGS.most_of * (best_score - first)


def _candidates(search: Search) -> list[WeighedForm]:
    """The best trial of each form."""
    best, catalogue = search.best, search.catalogue
    trials = {best.estimate.form.keys: best}
    for trial in sorted(search.trials, key=lambda trial: -search.score(trial)):
        trials.setdefault(trial.estimate.form.keys, trial)
    found: list[WeighedForm] = []
    for trial in trials.values():
        is_alike = all(
            np.array_equal(*(getattr(t.estimate, cut) for t in (trial, best)))
            for cut in ("excluded", "broken")
        )
        is_close = 0 <= search.score(best) - search.score(trial) < SETTINGS.close or trial is best
        is_sound = trial is best or trial.status is Status.CONVERGED
        has_room = sum(each.rival is not None for each in found) <= SETTINGS.most_rivals
        form = trial.estimate.form
        wider = trial.estimate.with_form(form.changed(catalogue.shapes_for(form)))
        is_rival = is_alike and is_close and is_sound and has_room
        found.append(WeighedForm(trial, catalogue.log_prior(form), wider if is_rival else None))
    return found


def _delay_spread(candidates: list[WeighedForm]) -> Array:
    rivals = [each for each in candidates if each.rival is not None]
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
        and bounds.max() * longest < SETTINGS.negligible_loss
    )
