"""The collapsed variational bound on the log marginal likelihood, and its gradient."""

from functools import cached_property, partial

import numpy as np

from ...data import Array, FieldData, measurements, rows_of
from ...fitting import Evidence
from ...linalg import Cholesky, inner
from ...posterior import InducingBasis, LeftOut, Posterior
from ...prior import FlooredNoise, Measured, Prior
from ._sources import Source
from ._sums import Reader, Rows, Shares, Sums, chunks, gradient_sum
from ._sums import sums as row_sums


class Bound(Evidence):
    """One pass over the data for the value, and one more for the gradient. Known errors add a
    short pass before the first, for the floor, and a whole one for the gradient in the noise."""

    def __init__(
        self, prior: Prior, source: Source, inducing: Array, known: Sums | None = None
    ) -> None:
        prior = source.levelled(prior)
        self._basis, self._source = InducingBasis(prior, inducing), source
        self._reader, self._shares, spread = Reader(self._basis), None, 0.0
        if (errors := source.known_errors(prior.spec)) is None:
            self.sums = sums = known or source.sums(self._reader)
            self._floored = FlooredNoise.of_totals(prior, sums.trace, sums.rows)
            least = self._floored.variance
        else:
            self._floored = source.noise(prior)
            fitted = self._floored.variance
            least = fitted + errors.least
            self._shares = Shares(fitted, least)
            self.sums = sums = source.total(partial(row_sums, self._reader, shares=self._shares))
            spread = np.sum(np.log((fitted[errors.groups] + errors.rows) / least[errors.groups]))
        self._noise = noise = np.where(sums.rows > 0, least, 1.0)
        self._scaled = np.einsum("gij,g->ij", sums.gram, 1 / noise)
        self._precision = Cholesky.of(self._scaled + np.eye(len(inducing)))
        self._white = self._precision.whiten((sums.moment / noise[:, None]).sum(axis=0)[None])[0]
        self._weights = self._precision.unwhiten(self._white[None].copy())[0]
        power = sums.squares + source.repeats * sums.trace
        without_basis = sums.rows * np.log(2 * np.pi * noise) + power / noise
        self.value = float(self.gains().sum() - (without_basis.sum() + spread) / 2)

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
        return self._basis.posterior(self._weights, self._precision, self._floored.of_field)

    def gradient(self) -> Array:
        return self._gradient

    @cached_property
    def _gradient(self) -> Array:
        sums, noise, w = self.sums, self._noise, self._weights
        if self._shares is not None:
            sums = self._source.total(partial(row_sums, self._reader, shares=self._shares, power=2))
        repeats = self._source.repeats
        eye = np.eye(len(w))
        covariance = self._precision.inverse()
        kept = repeats * eye - covariance
        misfit = sums.squares - np.einsum(
            "gi,i->g", 2 * sums.moment - np.einsum("gij,j->gi", sums.gram, w), w
        )
        unexplained = repeats * sums.trace - np.einsum("gij,ij->g", sums.gram, kept)
        by_noise = (misfit + unexplained - sums.rows * noise) / (2 * noise**2)
        gradient, through_floor = self._floored.pull_back(by_noise)

        shrink = np.ascontiguousarray(self._basis.factor.unwhiten(kept).T)
        parts = w, shrink, self._floored.variance, through_floor, repeats
        gradient += self._source.total(partial(gradient_sum, self._reader, *parts))
        self._reader.forget()
        own = self._basis.own_gradient(repeats * self._scaled - eye + covariance + np.outer(w, w))
        gradient[: len(own)] += own
        return gradient

    def leave_one_out(self) -> LeftOut:
        """The leave-one-out errors at the states held in memory, under the model ΦΦᵀ + Λ that the
        bound approximates."""
        level, data = self._source.split
        shape = measurements(data).shape
        alpha, precisions = np.full(shape, np.nan), np.zeros((*shape, shape[1]))
        of_noise, of_roots = 0.0, np.zeros(len(self._weights))  # sums over the energies
        end = 0
        for chunk in chunks(self._basis, data):
            own = slice(end, end + len(chunk.Z))
            alpha[own], inverse_noise, root = self._left_out_terms(chunk)
            precisions[own], end = _blocks(inverse_noise, root), own.stop
            of_noise += inverse_noise[:, -1].sum()
            of_roots += root[:, -1].sum(axis=0)
        if level is not None and of_noise:  # as in ``LeftOut.exact``
            _, inverse_noise, root = self._left_out_terms(rows_of(data, np.array([level.row])))
            inverse_noise[0, -1], root[0, -1] = of_noise, -of_roots
            precisions[level.row] = _blocks(inverse_noise, root)[0]
            alpha[level.row, -1] = -np.nansum(alpha[:, -1])
        return LeftOut.of(data.Z, alpha, precisions)

    def _left_out_terms(self, chunk: FieldData) -> tuple[Array, ...]:
        """As tables: α, the diagonal of Λ⁻¹, and the rows of R in A⁻¹ = Λ⁻¹ − R Rᵀ."""
        measured, shape = Measured.of(chunk), measurements(chunk).shape
        noise = self._floored.rows(measured)
        alpha, root = np.zeros(len(noise)), np.zeros((*shape, len(self._weights)))
        if len(noise):
            _, features, residual, _ = Rows.of(self._basis, measured)
            alpha = (residual - inner(features, self._weights)) / noise
            root[measured.states, measured.columns] = (
                self._precision.whiten(features) / noise[:, None]
            )
        return measured.table(alpha, shape), measured.table(1 / noise, shape, 0.0), root


def _blocks(diagonal: Array, root: Array) -> Array:
    return diagonal[:, :, None] * np.eye(diagonal.shape[1]) - np.einsum("nak,nbk->nab", root, root)
