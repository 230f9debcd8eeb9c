"""A finite basis for H: its values at inducing states.

With L Lᵀ the covariance of those values, the features φ(z) = L⁻¹k(U, z) give H ≈ m + φᵀw with
w ~ N(0, I). Long lengthscales make the values nearly dependent, so each is defined to carry
independent noise of ``NUGGET`` times the prior variance. That is still a valid choice of inducing
variables: it can only loosen a variational bound, and does not change the prior.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..data import Array, sample_rows
from ..linalg import Cholesky, pivoted_cholesky
from ..prior import Covariance, Kind, Prior, Rows, Sites
from ._posterior import Posterior

NUGGET = 1e-13
_FEW_CANDIDATES, _MOST_CANDIDATES = 800, 4000


def choose_inducing(
    prior: Prior, states: Array, limit: int, tolerance: float = 2 * NUGGET, at_once: bool = False
) -> Array:
    """Up to ``limit`` states, by a pivoted Cholesky factorisation: each next one is where H is
    least determined by those before. Ends early once no relative variance exceeds ``tolerance``.

    ``at_once`` has LAPACK rank all the candidates, which is faster if hundreds will be chosen.
    So it does whenever they are few.
    """
    if len(states) > (most := max(_MOST_CANDIDATES, 2 * limit)):
        rows = sample_rows(len(states), most)
        states = states[np.concatenate([rows, states.argmin(axis=0), states.argmax(axis=0)])]
    sites = Sites(Kind.VALUE, np.unique(states, axis=0))
    search = _by_matrix if at_once or sites.size <= _FEW_CANDIDATES else _by_columns
    return sites.states[search(prior.covariance, sites, limit, tolerance)]


def _by_columns(kernel: Covariance, sites: Sites, limit: int, tolerance: float) -> Array:
    remaining = kernel.variances(sites)
    scale = remaining.mean()
    chosen: list[int] = []
    factor = np.empty((min(limit, sites.size), sites.size))
    for k in range(len(factor)):
        pivot = int(remaining.argmax())
        if chosen and not remaining[pivot] > tolerance * scale:
            break
        chosen.append(pivot)
        column = kernel.cross(Sites(Kind.VALUE, sites.states[[pivot]]), sites)[0]
        column -= np.einsum("k,kn->n", factor[:k, pivot], factor[:k])
        factor[k] = column / np.sqrt(remaining[pivot] + NUGGET * scale)
        remaining -= factor[k] ** 2
        remaining[pivot] = -np.inf
    return np.array(chosen)


def _by_matrix(kernel: Covariance, sites: Sites, limit: int, tolerance: float) -> Array:
    matrix = kernel.gram(sites)
    scale = matrix.diagonal().mean()
    matrix[np.diag_indices_from(matrix)] += NUGGET * scale
    return pivoted_cholesky(matrix, max(tolerance + NUGGET, 0.0) * scale)[0][:limit]


@dataclass(frozen=True, eq=False)
class InducingBasis:
    prior: Prior
    states: Array

    @property
    def sites(self) -> Sites:
        return Sites(Kind.VALUE, self.states)

    @cached_property
    def factor(self) -> Cholesky:
        matrix = self.prior.covariance.gram(self.sites)
        matrix[np.diag_indices_from(matrix)] += NUGGET * matrix.diagonal().mean()
        return Cholesky.of(matrix)

    def features(self, sites: Rows, sums: sparse.csr_array | None = None) -> Array:
        """Φ, [sites.size, M]; or ``sums`` times it, which is cheaper if that has fewer rows."""
        cross = self.prior.covariance.cross(sites, self.sites)
        return self.factor.whiten(cross if sums is None else sums @ cross)

    def cross_gradient(self, sites: Sites, sums: sparse.csr_array, by_features: Array) -> Array:
        """The part of ∂F/∂θ that passes through k(sites, U), from the gradient in
        ``features(sites, sums)``, which is overwritten."""
        weights = sums.T @ self.factor.unwhiten(by_features)
        return self.prior.covariance.cross_gradient(sites, self.sites, weights)

    def own_gradient(self, product: Array) -> Array:
        """The part that passes through L, from Φᵀ ∂F/∂Φ; F must depend on Φ only through ΦΦᵀ."""
        half = self.factor.unwhiten((product + product.T) / 2)
        weights = self.factor.unwhiten(np.ascontiguousarray(half.T))
        weights[np.diag_indices_from(weights)] += NUGGET * weights.diagonal().mean()
        return -self.prior.covariance.half_trace_gradient(self.sites, weights)

    def posterior(self, mean: Array, precision: Cholesky, noise: Array) -> Posterior:
        """The posterior for w with this mean, and this factor of its precision."""
        weights = self.factor.unwhiten(mean[None].copy())[0]
        return Posterior(self.prior, self.sites, self.factor, weights, noise, precision)
