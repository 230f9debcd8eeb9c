"""Fitting the sparse model: on a few states first, and with a basis that grows as needed."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from ..data import Array
from ..optimize import hessian
from ._bound import Bound
from ._exact import HamiltonianGP
from ._fit import FitOptions
from ._head_start import grown
from ._inducing import choose_inducing
from ._objective import Objective
from ._plateaus import off_the_kink
from ._prior import Prior
from ._result import FitResult
from ._sources import SAMPLE, Source

MOST_INDUCING = 2000
_EXACT_ROWS = 1200  # the first estimate is an exact fit to this many observed numbers
_PROBE = 2500  # states on which the basis is judged, and the first sparse fit is made
_CHEAP = 2e8  # rows × M²: up to here, the hundred evaluations of a full search take seconds
_MOST_ROUNDS = 8
_MANY = 256  # inducing states: more are chosen by one factorisation, which serves any number


def _negligible(size: Any) -> Any:
    """The nats of the bound that are not worth going beyond ``size`` inducing states for."""
    return np.maximum(0.25, size / 200)


def inducing_states(prior: Prior, source: Source, count: int | None, guess: int = 64) -> Array:
    """``count`` inducing states, or as many as improve the bound."""
    candidates = source.sample.Z
    if count is not None:
        return choose_inducing(prior, candidates, count, -np.inf, at_once=count > _MANY)
    probe, limit = source.first(_PROBE), min(max(64, int(1.4 * guess)), MOST_INDUCING)
    ranked = cache(partial(choose_inducing, prior, candidates, MOST_INDUCING, at_once=True))
    while True:
        states = ranked()[:limit] if limit > _MANY else choose_inducing(prior, candidates, limit)
        gains = Bound(prior, probe, states).gains()
        wanted = np.cumsum(gains[::-1])[::-1] > _negligible(np.arange(len(gains)))
        enough = 1 + int(np.flatnonzero(wanted).max(initial=0))
        if enough < 0.8 * limit or len(states) < limit or limit == MOST_INDUCING:
            return states[:enough]
        limit = min(2 * limit, MOST_INDUCING)


def fit_in_stages(
    model: Any, tune: Callable[[FitOptions], FitResult], options: FitOptions
) -> FitResult:
    """Each stage starts where the last one ended, so the passes over all the data are few."""
    source, options = model._source, replace(options, rival=np.inf)
    # A small basis favours long lengthscales, which need only a small basis. An exact fit to a few
    # states has no such bias.
    few = source.first(max(20, _EXACT_ROWS // len(model.coordinate_names))).gathered()
    small = HamiltonianGP(few, model.kernel, model.mean_function, structure=model.structure)
    small.likelihood = model.likelihood
    stages = _Stages(
        model, tune, replace(options, restarts=0, start="current"), small._objective, len(few.Z)
    )
    if options.start == "auto":
        stages.tally.append(small._fit(replace(options, maxiter=min(options.maxiter, 25))))
        stages.curvature = small._cache.curvature
    try:
        for count in sorted({min(count, source.count) for count in (_PROBE, SAMPLE, source.count)}):
            model._source = source.first(count)
            settled = stages.run(1 if count > SAMPLE else _MOST_ROUNDS)
    finally:
        model._source = source
    result = stages.tally[-1]._with_effort_of(stages.tally)
    if not settled and result.converged:
        message = (
            f"Not converged: the bound still rose after {_MOST_ROUNDS} choices of inducing states."
        )
        result = replace(result, converged=False, message=message)
    if model._count is None and len(model._inducing) >= 0.95 * MOST_INDUCING:
        note = (
            f" The bound was still rising at {MOST_INDUCING} inducing states; num_inducing can "
            "ask for more."
        )
        result = replace(result, message=result.message + note)
    return result


@dataclass(eq=False)
class _Stages:
    """``cheap`` gives the last loss that was cheap enough to take a Hessian of. That loss, or else
    ``curvature``, is for ``count`` states."""

    model: Any
    tune: Callable[[FitOptions], FitResult]
    options: FitOptions
    cheap: Callable[[], Objective]
    count: int
    curvature: Array | None = None
    tally: list[FitResult] = field(default_factory=list)

    def run(self, rounds: int) -> bool:
        """Tunes the parameters and chooses inducing states in turn; true if that settles."""
        model = self.model
        self._choose()
        for left in reversed(range(rounds)):
            result = self._tune()
            if model._given or rounds == 1 or self.options.maxiter <= result.iterations:
                return True
            if abs(model._bound(model._prior()).slack()) < _negligible(len(model._inducing)) / 2:
                return True
            kept = model._inducing, model._cache.sums
            self._choose()
            gained = result.loss - model._loss() > 2 * _negligible(len(kept[0]))
            if not gained or not left:
                model._inducing, model._cache.sums = kept
                return not gained
        return False

    def _choose(self) -> None:
        if not (model := self.model)._given:
            model._inducing = inducing_states(
                model._prior(), model._source, model._count, len(model._inducing)
            )

    def _tune(self) -> FitResult:
        model, count = self.model, self.model._source.count
        if count <= _PROBE and model.states.size * len(model._inducing) ** 2 <= _CHEAP:
            self.tally.append(self.tune(self.options))
            objective = model._objective()
            self.cheap, self.curvature = lambda: objective, None
        else:
            if self.curvature is None:
                objective = self.cheap()
                x = off_the_kink(objective, objective.space.start)
                self.curvature = hessian(objective, x, np.eye(len(x)))
            self.curvature = grown(self.curvature, model._objective().space, count / self.count)
            self.tally.append(self.tune(replace(self.options, curvature=self.curvature)))
        self.count = count
        return self.tally[-1]
