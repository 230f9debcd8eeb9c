"""The exact log marginal likelihood and its gradient.

log p(x) = −½ rᵀA⁻¹r − ½ log|A| − (M/2) log 2π,    A = K_X(Z, Z) + σ²I,    r = x − S∇m(Z)
∂ log p / ∂θ = −½ tr((A⁻¹ − ααᵀ) ∂A/∂θ) + αᵀ ∂(S∇m)/∂θ,    α = A⁻¹r
"""

from functools import cached_property, lru_cache

import numpy as np
import tensorflow as tf

from ...data import Array, FieldData
from ...errors import FactorizationError
from ...fitting import Evidence
from ...linalg import Cholesky, MatrixBuffer, gaussian_log_density, subtract_outer
from ...posterior import LeftOut, Posterior
from ...prior import (
    FLOOR,
    Compiled,
    FlooredNoise,
    Kind,
    Prior,
    PriorForm,
    Sites,
    covariance_tensor,
    gram_of,
    noise_groups,
    thaw,
)


class LapackEvidence(Evidence):
    """The tuned path: each independent block of A is factorised and then inverted in place.

    A matrix is taken from ``buffer`` if it has one, and left there once the gradient is known.
    The gradient, the posterior and the residuals each use the factors up; the next makes others.
    """

    def __init__(self, prior: Prior, data: FieldData, buffer: MatrixBuffer | None = None) -> None:
        self._prior, self._sites = prior, Sites.observed(data)
        self._gram = gram_of(prior.covariance, self._sites)
        self._buffer = buffer or MatrixBuffer()
        self._residual = self._sites.flatten(data.X - prior.mean(self._sites))
        self._factors = self._factorise()
        self._alpha, self.value = np.empty(self._sites.size), 0.0
        for factor, rows in zip(self._factors, self._gram.rows, strict=True):
            self._alpha[rows] = factor.solve(self._residual[rows])
            self.value += gaussian_log_density(factor, self._residual[rows], self._alpha[rows])
        self._gradient: Array | None = None

    @property
    def nbytes(self) -> int:
        return sum(factor.lower.nbytes for factor in self._factors)

    def gradient(self) -> Array:
        if self._gradient is None:
            prior, sites, alpha = self._prior, self._sites, self._alpha
            weights = [
                subtract_outer(factor.into_inverse(), alpha[rows])
                for factor, rows in zip(self._take(), self._gram.rows, strict=True)
            ]
            by_noise, by_diagonal = self._noise.pull_back(self._diagonal(weights))
            self._add_to_diagonal(weights, by_diagonal)
            by_covariance = self._gram.half_trace_gradient(weights)
            gradient = prior.mean_gradient(sites, sites.unflatten(alpha))
            gradient[: len(by_covariance)] -= by_covariance
            gradient[list(prior.form.noise)] -= by_noise / 2
            self._gradient = gradient
            if len(weights) == 1:
                self._buffer.keep(weights[0])
        return self._gradient

    def posterior(self) -> Posterior:
        factor = Cholesky.joined(self._take(), self._gram.rows)
        return Posterior(self._prior, self._sites, factor, self._alpha, self._noise.variance)

    def leave_one_out(self) -> LeftOut:
        factor = Cholesky.joined(self._take(), self._gram.rows)
        return LeftOut.exact(self._sites, self._alpha, factor.into_inverse())

    def _take(self) -> list[Cholesky]:
        held, self._factors = self._factors, []
        return held or self._factorise()

    def _factorise(self) -> list[Cholesky]:
        blocks = self._gram.blocks(self._buffer)
        self._noise = FlooredNoise.of(self._prior.noise, self._sites, self._diagonal(blocks))
        self._add_to_diagonal(blocks, self._noise.rows)
        return [Cholesky.of(block) for block in blocks]

    def _diagonal(self, blocks: list[Array]) -> Array:
        diagonal = np.empty(self._sites.size)
        for block, rows in zip(blocks, self._gram.rows, strict=True):
            diagonal[rows] = block.diagonal()
        return diagonal

    def _add_to_diagonal(self, blocks: list[Array], values: Array) -> None:
        for block, rows in zip(blocks, self._gram.rows, strict=True):
            np.einsum("ii->i", block)[:] += values[rows]


def tensorflow_log_density(form: PriorForm, theta: tf.Tensor, data: FieldData) -> tf.Tensor:
    """The same number in TensorFlow operations alone: the reference, and the path on a GPU."""
    kernel, structure = thaw(form.covariance.template, theta)
    Z, sites = tf.constant(data.Z), Sites.observed(data)
    rows = np.flatnonzero(~np.isnan(data.X))
    gram = covariance_tensor(kernel, structure, Kind.FIELD, Z, Kind.FIELD, Z)
    gram = tf.reshape(gram, [data.X.size, data.X.size])
    if sites.keep is not None:
        gram = tf.gather(tf.gather(gram, rows), rows, axis=1)
    groups = noise_groups(sites, len(form.noise))
    diagonal = tf.linalg.diag_part(gram)
    floor = FLOOR * tf.math.unsorted_segment_mean(diagonal, groups, len(form.noise))
    noise = tf.maximum(tf.gather(theta, form.noise), floor)
    factor = tf.linalg.cholesky(tf.linalg.set_diag(gram, diagonal + tf.gather(noise, groups)))
    residual = np.nan_to_num(data.X) - form.mean_tensor(theta, Kind.FIELD, Z)
    white = tf.linalg.triangular_solve(factor, tf.gather(tf.reshape(residual, [-1, 1]), rows))
    log_determinant = 2 * tf.reduce_sum(tf.math.log(tf.linalg.diag_part(factor)))
    return -0.5 * (tf.reduce_sum(white**2) + log_determinant + len(rows) * np.log(2 * np.pi))


class TensorFlowEvidence(Evidence):
    """The value and the gradient by TensorFlow, when first asked for. Predictions use LAPACK."""

    def __init__(self, prior: Prior, data: FieldData) -> None:
        self._prior, self._data = prior, data

    @cached_property
    def value(self) -> float:  # type: ignore[override]
        if not np.isfinite(value := float(self._both[0])):
            raise FactorizationError("the covariance matrix is not positive definite")
        return value

    def gradient(self) -> Array:
        return self._both[1]

    def posterior(self) -> Posterior:
        return LapackEvidence(self._prior, self._data).posterior()

    def leave_one_out(self) -> LeftOut:
        return LapackEvidence(self._prior, self._data).leave_one_out()

    @cached_property
    def _both(self) -> list[Array]:
        return _compiled(self._prior.form, self._data, len(self._prior.theta))(self._prior.theta)


@lru_cache(maxsize=2)
def _compiled(form: PriorForm, data: FieldData, size: int) -> Compiled:
    def value_and_gradient(theta: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        with tf.GradientTape() as tape:
            tape.watch(theta)
            value = tensorflow_log_density(form, theta, data)
        return value, tf.convert_to_tensor(tape.gradient(value, theta))

    return Compiled(value_and_gradient, [size], may_use_gpu=True)
