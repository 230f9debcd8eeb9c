"""Which changes of a form are worth a fit, judged on the present linearisation.

A new term starts with weights of zero, so its columns can be had without moving anything. What it
would gain is then a small regression: a score test, with the term's variances tuned.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ....data import Array
from ....errors import FactorizationError
from ....linalg import triangular_factor
from ..likelihood import (
    CondensedEvidence,
    Estimate,
    FormEvidence,
    Piece,
    Regression,
    key_of,
    noise_entries,
)
from ..sensors import Noise, SmoothError, WhiteForce
from ..terms import (
    Coupling,
    CouplingShape,
    Equation,
    Gravity,
    SmoothPotential,
    Spring,
    Term,
    Values,
)
from ._catalogue import Catalogue
from ._settings import SETTINGS
from ._tuning import DIRECTIONS, Ranges, tuned, with_entries

_FAINT = 1e-9  # the variance at which a new source is put to its score test
_SMOOTH_TIME = 0.3  # radians
_PROCESS = WhiteForce.HYPERPARAMETERS[0].name
_OF_WAVES, _STRETCHES = ("kernel.variance", "kernel.lengthscales"), (1.0, 0.3)
_WORTH_TUNING = 0.7  # nats that a first step has to promise


@dataclass(frozen=True, eq=False)
class Move:
    """A change of a form, with hyperparameters for it. ``gain`` is in evidence, less any costs.

    Where terms go, ``weights`` are those with which the others take over from them.
    """

    added: tuple[Piece, ...]
    removed: tuple[Piece, ...]
    values: Values
    gain: float
    weights: Array | None = None

    @property
    def key(self) -> object:
        """The key of the first piece that the move changes."""
        return key_of((self.added + self.removed)[0])

    def of(self, estimate: Estimate) -> Estimate:
        moved = estimate.with_form(estimate.form.changed(self.added, self.removed))
        equation = moved.form.equation
        if (
            self.weights is None
            or equation.physics(self.weights).least_mass(moved.states[:, : equation.d]) <= 0
        ):
            return moved
        return replace(moved, weights=self.weights)


class TermMoves:
    """``singles`` has every change of one term, the best first. ``typical`` values are those from
    which a new term's hyperparameters are tuned."""

    def __init__(
        self,
        evidence: FormEvidence,
        catalogue: Catalogue,
        ranges: Ranges,
        typical: Values,
        may_add: bool = True,
    ) -> None:
        self._catalogue, self._ranges, self._typical = catalogue, ranges, typical
        self._present, equation = evidence.regression, evidence.form.equation
        self._candidates = catalogue.terms_for(evidence.form) if may_add else []
        self._whole = replace(equation, terms=(*equation.terms, *self._candidates))
        self._places = dict(zip(self._whole.terms, self._whole.blocks, strict=True))
        white = evidence.space.kalman.whiten(*evidence.line.columns_of(self._whole))
        self._factor = triangular_factor(white)
        self._about = np.pad(evidence.regression.about, (0, self._whole.size - equation.size))
        moves = [*self._additions(self._present, self._candidates), *self._removals(self._present)]
        self.singles = sorted(moves, key=lambda move: -move.gain)

    def combined(self, barred: set[object]) -> Move | None:
        """The first of the ``combinations``, if there is any."""
        return next(self.combinations(barred), None)

    def combinations(self, barred: set[object]) -> Iterator[Move]:
        """Greedy changes, one after the other, of terms whose keys are not ``barred``. A flexible
        term is slow to fit, so simple ones come first if together they gain as much."""
        moves = [m for m in self.singles if m.gain > 0 and m.key not in barred]
        simple = [
            m
            for m in moves
            if all(getattr(term, "size", 0) <= SETTINGS.flexible for term in m.added)
        ]
        offered = None
        plain = self._greedy(simple, barred) if simple != moves else None
        if plain and plain.gain >= moves[0].gain:
            offered = plain.added
            yield plain
        if (whole := self._greedy(moves, barred)) and whole.added != offered:
            yield whole

    def _greedy(self, moves: list[Move], barred: set[object]) -> Move | None:
        if not moves:
            return None
        regression, first, total = self._present, moves[0].gain, 0.0
        hopeful = [piece for move in moves for piece in move.added if isinstance(piece, Term)]
        touched = set(barred)
        while moves:
            moves = [
                move
                for move in moves
                if move.gain > (SETTINGS.stale * first if move.added and first > 100 else 0.0)
            ]
            if not moves:
                break
            best = max(moves, key=lambda move: move.gain)
            terms = [t for t in (*regression.equation.terms, *best.added) if t not in best.removed]
            regression = self._regression(terms, best.values)
            total = total + best.gain
            touched.add(best.key)
            hopeful = [term for term in hopeful if term.key not in touched]
            moves = self._additions(regression, hopeful)
            # Until a new term has been fitted, it is too early to drop one that it may replace.
            if not set(terms) - set(self._present.equation.terms):
                moves += [m for m in self._removals(regression) if m.key not in touched]
        old, new = self._present.equation.terms, regression.equation.terms
        added, removed = (tuple(t for t in a if t not in b) for a, b in ((new, old), (old, new)))
        return Move(
            added, removed, regression.values, total, regression.weights if removed else None
        )

    def _columns(self, terms: Sequence[Piece]) -> Array:
        places = np.arange(self._whole.size)
        return np.concatenate(
            [places[:0], *(places[self._places[t]] for t in terms if isinstance(t, Term))]
        )

    def _factor_of(self, terms: Sequence[Piece]) -> Array:
        """Columns of the factor, with the residual at weights of zero for all other terms."""
        own = self._columns(terms)
        others = self._about.copy()
        others[own] = 0.0
        return np.column_stack(
            [self._factor[:, own], self._factor[:, -1] - self._factor[:, :-1] @ others]
        )

    def _regression(self, terms: Sequence[Piece], values: Values) -> Regression:
        equation = replace(self._whole, terms=tuple(t for t in terms if isinstance(t, Term)))
        factor = triangular_factor(self._factor_of(terms))
        return Regression(equation, factor, self._about[self._columns(terms)], values)

    def _removals(self, regression: Regression) -> Iterator[Move]:
        # A flexible potential can mimic a plain one on the data, but not beyond them.
        can_mimic = regression.equation.has(SmoothPotential) or regression.equation.has(
            CouplingShape
        )
        for term, block in regression.equation.of_kind(Term):
            if can_mimic and isinstance(term, Gravity | Spring | Coupling):
                continue
            if (cost := self._catalogue.cost(term)) is not None:
                gain, weights = regression.without(block)
                yield Move((), (term,), regression.values, gain + cost, weights)

    def _additions(self, regression: Regression, terms: Sequence[Term]) -> list[Move]:
        """The best variant of each."""
        if not terms:
            return []
        present = self._factor_of(regression.equation.terms)
        size = regression.equation.size
        residual = present[:, -1] + present[:, :-1] @ (regression.root.mean - regression.about)
        columns = [
            regression.root.right_of(present[:, :-1]),
            self._factor[:, self._columns(terms)],
            residual,
        ]
        stacked = np.column_stack(columns)
        # What the present terms leave of the new columns and of the residual.
        rest = triangular_factor(stacked, np.diag(1.0 * (np.arange(stacked.shape[1]) < size)))[
            size:, size:
        ]
        new = replace(self._whole, terms=tuple(terms))
        in_use = set(regression.equation.weight_prior.entries)
        best: dict[object, Move] = {}
        for term, block in new.of_kind(Term):
            equation: Equation = replace(new, terms=(term,))
            factor = triangular_factor(np.column_stack([rest[:, block], rest[:, -1]]))
            own = [
                e for e in equation.weight_prior.entries if e not in in_use and e in self._ranges
            ]
            values = with_entries(
                regression.values, own, [self._typical[name][i] for name, i in own]
            )
            found = Regression(equation, factor, np.zeros(term.size), values)
            found = tuned(found, own, self._ranges, 15, 0.1)
            if np.any(found.weights * found.root.mean < SETTINGS.least_share * found.root.mean**2):
                continue  # it would stand in for something else, and its steps would crawl
            gain = found.value + np.sum(rest[:, -1] ** 2) / 2 - (self._catalogue.cost(term) or 0.0)
            if term.key not in best or gain > best[term.key].gain:
                best[term.key] = Move((term,), (), found.values, float(gain))
        return list(best.values())


