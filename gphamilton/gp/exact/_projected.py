"""Conditioning on more rows than a matrix can hold.

H is projected on its noisy measurements at a few of the states, the *basis*, whose matrix has the
factor L. With V = L⁻¹ K(basis, rows), the rows are then a linear regression on whitened values u:

    y = m + Vᵀu + noise,    P = εI + V Λ⁻¹ Vᵀ,    E[u] = P⁻¹ V Λ⁻¹ (y − m)

P is summed over a few states at a time. To this regression, what the basis leaves open is noise,
and Λ includes its mean variance. That must not pull u towards zero, as real noise would, so ε is
the real noise's share of Λ. In a prediction, what is left open keeps its own variance, and so the
error bars are no narrower than those from the basis alone.
"""

from dataclasses import replace
from typing import NoReturn

import numpy as np

from ..._support.progress import tracked
from ...data import Array, FieldData, measurements, rows_of, subsample
from ...errors import TooLargeError
from ...fitting import Evidence
from ...linalg import Bordered, Cholesky, add_gram_of_columns, inner
from ...posterior import LeftOut, Posterior
from ...prior import FlooredNoise, Measured, Prior, Rows, split_level
from ._evidence import ExactRows

_CHUNK_ROWS, _PROBES = 2000, 20  # rows; states


class ProjectedEvidence(Evidence):
    """A regression that has a posterior, on a basis of the ``chosen`` states, and no likelihood."""

    def __init__(self, prior: Prior, rows: ExactRows, chosen: Array) -> None:
        self._prior, self._rows, self._chosen = replace(prior, level=rows.level), rows, chosen

    def _refuse(self) -> NoReturn:
        raise TooLargeError(
            f"the likelihood of {len(self._rows.data.Z):,} frames cannot be computed; study the "
            "hyperparameters on fewer"
        )

    value = property(_refuse)  # type: ignore[assignment]
    gradient = leave_one_out = _refuse

    def posterior(self) -> Posterior:
        prior, data = self._prior, split_level(self._rows.data)[1]
        inducing = Measured.of(rows_of(data, self._chosen))
        basis, gram = inducing.basis, prior.covariance.gram(inducing.basis)
        noise = FlooredNoise.of(prior, inducing, gram.diagonal())
        np.einsum("ii->i", gram)[:] += noise.rows(inducing)
        factor = Cholesky.of(gram)
        added = _left_open(prior, basis, factor, data)
        total, projection = np.zeros((basis.size,) * 2), np.zeros(basis.size)
        np.fill_diagonal(total, noise.variance[0] / (noise.variance[0] + added[0]))
        for part in tracked(_chunks(data, np.arange(len(data.Z))), "Conditioning", "parts"):
            measured = Measured.of(rows_of(data, part))
            deviations = np.sqrt(
                noise.rows(measured) + added[prior.spec.noise_groups(measured.columns)]
            )
            white = factor.whiten(prior.covariance.cross(measured.basis, basis))
            white /= deviations[:, None]
            add_gram_of_columns(total, white)
            projection += (measured.values - prior.row_means(measured.basis)) / deviations @ white
        precision = Cholesky.of(total)
        weights = factor.unwhiten(precision.solve(projection)[None])[0]
        return Posterior(prior, basis, factor, weights, noise.of_field, precision)


def left_out_of(posterior: Posterior, data: FieldData, states: Array) -> LeftOut:
    """Leave-one-out predictions of some ``states``, with no inverse of the whole matrix.

    With C the covariance that the data leave at a state's rows, and r the residual there, that
    state's block of A⁻¹ is Λ⁻¹ − Λ⁻¹CΛ⁻¹, and its α is Λ⁻¹r. The level's energy is not predicted.
    """
    prior, (count, width) = posterior.prior, measurements(data).shape
    rest, noise = split_level(data)[1], np.append(posterior.noise, prior.energy_noise)
    added = np.zeros(2)
    if posterior.precision is not None:
        added = _left_open(prior, posterior.basis, posterior.factor, rest)
    weights = np.full((count, width), np.nan)
    precisions, unexplained = np.zeros((2, count, width, width))
    for part in _chunks(data, states):
        measured = Measured.of(rows_of(rest, part))
        rows, groups = measured.basis, prior.spec.noise_groups(measured.columns)
        inverses = 1 / (noise + added)[groups]
        features = prior.covariance.cross(rows, posterior.basis)
        misses = measured.values - prior.row_means(rows) - inner(features, posterior.weights)
        weights[part] = measured.table(inverses * misses, (len(part), width))
        terms = [sign * inner(root, root) for sign, root in posterior.roots(features)]
        beyond_basis = prior.covariance.cross(rows, rows) + terms[0]
        left = beyond_basis if posterior.precision is None else terms[1]
        beyond_noise = beyond_basis - np.diag(added[groups])
        precision = np.diag(inverses) - inverses[:, None] * left * inverses
        for i, state in enumerate(part):
            own = np.ix_(*[np.flatnonzero(measured.states == i)] * 2)
            places = np.ix_(*[measured.columns[measured.states == i]] * 2)
            precisions[state][places] = precision[own]
            unexplained[state][places] = 0.0 if posterior.precision is None else beyond_noise[own]
    found = LeftOut.of(data.Z, weights, precisions)
    return replace(found, covariances=found.covariances + unexplained)


def _left_open(prior: Prior, basis: Rows, factor: Cholesky | Bordered, data: FieldData) -> Array:
    """The mean variance that the basis leaves in the forces and the energies at some states."""
    measured = Measured.of(subsample(data, _PROBES))
    white = factor.whiten(prior.covariance.cross(measured.basis, basis))
    left = prior.covariance.variances(measured.basis) - np.einsum("nk,nk->n", white, white)
    groups = prior.spec.noise_groups(measured.columns)
    return np.bincount(groups, left.clip(0), 2) / np.bincount(groups, minlength=2).clip(1)


def _chunks(data: FieldData, states: Array) -> list[Array]:
    return np.array_split(states, -(-len(states) * len(data.names) // _CHUNK_ROWS))
