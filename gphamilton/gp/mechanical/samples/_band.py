"""Steady vibration behind a steep low-pass filter, such as one against aliasing.

The top of its band is empty, so its samples are denser than they need be. They predict each other
for a reason that is not the rig's, and a fit would spend its modes on the filter.
"""

from dataclasses import replace

import numpy as np

from ....data import Array
from ._samples import Samples

_SEGMENT, _FEWEST_SEGMENTS = 128, 4
_STEADY = 2.5  # the most that the spreads of a chain's quarters differ
_BELOW, _ABOVE = 0.6, 1.2  # times an edge: the bands that are compared
_CLIFF = 100.0  # in power, between those
_EDGE = 0.5  # of the power below: where the band ends, so that what folds back evens it out
_FINE = 40  # times to a step, among which the new ones lie


def filled_share(samples: Samples) -> float:
    """The share of the band that steady, evenly spaced readings fill; and else one."""
    series = [_filled(samples, rows)[:, samples.primary] for rows in samples.chains()]
    series = [y for y in series if len(y) >= _FEWEST_SEGMENTS * _SEGMENT]
    is_even = np.allclose(samples.links.durations, samples.step, rtol=0.05, atol=0)
    if not (series and is_even and all(map(_is_steady, series))):
        return 1.0
    from scipy.signal import welch  # late, as it is slow to import

    spectra = [welch(y / y.std(axis=0), 2, "blackman", _SEGMENT, axis=0) for y in series]
    shares = spectra[0][0]
    power = np.mean([own for _, own in spectra], axis=(0, 2))
    for edge in shares[(shares > 0.15) & (shares < 0.9)][::-1]:
        below = np.percentile(power[(shares > _BELOW * edge) & (shares <= edge)], 25)
        beyond = power[shares >= min(_ABOVE * edge, 0.95)].max()
        if power[shares == edge][0] > _EDGE * below and below > _CLIFF * beyond:
            return float(edge)
    return 1.0


def resampled(samples: Samples, share: float) -> Samples:
    """The samples at that share of their rate, by band-limited interpolation. Each keeps the
    nearest row."""
    from scipy.signal import resample_poly  # late, as it is slow to import

    t = samples.t.copy()
    values = samples.values.copy()
    kept = []
    for rows in samples.chains():
        fine = resample_poly(_filled(samples, rows), _FINE, 1, padtype="mean")
        places = np.arange(0, _FINE * (len(rows) - 1) + 1, round(_FINE / share))
        kept.append(own := rows[(places + _FINE // 2) // _FINE])
        t[own] = np.interp(places / _FINE, np.arange(len(rows)), samples.t[rows])
        values[own] = np.where(np.isnan(values[own]), np.nan, fine[places])
    return replace(samples, t=t, values=values).thinned(kept)


def _filled(samples: Samples, rows: Array) -> Array:
    """The readings, with straight lines where some are missing."""
    t, values = samples.t[rows], samples.values[rows]
    for column in values.T:
        seen = np.isfinite(column)
        column[:] = np.interp(t, t[seen], column[seen]) if seen.any() else 0.0
    return values


def _is_steady(y: Array) -> bool:
    spreads = np.array([part.std(axis=0) for part in np.array_split(y, 4)])
    return bool(np.all(spreads.max(axis=0) < _STEADY * spreads.min(axis=0)))
