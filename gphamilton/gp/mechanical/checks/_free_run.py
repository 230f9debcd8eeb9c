"""A fit's check of itself: free runs on windows of its data, beside those of a linear model."""

import numpy as np

from ....data import Array
from ...paths import FreeRun, LinearModel, Series, interpolated
from ..likelihood import Misses, Windows, held_out_misses, run_misses
from ..samples import Inputs
from ._fitted import FittedRig

_DRAWS = 30


def check_free_runs(rig: FittedRig) -> FreeRun | None:
    """None if no chain is long enough for a run."""
    windows = Windows.of(rig.evidence.line)
    if not windows.rows:
        return None
    inputs, times = rig.evidence.data.inputs, windows.samples.t
    horizon = np.median([np.ptp(times[rows[~windows.is_warm[rows]]]) for rows in windows.rows])
    horizon = float(horizon * rig.posterior.frame.time)
    if windows.can_hold_out:
        ours = held_out_misses(rig.evidence, windows, _DRAWS)
        folds, parts = list(windows.folds()), []
        for fold in folds:
            others = [rows for other in folds if other is not fold for rows in other.rows]
            parts.append(
                _linear_misses(Windows(windows.samples, others, windows.is_warm), fold, inputs)
            )
        found = FreeRun(ours.error, Misses.joined(parts).error, ours.coverage, horizon, True)
        # A fold may hold the only wide swings. Then its runs extrapolate, as the fit's need not.
        if not (found.loses or found.misses):
            return found
    ours, linear = (
        run_misses(rig.posterior, windows, _DRAWS),
        _linear_misses(windows, windows, inputs),
    )
    own = FreeRun(ours.error, linear.error, ours.coverage, horizon, False)
    return found if windows.can_hold_out and (own.loses or own.misses) else own


def _linear_misses(training: Windows, tested: Windows, inputs: Inputs) -> Misses:
    samples = training.samples
    step = samples.step

    def evenly(rows: Array) -> tuple[Array, Series, int]:
        """A window's even times, its series, and the length of its warm-up."""
        grid, series = inputs.evenly(samples, rows, step)
        last = samples.t[rows[training.is_warm[rows]][-1]]
        return grid, series, int(np.sum(grid < last + step / 2))

    even = [evenly(rows) for rows in training.rows]
    model = LinearModel.best(
        [series for _, series, _ in even], int(np.median([n for *_, n in even]))
    )
    predicted = []
    for rows in tested.rows:
        grid, series, warm = evenly(rows)
        predicted.append(interpolated(samples.t[rows], grid, model.run(*series, warm)))
    return Misses.of(tested, np.vstack(predicted))
