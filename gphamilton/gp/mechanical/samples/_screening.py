"""Readings that cannot be those of any motion. They would spoil the very start of a fit, so they
are found first, with no model. All finer faults are left to the fitted equation."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ....data import Array, spans
from ._cut import Cut, Reason
from ._samples import Samples, unwrapped

_JUMP = 10.0  # times the usual second difference nearby
_LEAST_JUMP = 0.05  # of the readings' spread
_LONGEST_GLITCH = 8  # readings between two jumps, unless they are all the same
_PILE = 3.0  # times the readings in the next band; a steady swing gives 2.7


def screened(samples: Samples, is_driven: bool) -> tuple[Samples, list[Cut]]:
    """The samples without the readings between two close jumps. Any other jump of a position starts
    a run."""
    cuts = list[Cut]()
    dropped = np.zeros(samples.values.shape, bool)
    jumps = np.zeros(len(samples), bool)
    for column, values in enumerate(samples.values.T):
        follows_inputs = is_driven and samples.orders[column] == 2  # through all their jumps
        if np.isfinite(values).sum() < 20 or follows_inputs:
            continue
        least = max(_LEAST_JUMP * np.nanstd(values), 2.5 * quantum(values))
        series = [rows[np.isfinite(values[rows])] for rows in samples.chains()]
        for rows in (rows for rows in series if len(rows) > _LONGEST_GLITCH):
            is_off, arrivals = _glitches_and_jumps(samples.t[rows], values[rows], least)
            dropped[rows[is_off], column] = True
            if not samples.orders[column]:  # a velocity may well jump
                jumps[rows[arrivals]] = True
        cuts += cuts_of(samples, dropped[:, column], Reason.GLITCH, column)
    for n in np.flatnonzero(jumps):
        cuts.append(Cut(Reason.JUMP, int(samples.source[n]), *samples.rows[n - 1 : n + 1].tolist()))
    return replace(samples.without(dropped, jumps), runs=samples.runs + np.cumsum(jumps)), cuts


def cuts_of(samples: Samples, marks: Array, reason: Reason, column: int | None) -> Iterator[Cut]:
    """A cut for each series of marked samples within a recording."""
    for recording in np.unique(samples.source[marks]).tolist():
        for first, last in spans(marks & (samples.source == recording)):
            yield Cut(reason, recording, int(samples.rows[first]), int(samples.rows[last]), column)


def piled_up(samples: Samples, column: int) -> list[Array]:
    """For the lowest and the highest readings of a column, if they pile up at one level time and
    again: marks them. They may be clipped, or the rig may rest there."""
    values, found = samples.values[:, column], list[Array]()
    seen = values[np.isfinite(values)]
    if len(seen) < 20:
        return found
    noise = np.median(np.abs(np.diff(seen, 4))) / (0.675 * np.sqrt(70))
    band = max(6 * noise, 0.99 * quantum(seen), 1e-9 * np.ptp(seen))
    for depths in (values - seen.min(), seen.max() - values):
        marks, count = depths <= band, np.sum(depths <= band)
        inner = np.sum(depths <= 3 * band) - count
        longest = max(last - first + 1 for first, last in spans(depths <= 3 * band))
        if _PILE * max(inner / 2, 2) < count < 0.7 * len(seen) and longest < 0.6 * count:
            found.append(marks)
    return found


def quantum(values: Array) -> float:
    """The step of a sensor that counts, or zero if the readings lie on no even grid."""
    gaps = np.diff(np.unique(values[np.isfinite(values)]))
    gaps = gaps[gaps > 1e-9 * gaps.sum()]  # less is rounding, as of an unwrapped angle
    if len(gaps) < 3:
        return 0.0
    near = gaps[gaps < 5.5 * gaps.min()] / gaps.min()
    return float(gaps.min()) if len(near) > 2 and np.abs(near - near.round()).max() < 0.3 else 0.0


def without_repeats(samples: Samples) -> tuple[Samples, int]:
    """Less the readings that a logger repeats until its sensor has a new one, and their number.

    Such runs are about equally long, and end in changes of many steps of the sensor. Where all
    columns change together at a steady rate, the times become those of the sensor's own clock.
    """
    is_same = np.diff(samples.values, axis=0, prepend=np.nan) == 0
    is_same &= samples.is_linked[:, None]
    for values, same in zip(samples.values.T, is_same.T, strict=True):
        fresh = np.flatnonzero(np.isfinite(values) & ~same)
        if len(fresh) < 20 or same.mean() < 0.1:
            same[:] = False
            continue
        lengths, changes = np.diff(fresh), np.abs(np.diff(values[fresh]))
        usual = np.abs(lengths - np.median(lengths)) <= 1
        is_regular = np.sum(lengths[usual] - 1) > 0.9 * np.sum(lengths - 1)
        commonest = np.unique(np.round(changes / changes.max(), 6), return_counts=True)[1].max()
        is_chance = same.sum() < 5 * commonest or np.median(changes) < 3.5 * quantum(values)
        same &= is_regular and not is_chance
    kept, t = samples.without(is_same), samples.t.copy()
    for rows in samples.chains() if is_same.any() else ():
        own = rows[np.isfinite(kept.values[rows]).any(axis=1)][1:]  # the first may be old
        if len(own) > 2:
            even = np.polyval(np.polyfit(np.arange(len(own)), t[own], 1), np.arange(len(own)))
            if np.abs(even - t[own]).max() < samples.step:
                t[own], kept.values[rows[0]] = even, np.nan
    return replace(kept, t=t), int(is_same.sum())


def counter_period(samples: Samples, column: int) -> float:
    """The period at which a column wraps, or zero if it does not. That of whole numbers is a power
    of two. A signed rate that was taken as unsigned may have been scaled as well."""
    values = samples.values[:, column]
    seen = values[np.isfinite(values)]
    same = np.diff(samples.source[np.isfinite(values)]) == 0
    span, steps = np.ptp(seen) if len(seen) >= 20 else 0.0, np.diff(seen)
    if span >= 128 and np.all(seen == seen.round()):
        period = 2.0 ** np.ceil(np.log2(span + 1))
    elif span and samples.orders[column] and 0 <= seen.min() < 0.05 * span:
        turns = np.diff(np.round(steps / span) * same, 3)
        period = turns @ np.diff(steps * same, 3) / max(turns @ turns, 1.0)
        if period < 0.99 * seen.max():
            return 0.0
    else:
        return 0.0
    plain = unwrapped(np.arange(len(seen)), seen, period)
    wraps = np.flatnonzero(same & (np.abs(steps) > period / 2))
    # A wrap is a step like those around it; a glitch of about that size is not.
    bends = np.abs(np.diff(plain, 2, append=plain[-1]))
    is_smooth = bends[wraps] <= _JUMP * ndimage.median_filter(bends, 15)[wraps] + 2 * quantum(seen)
    is_slow = np.median(np.abs(np.diff(plain))) < period / 8
    return float(period) if len(wraps) and is_slow and is_smooth.mean() > 0.8 else 0.0


def _glitches_and_jumps(t: Array, y: Array, least: float) -> tuple[Array, Array]:
    """Marks the readings that are off, and lists those that follow any other jump."""
    steps, moves = np.diff(t), np.diff(y)
    rates = moves / steps
    surprises = np.abs(rates - ndimage.median_filter(rates, 5, mode="mirror")) * steps
    changes = np.abs(np.diff(rates, append=rates[-2]))
    usual = ndimage.percentile_filter(changes, 70, size=min(31, len(changes)), mode="mirror")
    # Over a long step the rate has more time to change.
    allowed = _JUMP * usual * steps * np.maximum(steps / np.median(steps), 1.0)
    arrivals = np.flatnonzero((surprises > allowed) & (surprises > least)) + 1
    is_off = np.zeros(len(y), bool)
    edges = [0, *arrivals.tolist(), len(y)]
    for start, stop in itertools.pairwise(edges if len(arrivals) else []):
        is_off[start:stop] = stop - start <= _LONGEST_GLITCH or not np.ptp(y[start:stop])
    return is_off, arrivals[~is_off[arrivals] & ~is_off[arrivals - 1]]
