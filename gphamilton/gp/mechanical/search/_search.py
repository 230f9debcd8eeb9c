"""The search for a rig's form: from the simplest, by the changes that the data ask for.

A change is proposed on the present linearisation, and kept only if it still leads once it has been
fitted. So if a richer form fails, the simpler one stands.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import tee
from typing import cast
from weakref import WeakKeyDictionary

import numpy as np

from ...._support.deadline import is_late
from ....data import Array
from ...paths import stretches
from ..likelihood import (
    Estimate,
    FormEvidence,
    Linearisation,
    Misses,
    Windows,
    best_linear,
    exceed_noise,
    posterior_of,
    run_misses,
)
from ..sensors import Excitation, Noise, WhiteForce, Zero
from ..terms import Delay, Term, Values
from ._catalogue import Catalogue
from ._cuts import recut
from ._excitation import excited, is_shaken
from ._first_guesses import first_guesses
from ._moves import Move, TermMoves, noise_moves, promise, retuned_waves
from ._settings import SETTINGS
from ._settling import FAILURES, FittedForm, Settler, Status
from ._start import Smoothed, Start
from ._tuning import Range, with_entries

_PILOT_STRETCHES = 4
_LEAST_PHASE = 0.04  # radians in a step of the integration
_PROCESS = WhiteForce.HYPERPARAMETERS[0].name


def is_lost(evidence: FormEvidence) -> bool:
    """Whether process noise explains the motion, and the equation does not."""
    return bool(evidence.process_noise.max() > SETTINGS.most_process_noise)


@dataclass(eq=False)
class Search:
    """``best`` is kept up to date, so an interrupt loses nothing. ``trials`` are all the forms that
    were fitted to the whole data. New hyperparameters are tuned from their ``typical`` values."""

    catalogue: Catalogue
    settler: Settler
    smoothed: Smoothed
    typical: Values
    least_glitch: Array
    best: FittedForm
    trials: list[FittedForm] = field(default_factory=list)
    _evidence: FormEvidence | None = None
    _barred: set[object] = field(default_factory=set)  # they won only on a linearisation
    _cycles: int = 0
    _first_steps: float = np.inf
    _rival: float = -np.inf  # changes that cannot reach this score are not fitted
    _misses: WeakKeyDictionary[FormEvidence, Misses | None] = field(
        default_factory=WeakKeyDictionary
    )
    _term_moves: list[Move] = field(default_factory=list)  # as they were last judged
    _noise_moves: list[Move] = field(default_factory=list)

    @property
    def evidence(self) -> FormEvidence:
        if self._evidence is None:
            line = Linearisation(self.settler.data, self.best.estimate)
            self._evidence = FormEvidence(line, self.best.values)
        return self._evidence

    @property
    def _pilot_size(self) -> int:
        return min(SETTINGS.pilot_samples, SETTINGS.pilot_states // self.settler.data.d)

    def score(self, trial: FittedForm) -> float:
        return trial.log_evidence + self.catalogue.log_prior(trial.estimate.form)

    @property
    def misses(self) -> Misses | None:
        """The misses of the best form's free runs, unless the recordings are too short for any."""
        if self.evidence not in self._misses:
            windows, posterior = Windows.of(self.evidence.line), posterior_of(self.evidence)
            self._misses[self.evidence] = run_misses(posterior, windows) if windows.rows else None
        return self._misses[self.evidence]

    @property
    def is_misfit(self) -> bool:
        """Whether free runs miss by far more than the sensors' errors. What the equation leaves
        over is then no noise, and the evidence overrates small gains."""
        if self.evidence.form.excitation or self.misses is None:
            return False
        return exceed_noise(self.evidence, self.misses)

    @property
    def is_large(self) -> bool:
        """Whether the samples are so many that the form is chosen on a part of them."""
        return len(self.settler.data.samples) > 1.5 * self._pilot_size

    def run(self, is_new: bool) -> None:
        """Searches from the smoothed states if ``is_new``, and else from ``best``. On many samples,
        most of the search is made on a part of them."""
        if not is_new and self._try(self.best.estimate, self.best.values, always=True):
            return self._review() if self.is_large else self.improve()
        starts = self._starts()
        if self.is_large and self._widen(starts):
            return self._review()
        self._begin(starts)
        self.improve()

    def pilot(self) -> "Search":
        """A search that has fitted its starts and no more, on a part of the samples if they are
        many."""
        data = self.settler.data  # under a random force, modes take all the readings to show
        return self._pilot(
            self._starts(),
            SETTINGS.pilot_samples // (len(data.sensors) if data.linear.follows else 1),
        )

    def overtakes(self, rival: float) -> bool:
        """Changes the form only until its score is above ``rival``, or that is out of reach."""
        self._rival = rival
        while self.score(self.best) <= rival and self._cycle():
            pass
        self._rival = -np.inf
        return self.score(self.best) > rival

    def keeps_up(self) -> bool:
        """Adds terms until free runs are about as good as the best linear model's, or until none
        explains a good part of what is left."""
        with suppress(*FAILURES):
            while self.lag(self.evidence, self.settler.data.linear.fits.count) > SETTINGS.keeps_up:
                move = self._moves().combined(self._barred)
                if not (move and self._is_good(move.gain) and self.make(move)):
                    return False
            return True
        return False

    def lag(self, evidence: FormEvidence, count: int) -> float:
        """The error of a fit's free runs, over that of the best linear model with up to ``count``
        modes."""
        if not (windows := Windows.of(evidence.line, count)).rows:
            return 1.0
        theirs = best_linear(self.settler.data, windows, count)
        return run_misses(posterior_of(evidence), windows).error / theirs.error

    def restart(self, settler: Settler, best: FittedForm) -> None:
        """Goes on under other ranges of the hyperparameters, where no earlier evidence counts."""
        self.settler, self.best, self._evidence, self.trials = settler, best, None, [best]
        self._term_moves, self._noise_moves = [], []

    def improve(self) -> None:
        """Changes the form until no change gains."""
        self._cycles = 0
        while self._cycle():
            pass

    def last_moves(self) -> list[Move]:
        """The single changes of the best form, if they have been judged on it."""
        return [*self._term_moves, *self._noise_moves]

    def allow_for_shapes(self) -> None:
        """V ends as a Gaussian process, however small the data make it, and each coupling of angles
        and each dry friction with a shape of its own. So the error bars allow for shapes that no
        term has. Not so where the equation misses far more than noise: they would learn that.
        Nor under an unknown random force, where they would learn that force."""
        estimate, values, added = self.best.estimate, self.best.values, []
        smooth, is_misfit = self.catalogue.smooth_potential, self.is_misfit
        if estimate.form.excitation:
            return
        if not is_misfit:
            added = [*self.catalogue.shapes_for(estimate.form), *self.catalogue.steps_for(estimate)]
        for move in self._term_moves:
            if smooth in move.added and move.gain <= (0.5 - smooth.cost if is_misfit else 0.0):
                added, values = [*added, smooth], move.values
        if added or len(estimate.states) <= self._pilot_size:
            wider = estimate.with_form(estimate.form.changed(added))
            self._try(wider, values, 1.0, SETTINGS.shape_allowance * (1 + len(added)))

    def refine_steps(self) -> None:
        """Shortens the integration's steps where the data would show their error. At θ radians a
        step, the Runge–Kutta method runs slow by a share of θ⁴/120."""
        line, estimate = self.evidence.line, self.best.estimate
        no_readings = np.zeros((*line.misses.shape, 1))
        white = self.evidence.space.kalman.whiten(line.by_pace[:, :, None], no_readings)
        phase = max((120 / np.linalg.norm(white).clip(1.0)) ** 0.25, _LEAST_PHASE)
        if phase < min(estimate.form.phase_a_step, line.rate * line.samples.step / 2):
            finer = replace(estimate, form=replace(estimate.form, phase_a_step=float(phase)))
            self._first_steps = np.inf
            self._try(finer, self.best.values, 1.0, always=True)

    def _starts(self) -> list[Start]:
        return list(first_guesses(self.catalogue, self.smoothed, self.typical, self.settler.ranges))

    def _moves(self, may_add: bool = True) -> TermMoves:
        return TermMoves(self.evidence, self.catalogue, self.settler.ranges, self.typical, may_add)

    def _is_good(self, gain: float) -> bool:
        return gain > SETTINGS.good_part * self.evidence.space.kalman.size

    def _cycle(self) -> bool:
        """One round of cuts and changes. Returns whether another is due."""
        self._cycles += 1
        if is_late():
            return False
        with suppress(*FAILURES):
            self._recut(1 if np.isfinite(self._rival) else SETTINGS.most_recuts)
            self._prune()
            before = self.evidence.process_noise.max()
            # Under a wrong hold, terms would make up for it.
            is_first = self._cycles == 1
            has_changed = (is_first and self._change_hold()) | self._change()
            has_changed = has_changed or self._change_hold() or self._retune()
            # While process noise explains the motion, a change has to halve it.
            is_stuck = is_lost(self.evidence) and self.evidence.process_noise.max() > before / 2
            return has_changed and not is_stuck and self._cycles < SETTINGS.most_changes
        return False

    def _pilot(self, starts: list[Start], size: int) -> "Search":
        data = self.settler.data
        count = len(self.settler.data.samples)
        rows = stretches(count, size, _PILOT_STRETCHES) if count > 1.5 * size else np.arange(count)
        few = replace(self.settler, data=replace(data, samples=data.samples.part(rows)))
        first = replace(self.best, estimate=self.best.estimate.part(rows))
        pilot = Search(
            self.catalogue, few, self.smoothed.part(rows), self.typical, self.least_glitch, first
        )
        pilot._begin([replace(start, estimate=start.estimate.part(rows)) for start in starts])
        return pilot

    def _widen(self, starts: list[Start]) -> bool:
        """Searches on some of the samples, and fits the form that it finds to all."""
        pilot = self._pilot(starts, self._pilot_size)
        pilot.improve()
        found, self._barred = pilot.best.estimate, pilot._barred
        alike = [each for each in starts if (Zero in each.estimate.form) == (Zero in found.form)]
        start = min(alike or starts[:1], key=lambda each: each.misfit)
        widened = replace(start.estimate, form=found.form, weights=found.weights)
        return self._try(widened, pilot.best.values, always=True)

    def _review(self) -> None:
        """On many samples, a form gets one pass for cuts and one for terms."""
        with suppress(*FAILURES):
            self._recut(1)
            if not (is_late() or self.catalogue.has_many_modes):
                self._term_moves = (moves := self._moves()).singles
                combined = moves.combined(self._barred)
                if combined and combined.gain > 10 * self.settler.tolerance:
                    self.make(combined)

    def _begin(self, starts: list[Start]) -> None:
        settler, d = self.settler, self.settler.data.d
        entries = [(_PROCESS, i) for i in range(d)]
        # From a rough start, paths that no process noise can bend would lose the data.
        fixed = [entry for entry in entries if entry not in settler.ranges]
        wanted = [self.typical[name][i] for name, i in fixed]
        loose = {e: Range(value + 1e-19, 1e3, True) for e, value in zip(fixed, wanted, strict=True)}
        self.settler = replace(settler, ranges={**settler.ranges, **loose})
        self.best = replace(self.best, log_evidence=-np.inf)
        for start in starts:
            self._try(start.estimate, self._values_for(start))
        if not np.isfinite(self.best.log_evidence):  # a rig with no forces at all cannot fail
            first = starts[0].estimate
            still = Estimate.uncut(first.form, 0 * first.weights, first.states)
            self._try(still, with_entries(self.typical, entries, np.ones(d)))
        if fixed:
            self.improve()
        self.settler = settler
        if fixed:
            self._try(
                self.best.estimate, with_entries(self.best.values, fixed, wanted), always=True
            )

    def _values_for(self, start: Start) -> Values:
        """A start's hyperparameters, with the process noise that its residuals suggest."""
        entries = [(_PROCESS, i) for i in range(self.settler.data.d)]
        values = with_entries(
            start.values,
            entries,
            (SETTINGS.first_process_noise * start.residuals**2).clip(1e-4, 1.0),
        )
        name = Zero.HYPERPARAMETERS[0].name
        return (
            {**values, name: np.ones(len(values[name]))} if Zero in start.estimate.form else values
        )

    def _try(
        self,
        estimate: Estimate,
        values: Values,
        looseness: float = SETTINGS.rough,
        allowance: float = 0.0,
        always: bool = False,
        added: int = 0,
    ) -> bool:
        """Fits an estimate, and adopts it if it then leads, or with ``always`` unless it fails.
        It fails too if it takes many times the steps of the first form.

        ``added`` counts its new terms."""
        has_fit = np.isfinite(self.best.log_evidence)
        if has_fit and is_late():
            return False
        least = self.score(self.best) - allowance - self.catalogue.log_prior(estimate.form)
        steps = max(
            SETTINGS.most_effort * self._first_steps, SETTINGS.cheap_steps / len(estimate.states)
        )
        settler = replace(self.settler, most_steps=steps)
        trial, evidence = settler.settle(estimate, values, looseness, -np.inf if always else least)
        self.trials.append(trial)
        if evidence is not None and self._first_steps == np.inf:
            self._first_steps = evidence.line.steps
        is_new = trial.estimate.form.keys != self.best.estimate.form.keys
        if evidence is None or (has_fit and is_new and trial.status is Status.SINGULAR):
            return False
        # A fit that has not settled may be as far from its evidence as its next step promises.
        is_worse = (trial.status, self.best.status) == (Status.UNSETTLED, Status.CONVERGED)
        if not always and trial.log_evidence - is_worse * evidence.promise <= least:
            return False
        if added and not self._earns(trial, evidence, added):
            return False
        if is_new:
            self._term_moves, self._noise_moves = [], []
        self.best, self._evidence = trial, evidence
        return True

    def make(self, move: Move) -> bool:
        added = sum(isinstance(piece, Term) for piece in move.added)
        return self._try(move.of(self.best.estimate), move.values, added=added)

    def _earns(self, trial: FittedForm, evidence: FormEvidence, added: int) -> bool:
        """Whether new terms earn their place. Where the equation misses far more than noise, new
        terms have to explain a good part of that, or to improve the free runs."""
        gain = self.score(trial) - self.score(self.best)
        if self._is_good(gain / added) or not self.is_misfit:
            return True
        new = run_misses(posterior_of(evidence), Windows.of(evidence.line))
        return new.error < SETTINGS.earning_runs * cast(Misses, self.misses).error

    def _recut(self, passes: int) -> None:
        for _ in range(passes):
            old = self.best.estimate
            new = recut(self.evidence, self.least_glitch)
            if np.array_equal(old.broken, new.broken) and np.array_equal(
                old.excluded, new.excluded
            ):
                break
            if not self._try(new, self.best.values, always=True):
                break

    def _change(self) -> bool:
        """Fits the best change of the terms, and then that of the noise if it promised more than
        the first one gained. Either can pass for the other, so the better one stands."""
        terms = self._moves()
        preview, combinations = tee(terms.combinations(self._barred))
        combined = next(preview, None)
        is_good = combined and self._is_good(combined.gain)
        # A ripple in the readings of a position can pass for a random force, so it is judged first.
        if not is_good and self.catalogue.geometry.is_modal and self._excite([]):
            return True
        sources = noise_moves(self.evidence, self.catalogue, self.settler.ranges, self.typical)
        if not is_good and self._excite(sources):
            return True
        self._term_moves, self._noise_moves = terms.singles, sources
        allowed = [move for move in sources if move.key not in self._barred]
        if (
            self.score(self.best) + SETTINGS.hope * promise(self.evidence, combined, allowed)
            < self._rival
        ):
            return False
        base = self.best
        several = (move for move in combinations if len(move.added + move.removed) > 1)
        if not any(map(self.make, several)):
            self._make_any(terms.singles)
        if self.best is base:
            return self._excite(sources) or self._make_any(sources)
        if allowed and allowed[0].gain > self.score(self.best) - self.score(base):
            self._try(allowed[0].of(base.estimate), allowed[0].values)
        return True

    def _excite(self, sources: list[Move]) -> bool:
        """Where a random force keeps the rig moving, the form that allows for it stands unless it
        is clearly worse than the present one, or than that with a sensor's error from ``sources``.
        Its many weights cost evidence, but only it gets the damping right."""
        is_open = (_PROCESS, 0) in self.settler.ranges and Excitation not in self._barred
        if not is_open or not is_shaken(self.evidence):
            return False
        self._barred.add(Excitation)
        with suppress(*FAILURES):
            estimate, values = excited(self.evidence)
            allowance = SETTINGS.of_a_weight * (
                len(estimate.weights) - len(self.best.estimate.weights)
            )
            errors = [
                move
                for move in sources
                if move.added and not cast(type[Noise], move.added[0]).IS_FORCE
            ]
            allowance -= max([0.0, *(move.gain for move in errors)])
            if self._try(estimate, values, allowance=allowance):
                self.trials, self._barred = [self.best], set()
                return True
        return False

    def _retune(self) -> bool:
        starts = retuned_waves(
            self.evidence.regression, self.settler.ranges, self.typical, SETTINGS.retuned
        )
        return any(
            self._try(self.best.estimate, values, allowance=-SETTINGS.retuned) for values in starts
        )

    def _prune(self) -> None:
        """Drops the terms that the data do not need, before any are added."""
        if (move := self._moves(may_add=False).combined(self._barred)) is not None:
            self.make(move)

    def _make_any(self, moves: list[Move]) -> bool:
        """The best that holds its lead. After a few that do not, lesser ones are barred untried."""
        hopeful = [move for move in moves if move.gain > 0 and move.key not in self._barred]
        for rank, move in enumerate(hopeful):
            if rank < SETTINGS.most_refusals and self.make(move):
                return True
            self._barred.add(move.key)
        return False

    def _change_hold(self) -> bool:
        """Tries the other holds. Each is tried again once the form has changed."""
        estimate, values, step = self.best.estimate, self.best.values, self.settler.data.inputs.step
        tried = {trial.estimate.form.keys for trial in self.trials}
        others = [_with_hold(estimate, hold, step) for hold in self.catalogue.holds]
        return sum(self._try(other, values) for other in others if other.form.keys not in tried) > 0


def _with_hold(estimate: Estimate, hold: str, step: float) -> Estimate:
    """Holding an input constant delays it by half a step in itself."""
    weights = estimate.weights.copy()
    shift = (estimate.form.hold == "constant") - (hold == "constant")
    weights[estimate.form.equation.marks(lambda term: isinstance(term, Delay))] += shift * step / 2
    return replace(estimate, form=replace(estimate.form, hold=hold), weights=weights)
