"""Smoothed velocities and accelerations, from which a fit starts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....data import Array
from ...paths import smooth_coordinate
from ._samples import Samples

_MOST_SCALE_ERROR = 0.15  # of a measured velocity
_MOST_LAG = 0.02  # radians of the motion


@dataclass(frozen=True, eq=False)
class Derivatives:
    """``values`` [3, N, d] are the positions, velocities and accelerations. ``is_reliable`` [N]
    marks where the last are well known, and ``noise`` [d] is the variance of a sample."""

    values: Array
    is_reliable: Array
    noise: Array

    @classmethod
    def of(cls, samples: Samples) -> "Derivatives":
        found = [smooth_coordinate(samples.coordinate(i)) for i in samples.primary]
        reliable = np.all([each.reliable for each in found], axis=0)
        return cls(
            np.transpose([each.derivatives for each in found]),
            reliable if reliable.mean() > 0.2 else np.ones(len(samples), bool),
            np.array([each.noise for each in found]),
        )


def faulty_velocities(
    samples: Samples, derivatives: Derivatives, names: Sequence[str]
) -> dict[int, str]:
    """The measured velocities that are not the rates of their positions: by column, what is
    wrong with each."""
    d, faults = len(samples.primary), {}
    for i, measured in enumerate(samples.values[:, d : 2 * d].T):
        rows = np.isfinite(measured) & derivatives.is_reliable
        if rows.sum() >= 12 and (fault := _fault(measured[rows], *derivatives.values[1:, rows, i])):
            faults[d + i] = (
                f"the measured velocity {names[d + i]} {fault}, so it is not the rate of "
                f"{names[i]} and was left out; mend that column, or drop it"
            )
    return faults


def _fault(measured: Array, rate: Array, acceleration: Array) -> str | None:
    if not np.ptp(measured):
        return "never varies"
    columns = np.column_stack([x - x.mean() for x in (rate, acceleration)])
    sizes = columns.std(axis=0).clip(1e-300)
    found = np.linalg.lstsq(columns / sizes, measured - measured.mean(), rcond=None)[0]
    scatter = np.std(measured - columns / sizes @ found)
    scale, lead = found / sizes[0]
    error = 6 * scatter / sizes[0] / np.sqrt(len(measured))
    if scale < -error:
        return "has the opposite sign"
    # Smoothing takes something off the rate, and the more, the further the two are apart.
    if abs(scale - 1) > max(_MOST_SCALE_ERROR, error) + (scale > 1) * (scatter / sizes[0]) ** 2:
        return f"is {scale:.3g} times what the position's changes give"
    if abs(lead) > max(_MOST_LAG, error):
        return f"{'lags' if lead < 0 else 'leads'} by {abs(lead) * sizes[0] / sizes[1]:.2g}"
    return None
