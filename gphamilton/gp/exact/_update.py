"""Adding observations to an exact posterior, at a cost quadratic in the old ones."""

import numpy as np
from numpy.typing import ArrayLike

from ...data import FieldData, as_field_data, stacked
from ...linalg import bordered
from ...posterior import Posterior
from ...prior import Sites, noise_groups


def joined(old: FieldData, Z: ArrayLike, X: ArrayLike) -> tuple[FieldData, FieldData]:
    """The checked new observations, and all of them."""
    new = as_field_data((Z, X), old.Z.shape[1])
    return new, stacked([old, new])


def extended(posterior: Posterior, new: FieldData, both: FieldData) -> Posterior:
    """The posterior given ``both``, with the same noise on the diagonal."""
    prior = posterior.prior
    added = Sites.observed(new)
    sites = Sites.observed(both)
    corner = prior.covariance.cross(added, added)
    corner[np.diag_indices_from(corner)] += posterior.noise[
        noise_groups(added, len(posterior.noise))
    ]
    factor = bordered(posterior.factor, prior.covariance.cross(added, posterior.basis), corner)
    weights = factor.solve(sites.flatten(both.X - prior.mean(sites)))
    return Posterior(prior, sites, factor, weights, posterior.noise)
