"""The result of a model's check of itself by free runs."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...data import Array

_CLEAR_LOSS, _LEAST_LOSS = 1.5, 0.08  # times the linear model's error, and beyond it
_LEAST_COVERAGE = 0.65
WORST_MISS = 3.0  # of the readings' spread: what a run that has blown up counts as missing by


class Track(NamedTuple):
    """The free runs along one recording, in its units. ``is_run`` [n] marks their samples, outside
    which the curves [n, k] are NaN. ``cuts`` are the first and last times of the parts left out."""

    t: Array
    measured: Array
    is_run: Array
    mean: Array
    lower: Array
    upper: Array
    linear: Array
    cuts: tuple[tuple[float, float], ...] = ()


def tracks_of(source: Array, t: Array, measured: Array, rows: Array, curves: Array) -> list[Track]:
    """A track for each ``source`` of the samples. ``curves`` [4, len(rows), k] are the mean, the
    ends of its band and the linear model's run, at some ``rows`` of them."""
    whole = np.full((4, *measured.shape), np.nan)
    is_run = np.isin(np.arange(len(t)), rows)
    whole[:, rows] = curves
    owners = (source == i for i in np.unique(source))
    return [Track(t[own], measured[own], is_run[own], *whole[:, own]) for own in owners]


@dataclass(frozen=True)
class FreeRun:
    """How well a model follows its data when it is left to run, after a short warm-up.

    ``error`` is the RMSE over the data's spread, averaged over the measured coordinates, and
    ``linear_error`` is that of the best linear model on the same runs. ``coverage`` is the
    share of the readings inside the 90% bands, and ``horizon`` the usual length of a run, in the
    data's unit of time. With ``held_out``, this model's weights were not fitted to the readings
    that it is scored on; with few data that is not possible. The linear model's always were.

    >>> gh.diagnose(rig).free_run.error < 0.05
    True
    """

    error: float
    linear_error: float
    coverage: float
    horizon: float
    held_out: bool
    _names: tuple[str, ...] = field(default=(), repr=False, compare=False)
    _tracks: tuple[Track, ...] = field(default=(), repr=False, compare=False)

    @property
    def loses(self) -> bool:
        """Whether the linear model does clearly better."""
        return self.error > max(_CLEAR_LOSS * self.linear_error, self.linear_error + _LEAST_LOSS)

    @property
    def misses(self) -> bool:
        """Whether the bands hold clearly too little."""
        return self.coverage < _LEAST_COVERAGE

    def __str__(self) -> str:
        return (
            f"error {self.error:.2g} of the spread, where a linear model has "
            f"{self.linear_error:.2g}; the 90% bands hold {self.coverage:.0%}; runs of "
            f"{self.horizon:.3g} on "
            + ("held-out stretches" if self.held_out else "the training data")
        )


def run_error(misses: Array, spread: Array) -> float:
    """The RMS of misses [n, k] over the readings' spread [k], averaged over the columns."""
    return float(np.mean(np.sqrt(np.nanmean(misses**2, axis=0)) / spread.clip(1e-300)))


def curves_of(free_run: FreeRun) -> tuple[tuple[str, ...], tuple[Track, ...]]:
    """The names of the scored columns, and the runs that the scores come from."""
    return free_run._names, free_run._tracks
