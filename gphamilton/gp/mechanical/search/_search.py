"""The search for a rig's form: from the simplest, by the changes that the data ask for.

A change is proposed on the present linearisation, and kept only if it still leads once it has been
fitted. So if a richer form fails, the simpler one stands.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import cast
from weakref import WeakKeyDictionary

import numpy as np

from ....data import Array
from ....errors import FactorizationError
from ...paths import stretches
from ..likelihood import (
    Estimate,
    FormEvidence,
    Linearisation,
    Misses,
    Windows,
    posterior_of,
    run_misses,
)
from ..sensors import Excitation, Noise, WhiteError, WhiteForce, Zero
from ..terms import Delay, Term, Values
from ._catalogue import Catalogue
from ._cuts import recut
from ._excitation import excited, is_shaken
from ._first_guesses import first_guesses
from ._moves import Move, TermMoves, noise_moves, promise, retuned_waves
from ._settling import Settler, Status, Trial
from ._start import PROCESS_NOISE_SHARE, Smoothed, Start, Starter
from ._tuning import Range, with_entries

# With over one and a half times as many, the form is chosen on these.
_PILOT_SAMPLES, _PILOT_READINGS = 4000, 10_000
_PILOT_STRETCHES = 4
_MISFIT = 8.0  # times the sensors' error
_GOOD_PART = 0.02  # nats for each reading: a twenty-fifth of the innovations' variance
_BETTER_RUNS = 0.95
_FAR_BEHIND = 0.2  # nats for each sample
_SHAPE_ALLOWANCE = 15.0  # nats that a term may lose which is there for the error bars alone
_OF_A_WEIGHT = 5.0  # nats, likewise
_MOST_CHANGES, _MOST_REFUSALS, _MOST_RECUTS = 20, 3, 4
_MOST_SUSPICIONS = 3
_HOPE = 2.0  # times what the best changes promise: all that further ones may gain
_RETUNED = 3.0  # nats
_ROUGH = 5.0  # the looseness of a fit that only has to be compared
_LEAST_PHASE = 0.04  # radians in a step of the integration
_WORSE = Status.UNSETTLED, Status.CONVERGED
_NOISE = WhiteError.HYPERPARAMETERS[0].name
_PROCESS = WhiteForce.HYPERPARAMETERS[0].name


@dataclass(eq=False)
class Search:
    """``best`` is kept up to date, so an interrupt loses nothing. ``trials`` are all the forms that
    were fitted to the whole data. New hyperparameters are tuned from their ``typical`` values."""

    catalogue: Catalogue
    settler: Settler
    smoothed: Smoothed
    typical: Values
    least_glitch: Array
    best: Trial
    trials: list[Trial] = field(default_factory=list)
    _evidence: FormEvidence | None = None
    _barred: set[object] = field(default_factory=set)  # they won only on a linearisation
    _cycles: int = 0
    _rival: float = -np.inf  # changes that cannot reach this score are not fitted
    _suspicions: int = 0
    _suspected: Array | np.bool_ = np.False_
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
        return min(_PILOT_SAMPLES, _PILOT_READINGS // self.settler.data.d)

    def score(self, trial: Trial) -> float:
        return trial.log_evidence + self.catalogue.log_prior(trial.estimate.form)

    @property
    def misses(self) -> Misses | None:
        """Those of the best form's free runs, unless the recordings are too short for any."""
        return self._misses_of(self.evidence)

    @property
    def is_misfit(self) -> bool:
        """Whether free runs miss by far more than the sensors' errors. What the equation leaves
        over is then no noise, and the evidence overrates small gains."""
        evidence, data = self.evidence, self.settler.data
        if evidence.form.excitation or (misses := self.misses) is None:
            return False
        line, primary = evidence.line, data.samples.primary
        moved = evidence.means[:, : 2 * data.d] - line.estimate.states
        read = line.readings.values + (line.readings.by_state @ moved[:, :, None])[:, :, 0]
        errors = (line.samples.values - read)[:, primary]
        steps = np.sqrt(np.nanmean((errors - np.roll(errors, 1, 0)) ** 2, axis=0))
        noise = np.maximum(steps, np.sqrt(evidence.values[_NOISE][primary]))
        return bool(np.any(misses.sizes > _MISFIT * noise))

    def run(self, is_new: bool) -> None:
        """From the smoothed states if ``is_new``, and else from ``best``. On many samples, most of
        the search is made on a part of them."""
        data = self.settler.data
        is_large = len(data.samples) > 1.5 * self._pilot_size
        if not is_new and self._try(self.best.estimate, self.best.values, always=True):
            return self._review() if is_large else self.improve()
        starts = self._starts()
        if is_large and self._widen(starts):
            return self._review()
        self._begin(starts)
        self.improve()

    def pilot(self) -> "Search":
        """A search that has fitted its starts and no more, on a part of the samples if they are
        many."""
        return self._pilot(self._starts(), _PILOT_SAMPLES)

    def overtakes(self, rival: float) -> bool:
        """Changes the form only until its score is above ``rival``, or that is out of reach."""
        self._rival = rival
        while self.score(self.best) <= rival and self._cycle():
            pass
        self._rival = -np.inf
        return self.score(self.best) > rival

    def restart(self, settler: Settler, best: Trial) -> None:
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
            self._try(wider, values, 1.0, _SHAPE_ALLOWANCE * (1 + len(added)))

    def refine_steps(self) -> None:
        """Shortens the integration's steps where the data would show their error. At θ radians a
        step, the Runge–Kutta method runs slow by a share of θ⁴/120."""
        line, estimate = self.evidence.line, self.best.estimate
        no_readings = np.zeros((*line.misses.shape, 1))
        white = self.evidence.space.kalman.whiten(line.by_pace[:, :, None], no_readings)
        phase = max((120 / np.linalg.norm(white).clip(1.0)) ** 0.25, _LEAST_PHASE)
        if phase < min(estimate.form.phase_a_step, line.rate * line.samples.step / 2):
            finer = replace(estimate, form=replace(estimate.form, phase_a_step=float(phase)))
            self._try(finer, self.best.values, 1.0, always=True)

    def _starts(self) -> list[Start]:
        return list(first_guesses(self.catalogue, self.smoothed, self.typical, self.settler.ranges))

    def _cycle(self) -> bool:
        """One round of cuts and changes. Returns whether another is due."""
        self._recut(1 if np.isfinite(self._rival) else _MOST_RECUTS)
        self._prune()
        has_changed = self._change()
        if not (self._cycles and has_changed):  # under a wrong hold, terms would make up for it
            has_changed |= self._change_hold()
        self._cycles += 1
        return (self._suspect() or has_changed or self._retune()) and self._cycles < _MOST_CHANGES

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
        self._recut(1)
        moves = TermMoves(self.evidence, self.catalogue, self.settler.ranges, self.typical)
        self._term_moves = moves.singles
        if (
            combined := moves.combined(self._barred)
        ) and combined.gain > 10 * self.settler.tolerance:
            self._make(combined)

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
        """With the process noise that its residuals suggest."""
        entries = [(_PROCESS, i) for i in range(self.settler.data.d)]
        values = with_entries(
            start.values, entries, (PROCESS_NOISE_SHARE * start.residuals**2).clip(1e-4, 1.0)
        )
        name = Zero.HYPERPARAMETERS[0].name
        return (
            {**values, name: np.ones(len(values[name]))} if Zero in start.estimate.form else values
        )

    def _try(
        self,
        estimate: Estimate,
        values: Values,
        looseness: float = _ROUGH,
        allowance: float = 0.0,
        always: bool = False,
        must_earn: int = 0,
    ) -> bool:
        """Fits an estimate, and adopts it if it then leads, or with ``always`` unless it fails.

        ``must_earn`` is the number of terms that it adds.
        """
        least = self.score(self.best) - allowance - self.catalogue.log_prior(estimate.form)
        trial, evidence = self.settler.settle(
            estimate, values, looseness, -np.inf if always else least
        )
        self.trials.append(trial)
        if evidence is None or (must_earn and trial.loses_mass):
            return False
        # A fit that has not settled may be on its way to a singular mass.
        doubt = evidence.promise if (trial.status, self.best.status) == _WORSE else 0.0
        if always or trial.log_evidence - doubt > least:
            if must_earn and not self._earns(trial, evidence, must_earn):
                return False
            if trial.estimate.form.keys != self.best.estimate.form.keys:
                self._term_moves, self._noise_moves = [], []
            self.best, self._evidence = trial, evidence
            return True
        return False

    def _make(self, move: Move) -> bool:
        terms = sum(isinstance(piece, Term) for piece in move.added)
        return self._try(move.of(self.best.estimate), move.values, must_earn=terms)

    def _earns(self, trial: Trial, evidence: FormEvidence, terms: int) -> bool:
        """Where the equation misses far more than noise, new terms have to explain a good part of
        that, or to improve the free runs."""
        readings = evidence.space.kalman.size
        if (
            self.score(trial) - self.score(self.best) > _GOOD_PART * readings * terms
            or not self.is_misfit
        ):
            return True
        old, new = self.misses, self._misses_of(evidence)
        return old is None or new is None or new.error < _BETTER_RUNS * old.error

    def _misses_of(self, evidence: FormEvidence) -> Misses | None:
        if evidence not in self._misses:
            windows = Windows.of(evidence.line)
            self._misses[evidence] = (
                run_misses(posterior_of(evidence), windows) if windows.rows else None
            )
        return self._misses[evidence]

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

    def _suspect(self) -> bool:
        """A long disturbance hides behind the process noise that it causes. So where a robust
        regression still finds gross residuals, the form is fitted without them, and that fit
        judges them."""
        old = self.best.estimate
        if self._suspicions >= _MOST_SUSPICIONS or (_PROCESS, 0) not in self.settler.ranges:
            return False
        if old.form.excitation or old.form.equation.geometry.is_modal:
            return False  # no accelerations are known without the equation
        starter = Starter(
            self.settler.data, replace(self.smoothed, states=old.states), self.best.values, {}
        )
        start = starter.start(old.form, old.weights)
        is_new = start.estimate.broken & ~old.broken
        if (is_new & ~self._suspected).sum() < 0.02 * len(is_new):
            return False
        self._suspicions, self._suspected = self._suspicions + 1, self._suspected | is_new
        cut = replace(
            start.estimate,
            excluded=start.estimate.excluded | old.excluded,
            broken=start.estimate.broken | old.broken,
        )
        if not self._try(cut, self._values_for(start), always=True):
            return False
        self._change()
        return True

    def _change(self) -> bool:
        """Fits the best change of the terms, and then that of the noise if it promised more than
        the first one gained. Either can pass for the other, so the better one stands."""
        settings = self.evidence, self.catalogue, self.settler.ranges, self.typical
        terms, base = TermMoves(*settings), self.best
        combined = terms.combined(self._barred)
        is_good = combined and combined.gain > _GOOD_PART * self.evidence.space.kalman.size
        # A ripple in the readings of a position can pass for a random force, so it is judged first.
        if not is_good and self.catalogue.geometry.is_modal and self._excite([]):
            return True
        sources = noise_moves(*settings)
        if not is_good and self._excite(sources):
            return True
        self._term_moves, self._noise_moves = terms.singles, sources
        allowed = [move for move in sources if move.key not in self._barred]
        if self.score(base) + _HOPE * promise(self.evidence, combined, allowed) < self._rival:
            return False
        if not (combined and len(combined.added + combined.removed) > 1 and self._make(combined)):
            self._make_any(terms.singles)
        if self.best is base:
            return self._excite(sources) or self._make_any(sources)
        move = next((move for move in sources if move.key not in self._barred), None)
        if move is not None and move.gain > self.score(self.best) - self.score(base):
            self._try(move.of(base.estimate), move.values)
        return True

    def _excite(self, sources: list[Move]) -> bool:
        """Where a random force keeps the rig moving, the form that allows for it stands unless it
        is clearly worse than the present one, or than that with a sensor's error from ``sources``.
        Its many weights cost evidence, but only it gets the damping right."""
        is_open = (_PROCESS, 0) in self.settler.ranges and Excitation not in self._barred
        if not is_open or not is_shaken(self.evidence):
            return False
        self._barred.add(Excitation)
        with suppress(FactorizationError):
            estimate, values = excited(self.evidence)
            allowance = _OF_A_WEIGHT * (len(estimate.weights) - len(self.best.estimate.weights))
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
            self.evidence.regression, self.settler.ranges, self.typical, _RETUNED
        )
        return any(self._try(self.best.estimate, values, allowance=-_RETUNED) for values in starts)

    def _prune(self) -> None:
        """Drops the terms that the data do not need, before any are added."""
        settings = self.evidence, self.catalogue, self.settler.ranges, self.typical
        move = TermMoves(*settings, may_add=False).combined(self._barred)
        if move is not None:
            self._make(move)

    def _make_any(self, moves: list[Move]) -> bool:
        """The best that holds its lead. After a few that do not, lesser ones are barred untried."""
        hopeful = [move for move in moves if move.gain > 0 and move.key not in self._barred]
        for rank, move in enumerate(hopeful):
            if rank < _MOST_REFUSALS and self._make(move):
                return True
            self._barred.add(move.key)
        return False

    def _change_hold(self) -> bool:
        """Each is tried again once the form has changed, unless it was far behind."""
        estimate, values, has_changed = self.best.estimate, self.best.values, False
        tried = {trial.estimate.form.keys for trial in self.trials}
        for hold in self.catalogue.options.holds:
            other = _with_hold(estimate, hold, self.settler.data.inputs.step)
            if (
                hold != estimate.form.hold
                and hold not in self._barred
                and other.form.keys not in tried
            ):
                has_changed |= self._try(other, values)
                if self.score(self.best) - self.score(self.trials[-1]) > _FAR_BEHIND * len(
                    estimate.states
                ):
                    self._barred.add(hold)
        return has_changed


def _with_hold(estimate: Estimate, hold: str, step: float) -> Estimate:
    """Holding an input constant delays it by half a step in itself."""
    weights = estimate.weights.copy()
    shift = (estimate.form.hold == "constant") - (hold == "constant")
    weights[estimate.form.equation.marks(lambda term: isinstance(term, Delay))] += shift * step / 2
    return replace(estimate, form=replace(estimate.form, hold=hold), weights=weights)
