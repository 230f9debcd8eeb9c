"""The posterior over H at fixed parameters.

With k(z) the covariance of a target with the basis, and L the factor of the basis's matrix:

    mean = m(z) + k(z)ᵀ weights        covariance = K(z, z′) − (L⁻¹k(z))ᵀ (L⁻¹k(z′))

The exact model's basis is its data. A finite basis is itself uncertain, which adds
(L⁻¹k(z))ᵀ P⁻¹ (L⁻¹k(z′)) to the covariance, with P the precision of its whitened values.
"""

from dataclasses import dataclass, replace

import numpy as np
import tensorflow as tf

from ..data import Array
from ..errors import DataError
from ..linalg import inner
from ..prior import Kind, Sites
from ._conditional import Conditional
from ._formula import Expansion, moments_formula

CHUNK_ENTRIES = 2**22  # of one cross-covariance matrix: 32 MB
_LEAST_ROWS = 400  # with fewer, reading a large factor takes longer than using it
_MANY_COMPONENTS = 12

# A variance is the difference of two nearly equal terms, and cannot be known better than this
# fraction of them. It is never reported as less.
_RESOLUTION = 4 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Posterior(Expansion, Conditional):
    """H as a weighted sum of kernel sections."""

    @property
    def nbytes(self) -> int:
        return 8 * self.basis.size**2

    def mean(self, sites: Sites, anchor: Array | None = None) -> Array:
        """The mean [N, components], without the cost of the variance."""
        means = [
            self._mean(part, anchor, self._features(part, anchor))
            for part in self._chunks(_relative(sites, anchor))
        ]
        return np.concatenate(means)

    def moments(self, sites: Sites, anchor: Array | None = None) -> tuple[Array, Array]:
        """The mean [N, components] and each state's covariance [N, components, components]."""
        means, covariances = [], []
        for part in self._chunks(_relative(sites, anchor)):
            features = self._features(part, anchor)
            means.append(self._mean(part, anchor, features))
            covariance, least = self._local_prior(part, anchor)
            for sign, root in self.roots(features):
                root = root.reshape(*part.shape, -1)
                covariance = covariance + sign * _grams(root)
            variance = np.einsum("naa->na", covariance)
            np.maximum(variance, least, out=variance)
            covariances.append(covariance * _apart(part, anchor)[:, :, None])
        return np.concatenate(means), np.concatenate(covariances)

    def joint(self, sites: Sites, anchor: Array | None = None) -> tuple[Array, Array]:
        """The mean [N, components] and the covariance [N, components, N, components]."""
        sites = _relative(sites, anchor)
        features = self._features(sites, anchor)
        mean = self._mean(sites, anchor, features)
        kernel = self.prior.covariance
        covariance = kernel.cross(sites, sites)
        for sign, root in self.roots(features):
            covariance += sign * inner(root, root)
        if anchor is not None:
            origin = Sites(sites.kind, anchor)
            across = kernel.cross(sites, origin)
            apart = _apart(sites, anchor)
            covariance = (
                (covariance + kernel.variances(origin) - across - across.T) * apart * apart.T
            )
        least = self._local_prior(sites, anchor)[1] * _apart(sites, anchor)
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), least.ravel()))
        return mean, covariance.reshape(sites.shape * 2)

    def pull_back(
        self, sites: Sites, anchor: Array | None, by_mean: Array, by_covariance: Array
    ) -> Array:
        Z = tf.constant(sites.states)
        with tf.GradientTape() as tape:
            tape.watch(Z)
            moments = moments_formula(self, sites.kind, Z, anchor, by_covariance.ndim == 4)
        return tape.gradient(moments, Z, [tf.constant(by_mean), tf.constant(by_covariance)]).numpy()

    def covariance(self, left: list[Sites], right: list[Sites]) -> Array:
        """The covariance between all the rows of ``left`` and all those of ``right``."""
        kernel = self.prior.covariance
        covariance = np.block([[kernel.cross(a, b) for b in right] for a in left])
        roots = [
            self.roots(np.vstack([self._features(s, None) for s in side])) for side in (left, right)
        ]
        for (sign, a), (_, b) in zip(*roots, strict=True):
            covariance += sign * inner(a, b)
        return covariance

    def explain(self, features: Array) -> Array:
        """Weights w for each row k(z), such that the data lower cov(z, z′) by k(z′)ᵀw."""
        white = self.factor.whiten(features)
        if self.precision is not None:
            white = white - self.precision.unwhiten(self.precision.whiten(white.copy()))
        return self.factor.unwhiten(white)

    def roots(self, features: Array) -> list[tuple[float, Array]]:
        """The terms ±R Rᵀ that the data add to the prior covariance. Overwrites its input."""
        white = self.factor.whiten(features)
        if self.precision is None:
            return [(-1.0, white)]
        return [(-1.0, white), (1.0, self.precision.whiten(white.copy()))]

    def _chunks(self, sites: Sites) -> list[Sites]:
        limit = max(1, max(CHUNK_ENTRIES // self.basis.size, _LEAST_ROWS) // sites.shape[1])
        return [part for _, part in sites.split(limit)]

    def _features(self, sites: Sites, anchor: Array | None) -> Array:
        features = self.prior.covariance.cross(sites, self.basis)
        if anchor is not None:
            features -= self._features(Sites(sites.kind, anchor), None)
        return features

    def _mean(self, sites: Sites, anchor: Array | None, features: Array) -> Array:
        mean = self.prior.mean(sites) + inner(features, self.weights).reshape(sites.shape)
        if anchor is None:
            return mean
        return (mean - self.prior.mean(Sites(sites.kind, anchor))) * _apart(sites, anchor)

    def _local_prior(self, sites: Sites, anchor: Array | None) -> tuple[Array, Array]:
        """Each state's prior covariance, and the least variance that rounding lets us resolve."""
        kernel = self.prior.covariance
        prior = kernel.local(sites)
        least = _RESOLUTION * np.einsum("naa->na", prior)
        if anchor is not None:
            origin = Sites(sites.kind, anchor)
            own = kernel.variances(origin)
            across = 2 * kernel.cross(sites, origin)
            prior = prior + own - across[:, :, None]
            least = np.abs(least) + _RESOLUTION * (np.abs(own) + np.abs(across))
            if self.precision is not None:  # a basis of values carries the constant's rounding
                least += _RESOLUTION * kernel.variances(Sites(Kind.VALUE, anchor))
        return prior, least


def _grams(rows: Array) -> Array:
    """Each state's R Rᵀ, from [N, components, K]. BLAS is worth a call only for many components."""
    if rows.shape[1] < _MANY_COMPONENTS:
        return np.einsum("nak,nbk->nab", rows, rows)
    return np.array([inner(own, own) for own in rows])


def _relative(sites: Sites, anchor: Array | None) -> Sites:
    return sites if anchor is None else Sites(Kind.CENTRED, sites.states)


def _apart(sites: Sites, anchor: Array | None) -> Array:
    """[N, 1]: zero for the anchor itself, whose energy difference is exactly zero; else one."""
    if anchor is None:
        return np.ones((len(sites.states), 1))
    return (sites.states != anchor).any(axis=1, keepdims=True).astype(float)


def member(posterior: Conditional, at: Array | None) -> Conditional:
    """A family's posterior at these values of its parameters; with None, the posterior itself."""
    if at is None:
        return posterior
    family = kernel_posterior(posterior, "at")
    return replace(family, prior=replace(family.prior, at=at))


def kernel_posterior(posterior: Conditional, purpose: str) -> Posterior:
    """Refuses a posterior that is no sum of kernel sections."""
    if not isinstance(posterior, Posterior):
        raise DataError(f"{purpose} needs a model with a kernel on H, which a MechanicalGP has not")
    return posterior
