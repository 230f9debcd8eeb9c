"""The outer loop of a fit to paths: tune the parameters, then linearise the flow again."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._support.deadline import is_late
from ...fitting import (
    FitOptions,
    FitResult,
    FitStatus,
    Outcome,
    not_converged,
    with_notes,
    with_total_effort,
)
from .._engine import Engine

MOST_ROUNDS = 40
SETTLED = 0.1  # nats
_STEPS_A_ROUND = 25
_CIRCLE = 9  # rounds
_REACH = 3.0  # how far a parameter may move on one linearisation, in coordinates


def gauss_newton(
    engine: Engine,
    advance: Callable[[], None],
    options: FitOptions,
    search: Callable[[FitOptions], Outcome],
) -> FitResult:
    """Alternates searches on a fixed linearisation with ``advance``, which moves that on.

    It ends when neither changes the loss by ``SETTLED``.
    """
    steps = min(options.maxiter, _STEPS_A_ROUND)
    # There is no rival, since a loss on a rough linearisation says little.
    options = replace(options, maxiter=steps, reach=_REACH, rival=np.inf)
    results = [search(options).result]
    options = replace(options, restarts=0, start="current")
    for _ in range(min(steps * 2, MOST_ROUNDS) - 1):
        if is_late():
            break
        advance()
        before, moved = results[-1].loss, engine.loss()
        results.append(search(options).result)
        is_still = abs(moved - before) < SETTLED and moved - results[-1].loss < SETTLED
        circling = _circling([result.loss for result in results])
        if is_still or circling:
            last = search(replace(options, reach=np.inf, maxiter=4 * steps)).result
            if not is_still:
                note = f"Between linearisations the loss still swings by {circling:.1g}."
                last = with_notes(last, note)
            return with_total_effort(last, [*results, last])
    reason = f"the states and the energy still moved after {len(results)} rounds"
    result = not_converged(replace(results[-1], at_bounds=()), FitStatus.UNSETTLED, reason)
    return with_total_effort(result, results)


def _circling(losses: list[float]) -> float:
    """The range of the last losses, if they only rise and fall within narrow limits; else zero."""
    recent = np.array(losses[-_CIRCLE:])
    earlier = losses[:-_CIRCLE]
    if not earlier or recent.min() < min(earlier) - SETTLED or np.ptp(recent) > 50 * SETTLED:
        return 0.0
    return float(np.ptp(recent)) if np.diff(recent).min() < 0 < np.diff(recent).max() else 0.0