def retuned_waves(
    regression: Regression, ranges: Ranges, typical: Values, least_gain: float
) -> Iterator[Values]:
    """Better hyperparameters from new starts. Once the waves of V have given way to its polynomial,
    no slope leads back to them."""
    entries = regression.equation.weight_prior.entries
    own = [entry for entry in entries if entry in ranges and entry[0] in _OF_WAVES]
    for stretch in _STRETCHES if own else ():
        first = [typical[n][i] * (1.0 if ranges[n, i].is_variance else stretch) for n, i in own]
        start = regression.at(with_entries(regression.values, own, first))
        if (found := tuned(start, entries, ranges, 25)).value > regression.value + least_gain:
            yield found.values


def promise(evidence: FormEvidence, terms: Move | None, sources: list[Move]) -> float:
    """The nats that these changes may gain together. New terms also let the noise shrink."""
    readings = evidence.space.kalman.size
    explained = min(2 * terms.gain / readings, 0.99) if terms else 0.0
    of_noise = max([0.0, *(move.gain for move in sources)])
    return of_noise - readings / 2 * float(np.log1p(-explained))


def noise_moves(
    evidence: FormEvidence, catalogue: Catalogue, ranges: Ranges, typical: Values
) -> list[Move]:
    """Every change of one source, the best first."""
    form = evidence.form
    present = evidence.condensed(DIRECTIONS)
    moves = []
    present = _tuned_noise(present, ranges, 4, 0.3)
    for source in catalogue.sources_for(form, ranges):
        with suppress(FactorizationError):
            found = _with_source(present, source, ranges, typical)
            gain = found.value - present.value - (catalogue.cost(source) or 0.0)
            moves.append(Move((source,), (), found.values, gain))
    for source in form.noise:
        if (cost := catalogue.cost(source)) is not None:
            with suppress(FactorizationError):
                found = _tuned_noise(
                    present.at(present.values, form.changed(removed=[source])), ranges, 4, 0.3
                )
                moves.append(Move((), (source,), found.values, found.value - present.value + cost))
    return sorted(moves, key=lambda move: -move.gain)


