"""The parts of the recordings that a fit left out, by their rows and times."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....data import spans
from ..samples import Cut, Reason, cuts_of, piled_up
from ._fitted import FittedRig

_MOST_NAMED = 12
_SMOOTH_JOIN = 0.5  # of the motion in a step: a position that moves by more at a break has jumped


def cuts(rig: FittedRig) -> list[Cut]:
    """All the cuts, in the order of the recordings."""
    found = [*rig.cleaning.cuts, *_found_by_the_equation(rig)]
    return sorted(found, key=lambda cut: (cut.recording, cut.first))


def cut_table(rig: FittedRig) -> pd.DataFrame:
    columns = ["reason", "recording", "start", "end", "first_row", "last_row", "coordinate"]
    rows = [
        (
            cut.reason.value,
            cut.recording,
            *rig.recordings[cut.recording].t[[cut.first, cut.last]],
            cut.first,
            cut.last,
            "" if cut.column is None else rig.names.readings[cut.column],
        )
        for cut in cuts(rig)
    ]
    return pd.DataFrame(rows, columns=columns)


def describe_cuts(rig: FittedRig) -> dict[str, str]:
    """Rows for the summary."""
    found, rows = cuts(rig), {}
    if glitches := [cut for cut in found if cut.reason is Reason.GLITCH]:
        count = sum(cut.last - cut.first + 1 for cut in glitches)
        rows["glitches"] = f"{count} left out: {_listed([_readings(rig, cut) for cut in glitches])}"
    if clipped := [cut for cut in found if cut.reason is Reason.CLIPPED]:
        rows["clipped"] = "; ".join(_limits(rig, clipped))
    if others := [_stretch(rig, cut) for cut in found if cut.column is None]:
        rows["cut out"] = _listed(others)
    return rows


def _found_by_the_equation(rig: FittedRig) -> Iterator[Cut]:
    estimate, samples, d = rig.evidence.estimate, rig.evidence.data.samples, rig.evidence.data.d
    is_stretch = estimate.excluded.all(axis=1)
    yield from cuts_of(samples, is_stretch, Reason.STRETCH, None)
    for column in rig.evidence.data.sensors.tolist():
        left_out = (
            estimate.excluded[:, column] & ~is_stretch & np.isfinite(samples.values[:, column])
        )
        for pile in piled_up(samples, column):
            if estimate.excluded[pile, column].all():
                yield from cuts_of(samples, pile & left_out, Reason.CLIPPED, column)
                left_out &= ~pile
        yield from cuts_of(samples, left_out, Reason.GLITCH, column)
    for n, _ in spans(estimate.broken & ~is_stretch & ~np.roll(is_stretch, 1)):
        q, v = np.hsplit(estimate.states[n - 1 : n + 1], 2)
        step = samples.t[n] - samples.t[n - 1]
        surprise = np.abs(q[1] - q[0] - step * v.mean(axis=0)).max()
        has_jumped = surprise > step * (np.abs(v[1] - v[0]).max() * 1.5 + _SMOOTH_JOIN / d)
        reason = Reason.JUMP if has_jumped else Reason.KNOCK
        yield Cut(reason, int(samples.source[n]), *samples.rows[n - 1 : n + 1].tolist())


def _readings(rig: FittedRig, cut: Cut) -> str:
    rows = f"row {cut.first}" if cut.first == cut.last else f"rows {cut.first} to {cut.last}"
    time = rig.recordings[cut.recording].t[cut.first]
    name = rig.names.readings[cut.column or 0]
    return f"{name} in {rows} of recording {cut.recording} (t = {time:.6g})"


def _limits(rig: FittedRig, clipped: list[Cut]) -> Iterator[str]:
    samples, frame = rig.evidence.data.samples, rig.posterior.frame
    for column in sorted({cut.column or 0 for cut in clipped}):
        values = frame.readings_outward(samples.values)[:, column]
        for pile in piled_up(samples, column):
            if rig.evidence.estimate.excluded[pile, column].all():
                level = np.median(values[pile])
                limit = "ceiling" if level > np.nanmedian(values) else "floor"
                left_out = f"{pile.sum()} samples left out"
                yield f"{rig.names.readings[column]} stops at a {limit} of {level:.4g}: {left_out}"


def _stretch(rig: FittedRig, cut: Cut) -> str:
    start, end = rig.recordings[cut.recording].t[[cut.first, cut.last]]
    what = {
        Reason.STRETCH: f"an unexplained stretch from t = {start:.6g} to {end:.6g}",
        Reason.KNOCK: f"a knock at t = {end:.6g}",
        Reason.JUMP: f"a jump or a join of runs at t = {end:.6g}",
    }[cut.reason]
    return f"{what} (rows {cut.first} to {cut.last} of recording {cut.recording})"


def _listed(texts: list[str]) -> str:
    more = f", and {len(texts) - _MOST_NAMED} more" if len(texts) > _MOST_NAMED else ""
    return ", ".join(texts[:_MOST_NAMED]) + more
