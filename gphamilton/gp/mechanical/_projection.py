"""A user's own kernel on V, as a prior on the weights of V's series."""

import numpy as np
from scipy.stats import qmc

from ...data import Array, sample_rows
from ...errors import FactorizationError
from ...prior import Kind, Prior, PriorSpec, Sites
from ._kernels import SeriesKernel
from .samples import Frame
from .terms import Geometry, SeriesBasis


class Projection:
    """The series' best match, up to a constant, to a function's values in and around the data."""

    def __init__(self, series: SeriesBasis, geometry: Geometry, frame: Frame, q: Array) -> None:
        count, span = 2 * len(series), np.ptp(q, axis=0)
        box = q.min(axis=0) + span * (1.1 * qmc.Halton(q.shape[1], seed=0).random(count) - 0.05)
        points = np.vstack([q[sample_rows(len(q), count)], box])
        values = series.values(points, geometry)
        left, sizes, right = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)
        resolved = sizes > 1e-7 * sizes[0]
        self._modes = left[:, resolved]
        self._weights = right[resolved].T / sizes[resolved] / frame.energy
        self._sites = Sites(Kind.CENTRED, frame.centre + frame.length * points)

    def root(self, prior: Prior) -> Array:
        """A root of the covariance of the series' weights, w = root · z."""
        variances, axes = self._spectrum(prior)
        return self._weights @ (axes * np.sqrt(variances))

    def gradient(self, prior: Prior, excess: Array) -> Array:
        """The gradient of the log evidence in the kernel's parameters, from E[z zᵀ] − I under the
        posterior."""
        variances, axes = self._spectrum(prior)
        excess = excess[: len(axes), : len(axes)]
        back = self._modes @ (axes / np.sqrt(variances))
        return prior.covariance.half_trace_gradient(self._sites, back @ excess @ back.T)

    def missed(self, prior: Prior) -> float:
        """The share of the kernel's variance that the series cannot follow."""
        matrix = prior.covariance.cross(self._sites, self._sites)
        return float(
            1 - self._spectrum(prior)[0].sum() / (matrix.trace() - matrix.sum() / len(matrix))
        )

    def _spectrum(self, prior: Prior) -> tuple[Array, Array]:
        matrix = self._modes.T @ prior.covariance.cross(self._sites, self._sites) @ self._modes
        if not np.isfinite(matrix).all():
            raise FactorizationError("the potential's kernel is not finite on the data")
        variances, axes = np.linalg.eigh(matrix)
        return variances.clip(1e-15 * variances[-1] + 1e-300), axes  # less is only rounding


def has_series_kernel(spec: PriorSpec) -> bool:
    kernel = spec.covariance.template[1][0]
    return kernel[1] is SeriesKernel
