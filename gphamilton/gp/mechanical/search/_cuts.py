"""Cutting out what the fitted equation cannot explain.

The smoother says how much likelier the data would be if one reading were free, or the state at one
sample. The worst of these is set free, and then the next, while any stands far out. A glitch is a
reading, and a knock a break. Under a hand the breaks come so close that nothing is left between.
Readings that pile up at one level are tried together.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage, stats

from ....data import Array
from ..likelihood import Estimate, FormEvidence, Linearisation, RigData, StateSpace
from ..samples import Samples, piled_up
from ..terms import Values
from ._settings import SETTINGS

_MOST_PASSES = 40


def recut(evidence: FormEvidence, least_glitch: Array) -> Estimate:
    """The evidence's estimate, with its cuts found anew under its weights and its noise.

    A reading that misses by less than ``least_glitch`` [C] is kept.
    """
    estimate, data, values = evidence.estimate, evidence.data, evidence.values
    line = Linearisation(
        data, Estimate.uncut(estimate.form, estimate.weights, estimate.states), True
    )
    reading_limit, break_limit = _limits(evidence.space)
    excluded = np.zeros(estimate.excluded.shape, bool)
    broken = line.failed.copy()
    for marks in piles(data):
        whole, without = (data.samples.without(excluded | more, broken) for more in (False, marks))
        if (
            _misfit(line, values, whole) - _misfit(line, values, without)
            > SETTINGS.pile_misfit * marks.sum() + reading_limit
        ):
            excluded |= marks
    for _ in range(_MOST_PASSES):
        samples = data.samples.without(excluded, broken)
        readings, misses, breaks, jumps = _scores(StateSpace(line, values, samples=samples))
        readings = readings / reading_limit * (misses > least_glitch[data.sensors])
        breaks = breaks / break_limit * (jumps > SETTINGS.least_break)
        if max(readings.max(), breaks.max()) < 1:
            break
        for rows in samples.chains():
            own, worst = readings[rows], breaks[rows].max()
            # In nats a break frees more numbers than a reading, and so has to gain more.
            if worst > 1 and (worst - 1) * break_limit > 1.1 * (own.max() - 1) * reading_limit:
                broken[rows[breaks[rows].argmax()]] = True
            else:
                is_peak = own == ndimage.maximum_filter(own, size=(9, 2 * own.shape[1]))
                found, sensors = np.nonzero(is_peak & (own > max(1.0, own.max() / 4)))
                excluded[rows[found], data.sensors[sensors]] = True
        _drop_short_pieces(data.samples, excluded, broken)
    if excluded.all(axis=1).mean() > 0.8:  # then it is the equation that is wrong
        return estimate
    return replace(estimate, excluded=excluded, broken=broken & data.samples.is_linked)


def piles(data: RigData) -> list[Array]:
    """Marks [N, C] for each set of readings that may be clipped."""
    columns = np.arange(len(data.samples.orders))
    return [
        marks[:, None] & (columns == c) for c in data.sensors for marks in piled_up(data.samples, c)
    ]


def piled(data: RigData) -> Array:
    """Marks [N, C] all of those."""
    return np.any([np.zeros(data.samples.values.shape, bool), *piles(data)], axis=0)


def _misfit(line: Linearisation, values: Values, samples: Samples) -> float:
    return float(np.sum(StateSpace(line, values, samples=samples).smoother().innovations ** 2))


def _scores(space: StateSpace) -> tuple[Array, Array, Array, Array]:
    """For each reading [N, C] and for a break before each sample [N]: χ², and how far it is off."""
    smoother, width = space.smoother(), 2 * space.line.data.d
    of_inputs, of_readings = space.kalman.precisions
    errors = np.abs(smoother.errors[:, :, 0])
    precisions = np.where(of_readings > 0, of_readings, np.inf)
    kicks = smoother.kicks[:, :width, :1] * space.samples.is_linked[:, None, None]
    # The state after a break has a prior variance of one.
    jumps = np.linalg.solve(of_inputs[:, :width, :width] + np.eye(width), kicks)
    breaks = np.sum(kicks * jumps, axis=(1, 2))
    return errors**2 / precisions, errors / precisions, breaks, np.abs(jumps).max(axis=(1, 2))


def _limits(space: StateSpace) -> tuple[float, float]:
    """The χ² of a reading and of a break that are cut. They are higher where the readings that
    were kept so far have heavier tails than a Gaussian."""
    readings, _, breaks, _ = _scores(space)
    chance, limits = stats.chi2.sf(SETTINGS.cut_sigmas**2, 1), []
    for scores, free in ((readings[space.kalman.seen], 1), (breaks, 2 * space.line.data.d)):
        tail = np.percentile(scores, 97) / stats.chi2.ppf(0.97, free)
        limits.append(float(stats.chi2.isf(chance, free) * max(tail, 1.0)))
    return limits[0], limits[1]


def _drop_short_pieces(whole: Samples, excluded: Array, broken: Array) -> None:
    """A piece beside a break that is too short to test the equation goes as well."""
    starts = np.flatnonzero(~whole.is_linked | broken)
    is_read = (np.isfinite(whole.values) & ~excluded).any(axis=1)
    for start, stop in zip(starts, np.append(starts[1:], len(whole)), strict=True):
        is_beside = broken[start] or (stop < len(whole) and broken[stop])
        duration = whole.t[stop - 1] - whole.t[start]
        count = is_read[start:stop].sum()
        if is_beside and (
            duration < SETTINGS.shortest_piece[0] or count < SETTINGS.shortest_piece[1]
        ):
            excluded[start:stop], broken[start + 1 : stop] = True, True
