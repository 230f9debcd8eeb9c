"""From recordings as they come to chains of samples that an equation can be fitted to.

Nothing here depends on the model's form, so all evidences of a recording are of the same numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from ....data import Array, Recording, burst_problem, counted, orders_of, reading_names, readings_of
from ....errors import DataError
from ._band import filled_share, resampled
from ._cut import Cut
from ._samples import LONGEST_BRIDGE, Samples, gathered, unwrapped
from ._screening import counter_period, quantum, screened, without_repeats
from ._time_scale import steps_a_radian

_FEWEST = 4  # samples of each coordinate, in a chain that is kept
_BINS_A_RADIAN = 10  # of the fastest motion; denser samples are averaged
_FEWEST_BINS = 500  # fewer would save no time, and might hide a brief transient
_SHORTEST_BRIDGE = 4.5  # steps
_RADIANS_BRIDGED = 3.0  # where readings were left out, and their times and inputs are known


@dataclass(frozen=True, eq=False)
class Cleaning:
    """What was done to the recordings. Arrays have an entry for each column of a sample."""

    cuts: tuple[Cut, ...]
    notes: tuple[str, ...]
    quanta: Array  # the step of a sensor that counts, or zero
    periods: Array  # at which a counter wraps, or zero
    max_gap: float
    averaged: int  # readings in each sample
    problems: tuple[str, ...] = ()  # faults of the recordings that the user should hear of


def cleaned(
    recordings: Sequence[Recording],
    angles: tuple[int, ...],
    max_gap: float | None,
    may_hide: bool = False,
) -> tuple[Samples, Cleaning]:
    orders = orders_of(recordings)
    if problem := burst_problem((each.t, readings_of(each, orders[:1])) for each in recordings):
        raise DataError(problem)
    samples = gathered(recordings, angles)
    names = reading_names(recordings[0].names, orders)
    is_driven = recordings[0].inputs is not None
    _check(samples, names)
    samples, repeats = without_repeats(samples)
    is_empty = np.isnan(samples.values).all(axis=1)
    if is_empty.mean() > 0.25 or repeats:  # or the inputs have rows of their own
        samples = samples.part(np.flatnonzero(~is_empty))
        samples = replace(samples, first=np.flatnonzero(np.diff(samples.source) == 0))
    quanta = np.array([quantum(column) for column in samples.values.T])
    periods = np.array([counter_period(samples, i) for i in range(len(samples.orders))])
    samples = _on_one_turn(unwrap_counters(samples, periods), () if orders[0] else angles)
    total, step = len(samples), _usual_gap(samples)
    samples = chained(samples, max_gap or LONGEST_BRIDGE * step)
    kept, _ = screened(samples, is_driven)

    radian = step * min(
        steps_a_radian(kept, i, step, names[i], is_driven, may_hide) for i in samples.primary
    )
    size = max(1, min(int(radian / step / _BINS_A_RADIAN), total // _FEWEST_BINS))
    if max_gap is None:
        max_gap = float(
            np.clip(2 * radian, _SHORTEST_BRIDGE * size * step, LONGEST_BRIDGE * size * step)
        )
    samples = chained(samples, max_gap)
    gaps = len(samples.chains()) - len(np.unique(samples.source))
    dropped = total - len(samples)
    samples, cuts = screened(samples, is_driven)
    samples = chained(samples, max(max_gap, _RADIANS_BRIDGED * radian))

    notes = [
        f"{names[i]} wraps at {periods[i]:.6g}, as a counter does, and was unwrapped"
        for i in np.flatnonzero(periods)
    ]
    if repeats:
        notes.append(f"{counted(repeats, 'repeated reading')} left out, as of a slower sensor")
    if gaps:
        notes.append(f"cut at {counted(gaps, 'gap')} over {max_gap:.3g}")
    if dropped:
        notes.append(f"{counted(dropped, 'sample')} left out in or between gaps")
    if size > 1:
        notes.append(f"every {size} averaged, being denser than the motion needs")
        samples = averaged(samples, max(size, round(size * step / samples.step)))
    elif orders[0] and not is_driven and (share := filled_share(samples)) < 1:
        notes.append(f"resampled at {share:.0%} of the rate, since a filter has emptied the rest")
        samples = resampled(samples, share)
    return samples, Cleaning(tuple(cuts), tuple(notes), quanta, periods, max_gap, size)


def unwrap_counters(samples: Samples, periods: Array) -> Samples:
    values = samples.values.copy()
    for column in np.flatnonzero(periods):
        for recording in np.unique(samples.source):
            rows = (samples.source == recording) & np.isfinite(values[:, column])
            values[rows, column] = unwrapped(samples.t[rows], values[rows, column], periods[column])
            if samples.orders[column] and rows.any():  # a rate swings about zero
                values[rows, column] -= periods[column] * np.round(
                    values[rows, column].mean() / periods[column]
                )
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
    """Cut wherever a coordinate goes unmeasured for longer than ``max_gap``."""
    linked = np.zeros(len(samples), bool)
    columns = samples.values[:, samples.primary].T
    linked[samples.first] = True
    chain = np.cumsum(np.append(0, ~linked[:-1]))
    for column in columns:
        seen = np.flatnonzero(np.isfinite(column))
        is_near = (np.diff(samples.t[seen]) <= max_gap) & (np.diff(chain[seen]) == 0)
        before = np.searchsorted(seen, np.arange(len(linked)), side="right")
        linked &= np.concatenate([[False], is_near, [False]])[before]
    chain = np.cumsum(np.append(0, ~linked[:-1]))
    fewest = np.min([np.bincount(chain, np.isfinite(column)) for column in columns], axis=0)
    kept = np.flatnonzero(fewest[chain] >= _FEWEST)
    if not len(kept):
        raise DataError(
            f"no recording has {_FEWEST} samples in a row with all its coordinates measured"
        )
    return replace(samples, first=np.flatnonzero(linked)).part(kept)


def averaged(samples: Samples, size: int) -> Samples:
    """Every ``size`` samples as one. That saves time, and loses nothing of the motion."""
    values = samples.values.copy()
    shares = samples.shares.copy()
    middles = []
    for rows in samples.chains():
        count = min(max(len(rows) // size, _FEWEST), len(rows))
        bins = np.arange(len(rows)) * count // len(rows)
        t = samples.t[rows]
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
    return replace(samples, values=values, shares=shares).thinned(middles)


def _check(samples: Samples, names: tuple[str, ...]) -> None:
    """Refuses coordinates that say nothing."""
    for name, column in ((names[i], samples.values[:, i]) for i in samples.primary):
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
    """The time from one reading of a coordinate to the next, for the least often read."""
    gaps = [np.diff(samples.t[np.isfinite(samples.values[:, i])]) for i in samples.primary]
    return max(float(np.median(gap[gap > 0])) if np.any(gap > 0) else 0.0 for gap in gaps)
