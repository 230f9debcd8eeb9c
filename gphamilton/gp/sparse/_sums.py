"""What the sparse model needs from its data: sums over chunks of states.

With Φ the features of the observed rows, r their residuals and Λ their noise, the bound is

    F = log N(r | 0, ΦΦᵀ + Λ) − ½ tr(Λ⁻¹(K − ΦΦᵀ))

and depends on the data only through ΦᵀΦ, Φᵀr, rᵀr and tr K, kept for each noise variance. Known
errors make the rows of one variance differ. Each row then counts in the sums by its share: the
least variance among them over its own.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ...data import Array, FieldData, rows_of
from ...linalg import add_gram_of_columns, add_outer, inner, mirror
from ...posterior import InducingBasis
from ...prior import Measured, Prior

_CHUNK_ENTRIES = 2**21  # of Φ: 16 MB
_HELD_CHUNKS = 6


@dataclass(frozen=True, eq=False)
class Sums:
    """The sums over the data that the bound needs. Each has a first axis over the noise
    variances."""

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
    """A chunk's measured rows, their features, their residuals, and the noise variance that each
    belongs to."""

    measured: Measured
    features: Array
    residual: Array
    groups: Array

    @classmethod
    def of(cls, basis: InducingBasis, measured: Measured) -> "Rows":
        residual = measured.values - basis.prior.row_means(measured.basis)
        groups = basis.prior.spec.noise_groups(measured.columns)
        return cls(measured, basis.features(measured.basis), residual, groups)


class Shares(NamedTuple):
    """For each noise variance: its fitted value, and the least variance of any of its rows."""

    fitted: Array
    least: Array

    def of(self, rows: Rows) -> Array:
        return self.least[rows.groups] / (self.fitted[rows.groups] + rows.measured.known)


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
            parts = map(Measured.of, chunks(self.basis, data))
            rows = (Rows.of(self.basis, part) for part in parts if len(part.values))
            if data.X.size * len(self.basis.states) <= _HELD_CHUNKS * _CHUNK_ENTRIES:
                rows = list(rows)
                self._held = data, rows
        return rows


def sums(reader: Reader, data: FieldData, shares: Shares | None = None, power: int = 1) -> Sums:
    """With ``shares``, a row counts by this ``power`` of its own, and in ``rows`` by one less."""
    basis = reader.basis
    count, size = len(basis.prior.noise), len(basis.states)
    total = Sums(np.zeros((count, size, size)), np.zeros((count, size)), *np.zeros((3, count)))
    for rows in reader(data):
        (measured, features, residual, groups), counted = rows, None
        variances = basis.prior.covariance.variances(measured.basis)
        if shares is not None:
            share = shares.of(rows)
            root, counted = share ** (power / 2), share ** (power - 1)
            features, residual = features * root[:, None], residual * root
            variances *= root**2
        for group in np.flatnonzero(np.bincount(groups)):
            own = slice(None) if count == 1 else groups == group
            add_gram_of_columns(total.gram[group], features[own])
            total.moment[group] += inner(features[own].T, residual[own])
        for target, values in (
            (total.squares, residual**2),
            (total.trace, variances),
            (total.rows, counted),
        ):
            target += np.bincount(groups, values, count)
    for gram in total.gram:
        mirror(gram)
    return total


def traces(prior: Prior, data: FieldData) -> Array:
    """[2, noise variances]: the prior variance of the observed rows, summed, and their number."""
    measured, count = Measured.of(data), len(prior.noise)
    groups = prior.spec.noise_groups(measured.columns)
    variances = prior.covariance.variances(measured.basis)
    return np.array([np.bincount(groups, values, count) for values in (variances, None)])


def gradient_sum(
    reader: Reader,
    weights: Array,
    shrink: Array,
    noise: Array,
    through_floor: Array,
    repeats: float,
    data: FieldData,
) -> Array:
    """The part of ∂F/∂θ that passes through the data's own covariances and prior mean.

    ∂F/∂Φ = Λ⁻¹Φ (I − P⁻¹) + α wᵀ, with P = I + ΦᵀΛ⁻¹Φ and α = Λ⁻¹(r − Φw). ``shrink`` is
    L⁻ᵀ(I − P⁻¹), which takes the first term on to k(Z, U).
    """
    basis = reader.basis
    prior, kernel = basis.prior, basis.prior.covariance
    total = np.zeros_like(prior.theta)
    pulled = basis.factor.unwhiten(weights[None].copy())[0]
    for measured, features, residual, groups in reader(data):
        variances = noise[groups] + measured.known
        alpha = (residual - inner(features, weights)) / variances
        by_cross = inner(features, shrink)
        by_cross /= variances[:, None]
        by_cross = add_outer(by_cross, alpha, pulled)
        by_trace = through_floor[groups] - repeats / (2 * variances)
        total += prior.mean_gradient(measured.basis, alpha)
        own = kernel.cross_gradient(measured.basis, basis.sites, by_cross)
        total[: len(own)] += own + kernel.variances_gradient(measured.basis, by_trace)
    return total
