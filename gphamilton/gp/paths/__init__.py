"""What the likelihoods of recorded motion share: linearised flows, and their Kalman smoother."""

from ._dead_time import dead_times
from ._free_run import WORST_MISS, FreeRun, Track, curves_of, run_error, tracks_of
from ._kalman import KalmanFilter, Smoother, outer
from ._linear import TAPS, LinearModel, Series
from ._linked import LinkedFilter, LinkedSmoother
from ._links import Links, chains, interpolated, stretches, wrapped
from ._output_error import LinearFits
from ._shooting import PHASE_A_STEP, block_matrix, fastest_rate, finite_flow, shoot, step_counts
from ._smoothing import SmoothedCoordinate, smooth_coordinate
from ._subspace import Realization, Subspace

__all__ = [
    "PHASE_A_STEP",
    "TAPS",
    "WORST_MISS",
    "FreeRun",
    "KalmanFilter",
    "LinearFits",
    "LinearModel",
    "LinkedFilter",
    "LinkedSmoother",
    "Links",
    "Realization",
    "Series",
    "SmoothedCoordinate",
    "Smoother",
    "Subspace",
    "Track",
    "block_matrix",
    "chains",
    "curves_of",
    "dead_times",
    "fastest_rate",
    "finite_flow",
    "interpolated",
    "outer",
    "run_error",
    "shoot",
    "smooth_coordinate",
    "step_counts",
    "stretches",
    "tracks_of",
    "wrapped",
]
