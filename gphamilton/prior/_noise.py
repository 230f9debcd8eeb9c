"""The noise variance on the diagonal: the parameter, but never less than a floor.

Noise-free data drive the noise to zero, and the covariance matrix would then not factorise. The
floor is a fixed fraction of the mean prior variance of the observations, so it scales with the
units and with the rounding error of the matrix. With per-component noise each has its own.
"""

from collections.abc import Callable
from dataclasses import dataclass

import gpflow
import numpy as np
from numpy.typing import ArrayLike

from ..data import Array, FieldData, as_array, as_choice
from ..errors import DataError
from ._prior import Prior
from ._sites import Sites

FLOOR = 1e-12


def is_at_floor(noise: ArrayLike, floor: ArrayLike) -> Array:
    """Within a tenth counts too: a search stalls that close to the kink at the floor."""
    return np.asarray(noise) <= 1.1 * np.asarray(floor)


def noise_groups(sites: Sites, count: int) -> Array:
    """Which of ``count`` noise variances belongs to each row."""
    return sites.flatten(np.arange(count))


@dataclass(frozen=True, eq=False)
class FlooredNoise:
    asked: Array
    floor: Array
    groups: Array

    @classmethod
    def of(cls, asked: Array, sites: Sites, prior_variances: Array) -> "FlooredNoise":
        groups = noise_groups(sites, len(asked))
        totals = np.bincount(groups, prior_variances, len(asked))
        return cls(asked, FLOOR * totals / _counts(groups, len(asked)), groups)

    @property
    def variance(self) -> Array:
        return np.maximum(self.asked, self.floor)

    @property
    def rows(self) -> Array:
        """The variance for each row."""
        return self.variance[self.groups]

    def pull_back(self, row_gradient: Array) -> tuple[Array, Array]:
        """From a gradient in ``rows`` to gradients in ``asked`` and in the prior variances."""
        count = len(self.asked)
        total = np.bincount(self.groups, row_gradient, count)
        floored = self.floor > self.asked
        through_floor = floored * FLOOR * total / _counts(self.groups, count)
        return ~floored * total, through_floor[self.groups]


def noise_floor(prior: Prior, data: FieldData) -> Array:
    sites = Sites.observed(data)
    return FlooredNoise.of(prior.noise, sites, prior.covariance.variances(sites)).floor


def noise_only_loss(prior: Prior, data: FieldData) -> float | None:
    """The least loss of explaining the data as noise alone; None where that says nothing."""
    sites = Sites.observed(data)
    groups = noise_groups(sites, len(prior.noise))
    count = len(prior.noise)
    power = (np.bincount(groups, sites.flatten(data.X) ** 2, count) / _counts(groups, count))[
        groups
    ]
    if prior.form.mean is not None or not power.all():
        return None
    return float(np.sum(1 + np.log(2 * np.pi * power)) / 2)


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


def _counts(groups: Array, count: int) -> Array:
    return np.maximum(np.bincount(groups, minlength=count), 1)
