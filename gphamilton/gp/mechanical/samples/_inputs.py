"""The inputs between their samples.

Over each link an input is replaced by its nearest cubic. That has the same first four moments, so
a jump inside a link moves the state as it should, and does so smoothly in the delay.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import uniform_filter1d

from ....data import Array, Recording
from ....errors import DataError
from ...paths import Series, interpolated
from ._frame import Frame
from ._samples import Samples

HOLDS = ("spline", "linear", "constant")

Curve = Callable[[Array, Array], Array]  # from an input's times and values [n] to k signals [n, k]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_FROM_MOMENTS = np.linalg.inv(1 / (1 + np.add.outer(np.arange(4), np.arange(4))))
_GAP = 1.5  # in usual steps: within a longer one, the input counts as uncertain


@dataclass(frozen=True, eq=False)
class Inputs:
    """For each recording and input, the times and the values that were measured."""

    signals: list[list[tuple[Array, Array]]]

    @classmethod
    def of(cls, recordings: Sequence[Recording], frame: Frame) -> "Inputs":
        signals = []
        for i, recording in enumerate(recordings):
            t = (recording.t - recording.t[0]) / frame.time
            table = np.empty((len(t), 0)) if recording.inputs is None else recording.inputs
            columns = ((table - frame.input_centre) / frame.inputs).T
            signals.append([(t[np.isfinite(u)], u[np.isfinite(u)]) for u in columns])
            for j, (times, _) in enumerate(signals[-1]):
                if not len(times):
                    raise DataError(f"input {j + 1} of recording {i} has no value: it is all NaN")
        return cls(signals)

    @cached_property
    def step(self) -> float:
        """The usual time from one value to the next."""
        steps = [np.diff(t) for signals in self.signals for t, _ in signals]
        return float(np.median(np.concatenate(steps))) if steps else 0.0

    def cubics(self, samples: Samples, hold: str, j: int, delay: float, curve: Curve) -> Array:
        """[links, 4, k]: for ``curve`` of input j, the coefficients of 1, s, s² and s³, where s
        runs from 0 to 1 along each link."""
        parts = []
        for t, u, starts, ends in self._windows(samples, j, delay):
            edges = np.union1d(np.append(starts, ends), t[(t > starts[0]) & (t < ends[-1])])
            owners = np.searchsorted(starts, edges[:-1], side="right") - 1
            inside = edges[:-1] < ends[owners]
            left = edges[:-1][inside]
            widths = np.diff(edges)[inside]
            owners = owners[inside]
            points = left[:, None] + widths[:, None] * (1 + _NODES) / 2
            durations = (ends - starts)[owners, None]
            s, shares = (points - starts[owners, None]) / durations, widths[:, None] / durations
            weights = np.stack(
                [shares * _WEIGHTS / 2 * power for power in (1, s, s * s, s * s * s)], 1
            )
            pieces = weights @ held(t, curve(t, u), hold, points)
            parts.append(np.add.reduceat(pieces, np.searchsorted(owners, range(len(starts)))))
        return _FROM_MOMENTS @ np.concatenate(parts)

    def by_delay(self, samples: Samples, hold: str, j: int, delay: float, curve: Curve) -> Array:
        """The derivative of ``cubics`` in the delay."""
        nudge = 1e-3 * self.step
        ahead, behind = (self.cubics(samples, hold, j, delay + s * nudge, curve) for s in (1, -1))
        return (ahead - behind) / (2 * nudge or 1.0)

    def at(self, samples: Samples, j: int, delay: float, curve: Curve) -> Array:
        """[N, k]: ``curve`` of input j at the samples' own times, by straight lines."""
        parts = []
        for i in np.unique(samples.source):
            t, u = self.signals[i][j]
            parts.append(held(t, curve(t, u), "linear", samples.t[samples.source == i] - delay))
        return np.concatenate(parts)

    def uncertainty(
        self, samples: Samples, hold: str, j: int, delay: float, memory: float
    ) -> Array:
        """[links]: the standard deviation of input j where its samples are missing. A drive with
        some ``memory`` also misses those before the recording."""
        parts = []
        for t, u, starts, ends in self._windows(samples, j, delay):
            if len(t) < 3:
                parts.append(np.zeros(len(starts)))
                continue
            change, bend = (np.sqrt(np.mean(np.diff(u, order) ** 2)) for order in (1, 2))
            around = np.searchsorted(t, (starts + ends) / 2).clip(1, len(t) - 1) - 1
            gaps = np.diff(t)[around] / self.step
            guess = change if hold == "constant" else bend / 2
            within = (gaps > _GAP) * guess * np.maximum(gaps - 1, 0) ** 1.5
            beyond = np.maximum(t[0] - starts, ends - t[-1]).clip(0) / self.step
            before = (
                u.std() * np.exp((t[0] - starts).clip(max=0) / (memory + self.step / 2))
                if memory
                else 0.0
            )
            parts.append(np.minimum(within + change * beyond + before, max(u.std(), change)))
        return np.concatenate(parts)

    def evenly(self, samples: Samples, rows: Array, delays: Array) -> tuple[Array, Series]:
        """For some rows of one chain: times one unit apart, and the primary readings and the
        delayed inputs there. Inputs that are denser than that are averaged."""
        t = samples.t[rows]
        grid = t[0] + np.arange(round(np.ptp(t)) + 1)
        columns = samples.values[np.ix_(rows, samples.primary)].T
        y = [np.interp(grid, t[np.isfinite(own)], own[np.isfinite(own)]) for own in columns]
        u = []
        for (times, values), delay in zip(
            self.signals[samples.source[rows[0]]], delays, strict=True
        ):
            size = 2 * int(0.5 / self.step) + 1 if self.step else 1
            u.append(np.interp(grid - delay, times, uniform_filter1d(values, size, mode="nearest")))
        return grid, (np.transpose(y), np.reshape(u, (-1, len(grid))).T)

    def values(self, j: int) -> Array:
        """All the values of input j."""
        return np.concatenate([signals[j][1] for signals in self.signals])

    def _windows(
        self, samples: Samples, j: int, delay: float
    ) -> Iterator[tuple[Array, Array, Array, Array]]:
        """For each recording: the input's times and values, and the times that each link sees."""
        source = samples.source[samples.first]
        for i in np.unique(source):
            first = samples.first[source == i]
            yield *self.signals[i][j], samples.t[first] - delay, samples.t[first + 1] - delay