def _tuned_noise(
    start: CondensedEvidence, ranges: Ranges, steps: int, enough: float
) -> CondensedEvidence:
    entries = noise_entries(start.space.line.data, start.space.form.noise)
    return tuned(start, entries, ranges, steps, enough)


def _with_source(
    present: CondensedEvidence, source: type[Noise], ranges: Ranges, typical: Values
) -> CondensedEvidence:
    """Tuned from a faint start. A smooth error also starts with the fine detail that the process
    noise had: the two are so alike there that no small step leads from one to the other."""
    form, variance = present.space.form.changed([source]), source.HYPERPARAMETERS[0].name
    entries = [e for e in noise_entries(present.space.line.data, [source]) if e in ranges]
    starts = [{(n, i): typical[n][i] * (_FAINT if n == variance else 1.0) for n, i in entries}]
    if source is SmoothError and (_PROCESS, 0) in ranges:
        forces = present.values[_PROCESS]
        sizes = np.resize(forces * _SMOOTH_TIME**3 / 4, len(typical[variance]))
        starts.append({(n, i): sizes[i] if n == variance else _SMOOTH_TIME for n, i in entries})
        starts[-1] |= {(n, i): forces[i] / 1000 for n, i in ranges if n == _PROCESS}
    trials = []
    for start, effort in zip(starts, [(1, _WORTH_TUNING), (2, 0.2)], strict=False):
        within = [np.clip(x, ranges[e].lower, ranges[e].upper) for e, x in start.items()]
        values = with_entries(present.values, list(start), within)
        trials.append(_tuned_noise(present.at(values, form), ranges, *effort))
    best = max(trials, key=lambda trial: trial.value)
    return _tuned_noise(best, ranges, 8, 0.2) if best.value > present.value + 0.1 else best
