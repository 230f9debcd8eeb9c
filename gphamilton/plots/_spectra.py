"""Spectra of recordings, by Welch's method."""

from collections.abc import Sequence

import numpy as np

from ..data import Array

FEWEST, _LONGEST_SEGMENT = 16, 2048  # samples


def cross_spectra(
    series: Sequence[tuple[Array, Array]], shortest: int = 256
) -> tuple[Array, Array]:
    """The frequencies [n] and the cross spectral densities [n, k, k] of k columns, averaged over
    series of times and values. Both are empty if none has enough readings. Segments have at least
    ``shortest`` samples, if the series have."""
    from scipy.signal import csd  # late, as it is slow to import

    series = [(t, y) for t, y in series if np.isfinite(y).sum(axis=0).min() >= FEWEST]
    if not series:
        return np.empty(0), np.empty((0, 0, 0))
    steps = [np.diff(t[np.isfinite(y[:, 0])]) for t, y in series]
    step = np.median(np.concatenate(steps))
    longest = max(map(len, steps)) + 1
    size = int(np.clip(longest // 6, min(longest, shortest), _LONGEST_SEGMENT))
    densities = []
    for t, y in series:
        grid = t[0] + step * np.arange(min(np.ptp(t) / step, 10 * len(t)))
        even = np.array([np.interp(grid, t[np.isfinite(x)], x[np.isfinite(x)]) for x in y.T])
        options = {"nperseg": min(size, len(grid)), "nfft": size}
        frequencies, density = csd(even[None], even[:, None], 1 / step, **options)
        densities.append(density.transpose(2, 0, 1))
    return frequencies[1:], np.average(densities, 0, list(map(len, steps)))[1:]
