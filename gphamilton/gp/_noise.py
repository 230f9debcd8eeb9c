"""The noise variance on the diagonal: the parameter, but never less than a floor.

Noise-free data drive the noise to zero, and the covariance matrix would then not factorise. The
floor is a fixed fraction of the mean prior variance of the observations, so it scales with the
units and with the rounding error of the matrix. With per-component noise each has its own.
"""

from dataclasses import dataclass

import numpy as np

from ..data import Array, FieldData
from ._prior import Prior
from ._sites import Sites

FLOOR = 1e-12


def noise_groups(sites: Sites, count: int) -> Array:
    """Which of ``count`` noise variances belongs to each row."""
    return sites.flatten(np.arange(count))


@dataclass(frozen=True, eq=False)
class Noise:
    asked: Array
    floor: Array
    groups: Array

    @classmethod
    def of(cls, asked: Array, sites: Sites, prior_variances: Array) -> "Noise":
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
    return Noise.of(prior.noise, sites, prior.covariance.variances(sites)).floor


def noise_only_loss(prior: Prior, data: FieldData) -> float | None:
    """The least loss of explaining the data as noise alone; None where that says nothing."""
    sites = Sites.observed(data)
    groups, count = noise_groups(sites, len(prior.noise)), len(prior.noise)
    power = (np.bincount(groups, sites.flatten(data.X) ** 2, count) / _counts(groups, count))[
        groups
    ]
    if prior.form.mean is not None or not power.all():
        return None
    return float(np.sum(1 + np.log(2 * np.pi * power)) / 2)


def _counts(groups: Array, count: int) -> Array:
    return np.maximum(np.bincount(groups, minlength=count), 1)
