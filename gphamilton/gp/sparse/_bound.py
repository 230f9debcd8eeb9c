"""The collapsed variational bound on the log marginal likelihood, and its gradient."""

from functools import cached_property, partial

import numpy as np

from ...data import Array
from ...fitting import Evidence
from ...linalg import Cholesky, inner
from ...posterior import InducingBasis, LeftOut, Posterior
from ...prior import FLOOR, Prior
from ._sources import Source
from ._sums import Reader, Rows, Sums, chunks, gradient_sum


def variance_floor(trace: Array, rows: Array) -> Array:
    return FLOOR * trace / np.maximum(rows, 1)


class Bound(Evidence):
    """One pass over the data for the value, and one more for the gradient."""

    def __init__(
        self, prior: Prior, source: Source, inducing: Array, known: Sums | None = None
    ) -> None:
        self._basis, self._source = InducingBasis(prior, inducing), source
        self._reader = Reader(self._basis)
        self.sums = sums = known or source.sums(self._reader)
        self._noise = noise = np.maximum(prior.noise, variance_floor(sums.trace, sums.rows))
        self._scaled = np.einsum("gij,g->ij", sums.gram, 1 / noise)
        self._precision = Cholesky.of(self._scaled + np.eye(len(inducing)))
        self._white = self._precision.whiten((sums.moment / noise[:, None]).sum(axis=0)[None])[0]
        self._weights = self._precision.unwhiten(self._white[None].copy())[0]
        power = sums.squares + source.repeats * sums.trace
        without_basis = sums.rows * np.log(2 * np.pi * noise) + power / noise
        self.value = float(self.gains().sum() - without_basis.sum() / 2)

    def gains(self) -> Array:
        """What each inducing state adds to the bound, given those before it."""
        explained = self._source.repeats * self._scaled.diagonal()
        return (self._white**2 + explained) / 2 - self._precision.log_diagonal()

    def trace_term(self) -> float:
        """tr(Λ⁻¹(K − ΦΦᵀ)). For data from the prior, the likelihood is on average at most this far
        above the bound."""
        return self._source.repeats * float(
            np.sum(self.sums.trace / self._noise) - self._scaled.trace()
        )

    def posterior(self) -> Posterior:
        self._reader.forget()
        return self._basis.posterior(self._weights, self._precision, self._noise)

    def gradient(self) -> Array:
        return self._gradient

    @cached_property
    def _gradient(self) -> Array:
        prior, sums, noise, w = self._basis.prior, self.sums, self._noise, self._weights
        repeats = self._source.repeats
        eye = np.eye(len(w))
        covariance = self._precision.inverse()
        kept = repeats * eye - covariance
        misfit = sums.squares - np.einsum(
            "gi,i->g", 2 * sums.moment - np.einsum("gij,j->gi", sums.gram, w), w
        )
        unexplained = repeats * sums.trace - np.einsum("gij,ij->g", sums.gram, kept)
        by_noise = (misfit + unexplained - sums.rows * noise) / (2 * noise**2)
        floored = prior.noise < noise
        by_trace = floored * by_noise * FLOOR / np.maximum(sums.rows, 1) - repeats / (2 * noise)

        shrink = np.ascontiguousarray(self._basis.factor.unwhiten(kept).T)
        gradient = self._source.total(
            partial(gradient_sum, self._reader, w, shrink, noise, by_trace)
        )
        self._reader.forget()
        own = self._basis.own_gradient(repeats * self._scaled - eye + covariance + np.outer(w, w))
        gradient[: len(own)] += own
        gradient[list(prior.form.noise)] += ~floored * by_noise
        return gradient

    def leave_one_out(self) -> LeftOut:
        """At the states held in memory, under the model ΦΦᵀ + Λ that the bound approximates."""
        data, weights, precisions = self._source.local, [], []
        for chunk in chunks(self._basis, data):
            seen = np.isfinite(chunk.X)
            alpha = np.full(seen.shape, np.nan)
            root = np.zeros((*seen.shape, len(self._weights)))
            if seen.any():
                _, features, residual, groups = Rows.of(self._basis, chunk)
                alpha[seen] = (residual - inner(features, self._weights)) / self._noise[groups]
                root[seen] = self._precision.whiten(features) / self._noise[groups, None]
            weights.append(alpha)
            precisions.append(
                np.eye(seen.shape[1]) / self._noise - np.einsum("nak,nbk->nab", root, root)
            )
        return LeftOut.of(data.Z, np.concatenate(weights), np.concatenate(precisions))
