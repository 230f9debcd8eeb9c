"""Adding observations to an exact posterior, at a cost quadratic in the old ones."""

from dataclasses import replace
from typing import cast

import numpy as np

from ...data import Array
from ...linalg import bordered, inner
from ...posterior import Posterior
from ...prior import Basis, Measured


def extended(posterior: Posterior, new: Measured, noise: Array) -> Posterior:
    """The posterior given these rows too. ``noise`` has the variances that it was made with."""
    prior, basis = posterior.prior, cast(Basis, posterior.basis)
    corner = prior.covariance.cross(new.basis, new.basis)
    corner[np.diag_indices_from(corner)] += noise[prior.spec.noise_groups(new.columns)] + new.known
    side = prior.covariance.cross(new.basis, basis)
    surprise = new.values - prior.row_means(new.basis) - inner(side, posterior.weights)
    factor = bordered(posterior.factor, side, corner)
    weights = factor.solve(np.append(np.zeros(basis.size), surprise))
    weights[: basis.size] += posterior.weights
    return replace(posterior, basis=basis + new.basis, factor=factor, weights=weights)
