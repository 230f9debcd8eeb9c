"""Conditioning on more rows than a matrix can hold.

H is projected on its noisy measurements at a few of the states, the *basis*, whose matrix has the
factor L. With V = L⁻¹ K(basis, rows), the rows are then a linear regression on whitened values u:

    y = m + Vᵀu + noise,    u ~ N(0, I),    P = I + V Λ⁻¹ Vᵀ,    E[u] = P⁻¹ V Λ⁻¹ (y − m)

P is summed over a few states at a time. What the basis leaves open keeps its prior variance, so the
error bars are no narrower than those from the basis alone would be if it had no noise.
"""

from dataclasses import replace
from typing import NoReturn

import numpy as np

from ..._progress import tracked
from ...data import Array, FieldData, measurements, rows_of
from ...errors import TooLargeError
from ...fitting import Evidence
from ...linalg import Cholesky, add_gram_of_columns, inner
from ...posterior import LeftOut, Posterior
from ...prior import FlooredNoise, Measured, Prior, split_level
from ._evidence import ExactRows

_CHUNK_ROWS = 2000


class ProjectedEvidence(Evidence):
    """It has a posterior, on a basis of the ``chosen`` states, and no likelihood."""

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
        total, projection = np.eye(basis.size), np.zeros(basis.size)
        for part in tracked(_chunks(data, np.arange(len(data.Z))), "Conditioning", "parts"):
            measured = Measured.of(rows_of(data, part))
            deviations = np.sqrt(noise.rows(measured))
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
    weights = np.full((count, width), np.nan)
    precisions, unexplained = np.zeros((2, count, width, width))
    for part in _chunks(data, states):
        measured = Measured.of(rows_of(rest, part))
        rows, inverses = measured.basis, 1 / noise[prior.form.noise_groups(measured.columns)]
        features = prior.covariance.cross(rows, posterior.basis)
        misses = measured.values - prior.row_means(rows) - inner(features, posterior.weights)
        weights[part] = measured.table(inverses * misses, (len(part), width))
        terms = [sign * inner(root, root) for sign, root in posterior.roots(features)]
        beyond_basis = prior.covariance.cross(rows, rows) + terms[0]
        left = beyond_basis if posterior.precision is None else terms[1]
        precision = np.diag(inverses) - inverses[:, None] * left * inverses
        for i, state in enumerate(part):
            own = np.ix_(*[np.flatnonzero(measured.states == i)] * 2)
            places = np.ix_(*[measured.columns[measured.states == i]] * 2)
            precisions[state][places] = precision[own]
            unexplained[state][places] = 0.0 if posterior.precision is None else beyond_basis[own]
    found = LeftOut.of(data.Z, weights, precisions)
    return replace(found, covariances=found.covariances + unexplained)


def _chunks(data: FieldData, states: Array) -> list[Array]:
    return np.array_split(states, -(-len(states) * len(data.names) // _CHUNK_ROWS))
