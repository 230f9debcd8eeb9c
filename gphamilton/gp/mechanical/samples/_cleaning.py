"""From recordings as they come to chains of samples that an equation can be fitted to.

Nothing here depends on the model's form, so all evidences of a recording are of the same numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from ...._names import counted
from ...._times import burst_problem
from ....data import Array
from ....errors import DataError
from ....recordings import Recording, state_names
from ._cut import Cut
from ._samples import LONGEST_BRIDGE, Samples, gathered, unwrapped
from ._screening import counter_period, quantum, screened

_FEWEST = 4  # samples of each position, in a chain that is kept
_BINS_A_RADIAN = 10  # of the fastest motion; denser samples are averaged
_SHORTEST_BRIDGE = 4.5  # steps
_RADIANS_BRIDGED = 3.0  # where readings were left out, and their times and inputs are known


@dataclass(frozen=True, eq=False)
class Cleaning:
    """What was done to the recordings. Arrays have an entry for each column of a state."""

    cuts: tuple[Cut, ...]
    notes: tuple[str, ...]
    quanta: Array  # the step of a sensor that counts, or zero
    periods: Array  # at which a counter wraps, or zero
    max_gap: float
    averaged: int  # readings in each sample
    problems: tuple[str, ...] = ()  # faults of the recordings that the user should hear of


def cleaned(
    recordings: Sequence[Recording], angles: tuple[int, ...], max_gap: float | None
) -> tuple[Samples, Cleaning]:
    if problem := burst_problem((each.t, each.positions) for each in recordings):
        raise DataError(problem)
    samples, names = gathered(recordings, angles), state_names(recordings[0])
    d = len(names) // 2
    _check(samples, names)
    is_empty = np.isnan(samples.values).all(axis=1)
    if is_empty.mean() > 0.25:  # the inputs have rows of their own
        samples = samples.part(np.flatnonzero(~is_empty))
        samples = replace(samples, first=np.flatnonzero(np.diff(samples.source) == 0))
    quanta = np.array([quantum(column) for column in samples.values.T])
    periods = np.array([counter_period(samples, i) if i < d else 0.0 for i in range(2 * d)])
    samples = _on_one_turn(unwrap_counters(samples, periods), angles)
    total, step = len(samples), _usual_gap(samples)
    samples = chained(samples, max_gap or LONGEST_BRIDGE * step)
    kept, _ = screened(samples)

    radian = step * min(_steps_a_radian(kept, i, step, names[i]) for i in range(d))
    size = max(1, int(radian / step / _BINS_A_RADIAN))
    if max_gap is None:
        max_gap = float(
            np.clip(2 * radian, _SHORTEST_BRIDGE * size * step, LONGEST_BRIDGE * size * step)
        )
    samples = chained(samples, max_gap)
    gaps = len(samples.chains()) - len(np.unique(samples.source))
    dropped = total - len(samples)
    samples, cuts = screened(samples)
    samples = chained(samples, max(max_gap, _RADIANS_BRIDGED * radian))

    notes = [
        f"{names[i]} wraps at {periods[i]:.0f}, as a counter does, and was unwrapped"
        for i in np.flatnonzero(periods)
    ]
    if gaps:
        notes.append(f"cut at {counted(gaps, 'gap')} over {max_gap:.3g}")
    if dropped:
        notes.append(f"{counted(dropped, 'sample')} left out in or between gaps")
    if size > 1:
        notes.append(f"every {size} averaged, being denser than the motion needs")
        samples = averaged(samples, max(size, round(size * step / samples.step)))
    return samples, Cleaning(tuple(cuts), tuple(notes), quanta, periods, max_gap, size)


def unwrap_counters(samples: Samples, periods: Array) -> Samples:
    values = samples.values.copy()
    for column in np.flatnonzero(periods):
        for recording in np.unique(samples.source):
            rows = (samples.source == recording) & np.isfinite(values[:, column])
            values[rows, column] = unwrapped(samples.t[rows], values[rows, column], periods[column])
    return replace(samples, values=values)


def _on_one_turn(samples: Samples, angles: tuple[int, ...]) -> Samples:
    """Moves each recording's angles by whole turns, to lie as near as can be to the first's."""
    values, middles = samples.values.copy(), dict[int, float]()
    for recording in np.unique(samples.source):
        for angle in angles:
            rows = (samples.source == recording) & np.isfinite(values[:, angle])
            if rows.any():
                middle = np.median(values[rows, angle])
                turns = np.round((middle - middles.setdefault(angle, middle)) / (2 * np.pi))
                values[rows, angle] -= 2 * np.pi * turns
    return replace(samples, values=values)


def chained(samples: Samples, max_gap: float) -> Samples:
    """Cut wherever a position goes unmeasured for longer than ``max_gap``."""
    linked, positions = np.zeros(len(samples), bool), np.hsplit(samples.values, 2)[0]
    linked[samples.first] = True
    chain = np.cumsum(np.append(0, ~linked[:-1]))
    for column in positions.T:
        seen = np.flatnonzero(np.isfinite(column))
        is_near = (np.diff(samples.t[seen]) <= max_gap) & (np.diff(chain[seen]) == 0)
        before = np.searchsorted(seen, np.arange(len(linked)), side="right")
        linked &= np.concatenate([[False], is_near, [False]])[before]
    chain = np.cumsum(np.append(0, ~linked[:-1]))
    fewest = np.min([np.bincount(chain, np.isfinite(column)) for column in positions.T], axis=0)
    kept = np.flatnonzero(fewest[chain] >= _FEWEST)
    if not len(kept):
        raise DataError(
            f"no recording has {_FEWEST} samples in a row with all its positions measured"
        )
    return replace(samples, first=np.flatnonzero(linked)).part(kept)


def averaged(samples: Samples, size: int) -> Samples:
    """Every ``size`` samples as one. That saves time, and loses nothing of the motion."""
    values, shares, middles = samples.values.copy(), samples.shares.copy(), []
    for rows in samples.chains():
        count = min(max(len(rows) // size, _FEWEST), len(rows))
        bins, t = np.arange(len(rows)) * count // len(rows), samples.t[rows]
        own = (
            np.searchsorted(bins, range(count)) + np.searchsorted(bins, range(count), "right")
        ) // 2
        middles.append(rows[own])
        for column, y in enumerate(samples.values[rows].T):
            seen = np.isfinite(y)
            readings = np.bincount(bins[seen], minlength=count)
            full = readings > 0
            values[rows[own], column] = np.nan
            if full.sum() > 1:
                # Averaged about a curve through the bins, so that the motion's curvature cancels.
                times, means = (
                    np.bincount(bins[seen], a[seen], count)[full] / readings[full] for a in (t, y)
                )
                curve = CubicSpline(times, means)(t)
                rest = np.bincount(bins[seen], (y - curve)[seen], count)[full] / readings[full]
                values[rows[own[full]], column] = curve[own[full]] + rest
                shares[rows[own[full]], column] = 1 / readings[full]
    ends = np.cumsum([len(part) for part in middles])
    part = replace(samples, values=values, shares=shares).part(np.concatenate(middles))
    return replace(part, first=np.setdiff1d(np.arange(ends[-1]), ends - 1))


def _check(samples: Samples, names: tuple[str, ...]) -> None:
    """Refuses positions that say nothing."""
    for name, column in zip(names, np.hsplit(samples.values, 2)[0].T, strict=False):
        seen = column[np.isfinite(column)]
        if len(seen) < 3 * _FEWEST or not len(samples.first):
            raise DataError(
                f"{name} has {len(seen)} samples; at least {3 * _FEWEST} in a row are needed"
            )
        if not np.ptp(seen):
            raise DataError(
                f"{name} never varies, so nothing can be learned about it; leave it out"
            )


def _usual_gap(samples: Samples) -> float:
    """The time from one reading of a position to the next, for the least often read."""
    gaps = [np.diff(samples.t[np.isfinite(column)]) for column in np.hsplit(samples.values, 2)[0].T]
    return max(float(np.median(gap[gap > 0])) if np.any(gap > 0) else 0.0 for gap in gaps)


def _steps_a_radian(samples: Samples, column: int, step: float, name: str) -> float:
    """The time scale of a position's acceleration, in steps; one if noise hides it.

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
    if sum(y[1:] @ y[:-1] for y in centred) < 0.05 * sum(y @ y for y in centred):
        raise DataError(
            f"{name} is sampled too slowly, or is only noise: one sample says nothing about the "
            "next. Record at least five samples a period of the fastest motion"
        )
    last = 0.0
    for lag in np.unique(np.geomspace(1, max(1, max(map(len, series)) // 6), 60).astype(int)):
        second = [
            y[2 * lag :] - 2 * y[lag:-lag] + y[: -2 * lag] for y in series if len(y) > 3 * lag
        ]
        third = np.concatenate([y[lag:] - y[:-lag] for y in second])
        ratio = np.sqrt(np.mean(third**2) / max(np.mean(np.concatenate(second) ** 2), 1e-300))
        if ratio < 1:
            last = lag / max(ratio, 1e-3)
        elif last:
            break
    return max(last, 1.0)
