"""Adding observations to an exact posterior, at a cost quadratic in the old ones."""

from typing import Any

import numpy as np

from ..data import FieldData, as_field_data, stacked
from ..linalg import bordered
from ._noise import noise_groups
from ._posterior import Posterior
from ._sites import Sites


def joined(old: FieldData, Z: Any, X: Any) -> tuple[FieldData, FieldData]:
    """The checked new observations, and all of them."""
    new = as_field_data((Z, X), old.Z.shape[1])
    return new, stacked([old, new])


def extended(posterior: Posterior, new: FieldData, both: FieldData) -> Posterior:
    """The posterior given ``both``, with the same noise on the diagonal."""
    prior, added, sites = posterior.prior, Sites.observed(new), Sites.observed(both)
    corner = prior.covariance.cross(added, added)
    corner[np.diag_indices_from(corner)] += posterior.noise[
        noise_groups(added, len(posterior.noise))
    ]
    factor = bordered(posterior.factor, prior.covariance.cross(added, posterior.basis), corner)
    weights = factor.solve(sites.flatten(both.X - prior.mean(sites)))
    return Posterior(prior, sites, factor, weights, posterior.noise)
