"""The noise variance on the diagonal: the parameter, but never less than a floor.

Noise-free data drive the noise to zero, and the covariance matrix would then not factorise. The
floor is a fixed fraction of the mean prior variance of the observations, so it scales with the
units and with the rounding error of the matrix. With per-component noise each has its own, and so
have the energies. A known error adds to the noise of its row.
"""

from collections.abc import Callable
from dataclasses import dataclass

import gpflow
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from ..data import Array, FieldData, as_array, as_choice, known_variances, measurements
from ..errors import DataError
from ._freeze import PriorSpec
from ._measured import Measured
from ._prior import FLOOR, Prior


def is_at_floor(noise: ArrayLike, floor: ArrayLike) -> Array:
    """Within a tenth counts too: a search stalls that close to the kink at the floor."""
    return np.asarray(noise) <= 1.1 * np.asarray(floor)


@dataclass(frozen=True, eq=False)
class FlooredNoise:
    """The noise variances in use. ``counts`` has the number of rows that each belongs to."""

    prior: Prior
    floor: Array
    counts: Array

    @classmethod
    def of(cls, prior: Prior, measured: Measured, prior_variances: Array) -> "FlooredNoise":
        groups, count = prior.spec.noise_groups(measured.columns), len(prior.noise)
        totals, rows = (np.bincount(groups, each, count) for each in (prior_variances, None))
        return cls.of_totals(prior, totals, rows, least_known(prior.spec, measured))

    @classmethod
    def of_totals(
        cls, prior: Prior, totals: Array, counts: Array, known: ArrayLike = 0.0
    ) -> "FlooredNoise":
        """The noises and their floors, from the summed prior variance of each one's rows, and their
        least ``known`` variance, which does the floor's work as far as it goes."""
        floor = np.maximum(FLOOR * totals / np.maximum(counts, 1) - known, 0.0)
        floor[prior.spec.field_noises :] = prior.energy_floor
        return cls(prior, floor, counts)

    @property
    def variance(self) -> Array:
        return np.maximum(self.prior.noise, self.floor)

    @property
    def of_field(self) -> Array:
        """The variance of a measured field; zero if none was measured."""
        count = self.prior.spec.field_noises
        return self.variance[:count] * self.counts[:count].any()

    def rows(self, measured: Measured) -> Array:
        """The whole noise variance of each row."""
        return self.variance[self.prior.spec.noise_groups(measured.columns)] + measured.known

    def pull_back(self, by_variance: Array) -> tuple[Array, Array]:
        """Turns a gradient in ``variance`` into one in θ, and one in the prior variance of a row of
        each group."""
        prior = self.prior
        is_fields = np.arange(len(by_variance)) < prior.spec.field_noises
        is_floored = self.floor > prior.noise
        by_theta = np.zeros_like(prior.theta)
        by_theta[list(prior.spec.noise)] = by_variance * (is_fields & ~is_floored)
        if prior.spec.has_energies:
            by_theta += by_variance[-1] * prior.energy_noise_gradient
        return by_theta, (is_fields & is_floored) * FLOOR * by_variance / np.maximum(self.counts, 1)


def least_known(spec: PriorSpec, measured: Measured) -> Array:
    """For each noise variance, the least variance of a known error among its rows."""
    if not measured.known.any():
        return np.zeros(len(spec.noise))
    least = np.full(len(spec.noise), np.inf)
    np.minimum.at(least, spec.noise_groups(measured.columns), measured.known)
    return np.nan_to_num(least, posinf=0.0)


def noise_floor(prior: Prior, measured: Measured) -> Array:
    return FlooredNoise.of(prior, measured, prior.covariance.variances(measured.basis)).floor


def noise_only_loss(prior: Prior, data: FieldData) -> float | None:
    """The least loss of explaining the data as noise alone; None where that says nothing."""
    if prior.spec.mean is not None:
        return None
    table, known = measurements(data), known_variances(data)
    groups = np.broadcast_to(prior.spec.noise_groups(np.arange(table.shape[1])), table.shape)
    loss = 0.0
    for group in np.unique(groups[np.isfinite(table)]):
        rows = (groups == group) & np.isfinite(table)
        loss += _white_loss(table[rows], known[rows], group >= prior.spec.field_noises)
    return float(loss) if np.isfinite(loss) else None


def _white_loss(values: Array, known: Array, has_level: bool) -> float:
    """The least loss of values that are independent noise, about an unknown level or about zero."""

    def loss(variance: float) -> float:
        weights = 1 / (variance + known)
        centre = np.average(values, weights=weights) if has_level else 0.0
        of_level = np.log(weights.sum() / (2 * np.pi)) if has_level else 0.0
        terms = weights * (values - centre) ** 2 - np.log(weights / (2 * np.pi))
        return (terms.sum() + of_level) / 2

    if has_level and len(values) == 1:
        return 0.0
    power = float(np.var(values, ddof=1) if has_level else np.mean(values**2))
    if not power or not known.any():
        return loss(power) if power else np.nan
    return minimize_scalar(lambda x: loss(power * np.exp(x)), bounds=(-30, 3)).fun


def gaussian_noise(
    variance: ArrayLike | None,
    noise: str,
    typical: Callable[[bool], Array],
    width: int,
    name: str = "noise_variance",
) -> gpflow.likelihoods.Gaussian:
    """The likelihood for a model's ``noise_variance`` and ``noise`` arguments."""
    shared = as_choice(noise, "noise", ("shared", "per_component")) == "shared"
    value = typical(shared) if variance is None else as_array(variance, name)
    if value.shape not in ((), () if shared else (width,)):
        advice = 'one number, or pass noise="per_component"' if shared else f"1 or {width} numbers"
        raise DataError(f"{name} has shape {value.shape}; it must be {advice}")
    if not np.all(np.isfinite(value) & (value >= 0)):
        raise DataError(f"{name} must be finite and not negative, got {variance!r}")
    # A positive parameter cannot hold zero. Anything this small leaves the floor in charge.
    positive = np.broadcast_to(np.maximum(value, 1e-200), () if shared else (width,))
    likelihood = gpflow.likelihoods.Gaussian(positive, variance_lower_bound=0.0)
    gpflow.set_trainable(likelihood, bool(value.any()))
    return likelihood