def unchanged(t: Array, u: Array) -> Array:
    """The ``Curve`` that gives an input as it is."""
    return u[:, None]


def held(t: Array, u: Array, hold: str, times: Array) -> Array:
    """Signals [n, k] at any times. Before their first sample and after their last, they stay."""
    if hold == "constant" or len(t) < 2:
        return u[(np.searchsorted(t, times, side="right") - 1).clip(0)]
    if hold == "linear":
        return interpolated(times, t, u)
    return CubicSpline(t, u)(times.clip(t[0], t[-1]))


def input_scales(recordings: Sequence[Recording]) -> Array:
    """The standard deviation of each input. One that says nothing is refused."""
    if recordings[0].inputs is None:
        return np.empty(0)
    columns = np.vstack([cast(Array, recording.inputs) for recording in recordings])
    for j, column in enumerate(columns.T):
        seen = column[np.isfinite(column)]
        if not len(seen) or not np.ptp(seen):
            raise DataError(
                f"input {j + 1} never varies, so its effect cannot be told from the potential's; "
                "leave it out, or record the rig while it changes"
            )
    return np.nanstd(columns, axis=0)


def input_centres(recordings: Sequence[Recording]) -> Array:
    """Where modes count each input from: zero, unless its mean is larger than its spread, as
    gravity makes that of a shaken base."""
    if recordings[0].inputs is None:
        return np.empty(0)
    columns = np.vstack([cast(Array, recording.inputs) for recording in recordings])
    means = np.nanmean(columns, axis=0)
    return np.where(np.abs(means) > np.nanstd(columns, axis=0), means, 0.0)
