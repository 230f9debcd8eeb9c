"""How fast a reading changes, before any model of it."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ....data import Array, slow_sampling_problem
from ....errors import DataError
from ._samples import Samples

_ALIKE = 0.05  # the correlation of neighbours at about four samples a period
_PAST_A_SWING = 0.6  # of the second differences' mean square at a shorter lag


def steps_a_radian(
    samples: Samples, column: int, step: float, name: str, is_driven: bool, may_hide: bool
) -> float:
    """The time scale of a column's second derivative, in steps; one if noise hides it.

    At lag L a sinusoid's third differences are 2 sin(ωL/2) times its second ones.
    """
    series = []
    for rows in samples.chains():
        rows = rows[np.isfinite(samples.values[rows, column])]
        if not len(t := samples.t[rows]):
            continue
        series.append(
            np.interp(np.arange(t[0], t[-1] + step / 2, step), t, samples.values[rows, column])
        )
    centred = [y - y.mean() for y in series]
    # A rate may rightly be as rough as the force, and so may a position with fast driven modes.
    if not samples.orders[column] and not (is_driven and may_hide):
        before = np.concatenate([y[:-1] for y in centred])
        after = np.concatenate([y[1:] for y in centred])
        if problem := slow_sampling_problem(name, before, after, _ALIKE):
            raise DataError(problem)
    # Rates are mostly noisy. But under inputs, what looks like noise may be their direct part.
    is_smoothed = bool(samples.orders[column]) and not is_driven
    last = 0.0
    highest = 1e-300
    for lag in np.unique(np.geomspace(1, max(1, max(map(len, series)) // 6), 60).astype(int)):
        second = [
            y[2 * lag :] - 2 * y[lag:-lag] + y[: -2 * lag] for y in series if len(y) > 3 * lag
        ]
        if _power(second) < _PAST_A_SWING * (highest := max(highest, _power(second))):
            break  # at lags near its period, a fast swing would pass for a slow one
        if is_smoothed:
            second = [uniform_filter1d(y, lag) for y in second]
        ratio = np.sqrt(_power([y[lag:] - y[:-lag] for y in second]) / max(_power(second), 1e-300))
        if ratio < 1:
            last = lag / max(ratio, 1e-3)
        elif last:
            break
    return max(last, 1.0)


def _power(series: list[Array]) -> float:
    return float(np.mean(np.concatenate(series) ** 2))
