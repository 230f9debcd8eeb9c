"""What the sparse model needs from its data: sums over chunks of states.

With Φ the features of the observed rows, r their residuals and Λ their noise, the bound is

    F = log N(r | 0, ΦΦᵀ + Λ) − ½ tr(Λ⁻¹(K − ΦΦᵀ))

and depends on the data only through ΦᵀΦ, Φᵀr, rᵀr and tr K, kept for each noise variance.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ...data import Array, FieldData, rows_of
from ...linalg import add_gram_of_columns, add_outer, inner, mirror
from ...posterior import InducingBasis
from ...prior import Prior, Sites, noise_groups

_CHUNK_ENTRIES = 2**21  # of Φ: 16 MB
_HELD_CHUNKS = 6


@dataclass(frozen=True, eq=False)
class Sums:
    """Each has a first axis over the noise variances."""

    gram: Array
    moment: Array
    squares: Array
    trace: Array
    rows: Array

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


def chunks(basis: InducingBasis, data: FieldData) -> list[FieldData]:
    step = max(16, _CHUNK_ENTRIES // (len(basis.states) * data.Z.shape[1]))
    return [rows_of(data, slice(i, i + step)) for i in range(0, len(data.Z), step)]


class Rows(NamedTuple):
    """A chunk's observed rows, their features, their residuals, and the noise variance of each."""

    sites: Sites
    features: Array
    residual: Array
    groups: Array

    @classmethod
    def of(cls, basis: InducingBasis, chunk: FieldData) -> "Rows":
        sites = Sites.observed(chunk)
        residual = sites.flatten(chunk.X - basis.prior.mean(sites))
        groups = noise_groups(sites, len(basis.prior.noise))
        return cls(sites, basis.features(sites), residual, groups)


class Reader:
    """Gives data chunk by chunk, as rows under a basis.

    Small data's rows are held, so that the gradient's pass reuses the value's.
    """

    def __init__(self, basis: InducingBasis) -> None:
        self.basis = basis
        self._held: tuple[FieldData | None, Iterable[Rows]] = None, []

    def forget(self) -> None:
        self._held = None, []

    def __call__(self, data: FieldData) -> Iterable[Rows]:
        held_data, rows = self._held
        if data is not held_data:
            parts = chunks(self.basis, data)
            rows = (Rows.of(self.basis, part) for part in parts if not np.isnan(part.X).all())
            if data.X.size * len(self.basis.states) <= _HELD_CHUNKS * _CHUNK_ENTRIES:
                rows = list(rows)
                self._held = data, rows
        return rows


def sums(reader: Reader, data: FieldData) -> Sums:
    basis = reader.basis
    count, size = len(basis.prior.noise), len(basis.states)
    total = Sums(np.zeros((count, size, size)), np.zeros((count, size)), *np.zeros((3, count)))
    for sites, features, residual, groups in reader(data):
        variances = basis.prior.covariance.variances(sites)
        for group in np.unique(groups):
            own = slice(None) if count == 1 else groups == group
            add_gram_of_columns(total.gram[group], features[own])
            total.moment[group] += inner(features[own].T, residual[own])
        for target, values in (
            (total.squares, residual**2),
            (total.trace, variances),
            (total.rows, None),
        ):
            target += np.bincount(groups, values, count)
    for gram in total.gram:
        mirror(gram)
    return total


def traces(prior: Prior, data: FieldData) -> Array:
    """[2, noise variances]: the prior variance of the observed rows, summed, and their number."""
    sites, count = Sites.observed(data), len(prior.noise)
    groups = noise_groups(sites, count)
    variances = prior.covariance.variances(sites)
    return np.array([np.bincount(groups, values, count) for values in (variances, None)])


def gradient_sum(
    reader: Reader, weights: Array, shrink: Array, noise: Array, by_trace: Array, data: FieldData
) -> Array:
    """The part of ∂F/∂θ that passes through the data's own covariances and prior mean.

    ∂F/∂Φ = Λ⁻¹Φ (I − P⁻¹) + α wᵀ, with P = I + ΦᵀΛ⁻¹Φ and α = Λ⁻¹(r − Φw). ``shrink`` is
    L⁻ᵀ(I − P⁻¹), which takes the first term on to k(Z, U).
    """
    basis = reader.basis
    prior, kernel = basis.prior, basis.prior.covariance
    total = np.zeros_like(prior.theta)
    pulled = basis.factor.unwhiten(weights[None].copy())[0]
    for sites, features, residual, groups in reader(data):
        alpha = (residual - inner(features, weights)) / noise[groups]
        by_cross = inner(features, shrink)
        by_cross /= noise[groups, None]
        by_cross = add_outer(by_cross, alpha, pulled)
        total += prior.mean_gradient(sites, sites.unflatten(alpha))
        total[: len(kernel.theta)] += kernel.cross_gradient(sites, basis.sites, by_cross)
        total[: len(kernel.theta)] += kernel.variances_gradient(sites, by_trace[groups])
    return total
