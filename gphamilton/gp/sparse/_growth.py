"""Fitting the sparse model: on a few states first, and with a basis that grows as needed."""

from dataclasses import dataclass, replace
from functools import cache, partial
from typing import cast

import numpy as np

from ...data import Array, inputs_of
from ...fitting import (
    FitOptions,
    FitResult,
    FitStatus,
    Pilot,
    WarmStart,
    not_converged,
    with_notes,
    with_total_effort,
)
from ...posterior import choose_inducing
from ...prior import Prior
from .._engine import Engine, State
from ..exact import ExactSolver
from ._bound import Bound
from ._inducing import LONG_PASS, InducingData
from ._sources import SAMPLE, Source

MOST_INDUCING = 2000
_EXACT_ROWS = 1200  # the first estimate is an exact fit to this many observed numbers
_PROBE = 2500  # states on which the basis is judged, and the first sparse fit is made
_CHEAP = 2e8  # rows × M²: up to here, the hundred evaluations of a full search take seconds
_MOST_ROUNDS = 8
_MANY = 256  # inducing states: more are chosen by one factorisation, which serves any number


def _negligible(size: int | Array) -> Array:
    """The nats of the bound that are not worth going beyond ``size`` inducing states for."""
    return np.maximum(0.25, size / 200)


def inducing_states(prior: Prior, source: Source, count: int | None, guess: int = 64) -> Array:
    """``count`` inducing states, or as many as improve the bound."""
    prior, candidates = source.levelled(prior), inputs_of(source.sample)
    if count is not None:
        return choose_inducing(prior, candidates, count, -np.inf, at_once=count > _MANY)
    probe = source.first(_PROBE)
    limit = min(max(64, int(1.4 * guess)), MOST_INDUCING)
    ranked = cache(partial(choose_inducing, prior, candidates, MOST_INDUCING, at_once=True))
    while True:
        states = ranked()[:limit] if limit > _MANY else choose_inducing(prior, candidates, limit)
        gains = Bound(prior, probe, states).gains()
        wanted = np.cumsum(gains[::-1])[::-1] > _negligible(np.arange(len(gains)))
        enough = 1 + int(np.flatnonzero(wanted).max(initial=0))
        if enough < 0.8 * limit or len(states) < limit or limit == MOST_INDUCING:
            return states[:enough]
        limit = min(2 * limit, MOST_INDUCING)


def fit_in_stages(engine: Engine, solver: InducingData, options: FitOptions) -> FitResult:
    """Fits on ever more of the data. Each stage starts where the last one ended, so the passes over
    all the data are few."""
    source = solver.source
    options = replace(options, rival=np.inf)
    # A small basis favours long lengthscales, which need only a small basis. An exact fit to a few
    # states has no such bias.
    few = source.first(max(20, _EXACT_ROWS // solver.states.shape[1])).gathered()
    exact = ExactSolver(solver.scales, few)
    if options.start == "auto":
        pilot = engine.pilot(exact, replace(options, maxiter=min(options.maxiter, 25)))
        engine.slots.assign(pilot.theta)
    else:
        pilot = Pilot(replace(engine, state=State(exact)).objective(), len(few.Z))
    results = list(pilot.results)
    stages = _Stages(engine, replace(options, restarts=0, start="current"), pilot, results)
    try:
        for count in sorted({min(count, source.count) for count in (_PROBE, SAMPLE)}):
            engine.solver = replace(stages.solver, source=source.first(count))
            settled = stages.run()
        if source.count > SAMPLE:
            stages.finish(source)
            settled = True  # the basis was chosen anew, so only that last search has a verdict
    finally:
        if stages.solver.source is not source:
            engine.solver = replace(stages.solver, source=source)
    result = with_total_effort(results[-1], results)
    if not settled and result.converged:
        reason = f"the bound still rose after {_MOST_ROUNDS} choices of inducing states"
        result = not_converged(result, FitStatus.UNSETTLED, reason)
    if solver.asked is None and len(stages.solver.inducing) >= 0.95 * MOST_INDUCING:
        note = f"The bound was still rising at {MOST_INDUCING} inducing states"
        result = with_notes(result, f"{note}; num_inducing can ask for more.")
    return result


@dataclass(eq=False)
class _Stages:
    """The stages of a sparse fit. Each search is the ``pilot`` of the next."""

    engine: Engine
    options: FitOptions
    pilot: Pilot
    results: list[FitResult]

    @property
    def solver(self) -> InducingData:
        return cast(InducingData, self.engine.solver)

    def run(self) -> bool:
        """Tunes the parameters and chooses inducing states in turn; true if that settles."""
        engine = self.engine
        engine.solver = self._with_new_inducing()
        for left in reversed(range(_MOST_ROUNDS)):
            result = self._tune()
            negligible = _negligible(len(self.solver.inducing))
            if self.solver.placed or self.options.maxiter <= result.iterations:
                return True
            bound = cast(Bound, engine.evidence())
            if abs(bound.trace_term()) < negligible / 2:
                return True
            other = self._with_new_inducing()
            gained = engine.evidence(other).value - bound.value > 2 * negligible
            if not gained or not left:
                return not gained
            engine.solver = other
        return False

    def finish(self, source: Source) -> None:
        """Goes from the sample to all the data. Long passes are worth a measured Hessian."""
        if source.count >= LONG_PASS:
            self.pilot = replace(self.pilot, built=None)
        self.engine.solver = replace(self.solver, source=source)
        self.engine.solver = self._with_new_inducing()
        self._tune()

    def _with_new_inducing(self) -> InducingData:
        if (solver := self.solver).placed:
            return solver
        prior, guess = self.engine.prior(), len(solver.inducing)
        return replace(solver, inducing=inducing_states(prior, solver.source, solver.asked, guess))

    def _tune(self) -> FitResult:
        engine, solver, options = self.engine, self.solver, self.options
        count = solver.source.count
        if count > _PROBE or solver.states.size * len(solver.inducing) ** 2 > _CHEAP:
            warm = WarmStart(engine.prior().theta, self.pilot.curvature(count), solver.tolerance)
            options = replace(options, warm=warm)
        outcome = engine.search(options)
        self.pilot = Pilot(engine.fitting_objective(), count, [outcome.result], outcome.curvature)
        self.results.append(outcome.result)
        return outcome.result
