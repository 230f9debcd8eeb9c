"""A fit's check of itself: free runs on windows of its data, beside those of a linear model."""

import numpy as np

from ...paths import FreeRun, tracks_of
from ..likelihood import Misses, Windows, best_linear, held_out_misses, run_misses
from ._cut_table import cut_table
from ._fitted import FittedRig

_DRAWS = 30


def check_free_runs(rig: FittedRig) -> FreeRun | None:
    """The scores of a fit's free runs; None if no chain is long enough for a run."""
    windows = Windows.of(rig.evidence.line)
    if not windows.rows:
        return None
    data = rig.evidence.data
    linear = best_linear(data, windows, data.linear.fits.count)
    if windows.can_hold_out:
        found = _scored(rig, windows, held_out_misses(rig.evidence, windows, _DRAWS), linear, True)
        # A fold may hold the only wide swings. Then its runs extrapolate, as the fit's need not.
        if not (found.loses or found.misses):
            return found
    own = _scored(rig, windows, run_misses(rig.posterior, windows, _DRAWS), linear, False)
    return found if windows.can_hold_out and (own.loses or own.misses) else own


def _scored(
    rig: FittedRig, windows: Windows, ours: Misses, linear: Misses, held_out: bool
) -> FreeRun:
    samples, frame = rig.evidence.data.samples, rig.posterior.frame
    lengths = [np.ptp(samples.t[rows[~windows.is_warm[rows]]]) for rows in windows.rows]
    primary = samples.primary
    starts = np.array([each.t[0] for each in rig.recordings])
    curves = np.array(
        [*ours.curves.transpose(1, 0, 2), linear.curves[np.searchsorted(linear.rows, ours.rows), 0]]
    )
    tracks = tracks_of(
        samples.source,
        starts[samples.source] + samples.t * frame.time,
        frame.readings_outward(samples.values)[:, primary],
        ours.rows,
        curves * frame.reading_scale[primary] + frame.reading_centre[primary],
    )
    table = cut_table(rig)
    for i, source in enumerate(np.unique(samples.source)):
        own = table[table["recording"] == source]
        tracks[i] = tracks[i]._replace(cuts=tuple(zip(own["start"], own["end"], strict=True)))
    scores = ours.error, linear.error, ours.coverage, float(np.median(lengths) * frame.time)
    return FreeRun(*scores, held_out, tuple(rig.names.readings[i] for i in primary), tuple(tracks))
