"""Parameters that change along a rollout."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..data import Array, parameter_values
from ._flow import Schedule, refined

_BEND, _MOST_HALVINGS = 0.005, 6


def as_schedule(function: Callable[[float], Any], names: Sequence[str]) -> Schedule:
    """A schedule from the user's function of one time. Each time is asked for once, however many
    paths."""
    known: dict[float, Array] = {}

    def schedule(times: Array) -> Array:
        for time in times.tolist():
            if time not in known:
                known[time] = parameter_values(function(time), names)
        return np.array([known[time] for time in times.tolist()])

    return schedule


def resolving_step(schedule: Schedule, t: Array, step: float) -> float:
    """A step no longer than this one, within which the parameters are nearly straight lines.

    They are compared off the middle of each step, which a period that divides it would hide from.
    """
    step = min(step, np.abs(np.diff(t)).max(initial=step * (len(t) == 1)))
    for _ in range(_MOST_HALVINGS if len(t) > 1 else 0):
        grid = refined(t, step)[0]
        ends, within = schedule(grid), schedule(grid[:-1] + 0.382 * np.diff(grid))
        misses = np.abs(within - ends[:-1] - 0.382 * np.diff(ends, axis=0)).mean(axis=0)
        if np.all(misses <= _BEND * np.ptp(np.vstack([ends, within]), axis=0)):
            break
        step /= 2
    return float(step)
