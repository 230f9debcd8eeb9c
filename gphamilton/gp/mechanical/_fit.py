"""The mechanical model's outer loop: the search for its form, and then GPflow's own parameters."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...fitting import (
    FitOptions,
    FitResult,
    FitStatus,
    Hyperprior,
    Space,
    result_of,
    with_total_effort,
)
from .._engine import Engine
from ._layout import Layout
from ._prepared import Prepared
from .likelihood import FormEvidence
from .search import Choice, FittedForm, Search, Settler, Status, finished, run_with_trust

_MOST_ROUNDS = 30  # of Gauss–Newton steps, for one form
_WORTH_A_SEARCH = 3.0  # nats that a user's kernel gains by being tuned


def search_of(
    engine: Engine,
    prepared: Prepared,
    layout: Layout,
    choice: Choice,
    is_new: bool,
    on_round: Callable[[FormEvidence], None],
    most_rounds: int = _MOST_ROUNDS,
) -> Search:
    """A search that has yet to run, from ``choice`` and the engine's present parameters."""
    space = Space(engine.slots, engine.typical(1.0))
    prior = engine.prior()
    values = layout.values(prior)
    return Search(
        prepared.catalogue(layout.projection is not None),
        Settler(prepared.data, layout.ranges(space), min(most_rounds, _MOST_ROUNDS), on_round),
        prepared.smoothed,
        values if is_new else layout.values(replace(prior, theta=layout.typical(space))),
        prepared.least_glitch,
        FittedForm(choice.estimate, values, -np.inf, Status.UNSETTLED),
    )


def fit_rig(
    engine: Engine,
    prepared: Prepared,
    layout: Layout,
    choice: Choice,
    options: FitOptions,
    adopt: Callable[[Choice], None],
) -> FitResult:
    """Goes on from ``choice``, and hands each one that the model should take to ``adopt``."""
    start = layout.values(engine.prior())
    results = _search_and_tune(engine, prepared, layout, choice, options, adopt)
    is_tuned = results[0].loss - engine.loss() > _WORTH_A_SEARCH
    if is_tuned and layout.projection is not None and _is_new(choice, options):
        # A user's kernel may have started far from the rig's scale, and then noise took the place
        # of the terms. So the form is chosen again, under the tuned kernel.
        engine.slots.assign(layout.theta(start, engine.prior().theta))
        results = _search_and_tune(engine, prepared, layout, choice, options, adopt) + results
    return with_total_effort(replace(results[0], loss=engine.loss()), results)


def _is_new(choice: Choice, options: FitOptions) -> bool:
    return options.start == "auto" and not choice.is_fitted


def _search_and_tune(
    engine: Engine,
    prepared: Prepared,
    layout: Layout,
    choice: Choice,
    options: FitOptions,
    adopt: Callable[[Choice], None],
) -> list[FitResult]:
    """The result of the search for a form, and then those of any tuning that it cannot do."""
    rounds = 0
    latest: list[FittedForm] = []

    def on_round(evidence: FormEvidence) -> None:
        nonlocal rounds
        rounds += 1
        if evidence.data is prepared.data:
            latest[:] = [
                FittedForm(evidence.estimate, evidence.values, evidence.value, Status.UNSETTLED)
            ]
        if options.bar is not None:
            options.bar.set_postfix_str(f"loss {-evidence.value:.6g}", refresh=False)
            options.bar.update()

    def keep(found: Choice, trial: FittedForm) -> None:
        engine.slots.assign(layout.theta(trial.values, engine.prior().theta))
        adopt(found)

    is_new = _is_new(choice, options)
    search = search_of(engine, prepared, layout, choice, is_new, on_round, options.maxiter)
    try:
        found = finished(search, run_with_trust(search, is_new))
    except KeyboardInterrupt:
        best = search.best if np.isfinite(search.best.log_evidence) or not latest else latest[0]
        keep(replace(choice, estimate=best.estimate, candidates=()), best)
        engine.result = result_of(FitStatus.STOPPED, "interrupted", np.nan, rounds)
        raise
    keep(found, search.best)
    status, reason = FitStatus.CONVERGED, "neither a step nor a change of the form gains"
    if not found.is_settled:
        status, reason = FitStatus.UNSETTLED, "the states and the weights still moved"
    results = [replace(result_of(status, reason, engine.loss(), rounds), iterations=rounds)]
    # The search knows nothing of a user's priors and kernel, and makes no restarts.
    if Hyperprior(engine.slots).places or layout.projection is not None or options.restarts:
        steps_only = replace(search.settler, ranges={})
        for own in (
            replace(options, start="current"),
            replace(options, start="current", restarts=0),
        ):
            results.append(engine.search(replace(own, rival=np.inf)).result)
            trial = steps_only.settle(found.estimate, layout.values(engine.prior()))[0]
            if trial.status is not Status.FAILED:
                adopt(found := replace(found, estimate=trial.estimate))
    return results
