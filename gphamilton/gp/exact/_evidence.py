"""The exact log marginal likelihood and its gradient.

log p(y) = −½ rᵀA⁻¹r − ½ log|A| − (M/2) log 2π,    A = K + Λ,    r = y − m
∂ log p / ∂θ = −½ tr((A⁻¹ − ααᵀ) ∂A/∂θ) + αᵀ ∂m/∂θ,    α = A⁻¹r

y holds the measured fields and energies, m and K are their prior mean and covariance, and the
diagonal Λ is their noise. Directions in which both K and y are zero by construction, as a
molecule's net force is, say nothing of the noise: their share of the density is taken out.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import tensorflow as tf

from ..._tf import Compiled
from ...data import Array, FieldData
from ...errors import FactorizationError
from ...fitting import Evidence
from ...linalg import Cholesky, MatrixBuffer, gaussian_log_density, subtract_outer
from ...posterior import LeftOut, Posterior
from ...prior import (
    FLOOR,
    FlooredNoise,
    Level,
    Measured,
    Prior,
    PriorSpec,
    PriorTensors,
    gram_of,
    kept,
    least_known,
    split_level,
)


@dataclass(frozen=True, eq=False)
class ExactRows:
    """The ``data`` as their ``level`` and the ``measured`` rows of everything else, among whose
    fields so many directions are ``empty``."""

    data: FieldData
    level: Level | None
    measured: Measured
    empty: int = 0

    @classmethod
    def of(cls, data: FieldData, empty: int = 0) -> "ExactRows":
        level, rest = split_level(data)
        return cls(data, level, Measured.of(rest), empty)


class LapackEvidence(Evidence):
    """The tuned path: each independent block of A is factorised and then inverted in place.

    A matrix is taken from ``buffer`` if it has one, and left there once the gradient is known.
    The gradient, the posterior and the residuals each use the factors up; the next makes others.
    """

    def __init__(self, prior: Prior, rows: ExactRows, buffer: MatrixBuffer | None = None) -> None:
        self._prior, self._rows = replace(prior, level=rows.level), rows
        self._measured = measured = rows.measured
        self._gram = gram_of(self._prior.covariance, measured.basis)
        self._buffer = buffer or MatrixBuffer()
        residual = measured.values - self._prior.row_means(measured.basis)
        self._factors = self._factorise()
        self._alpha, self.value = np.empty(len(residual)), 0.0
        for factor, own in zip(self._factors, self._gram.rows, strict=True):
            self._alpha[own] = factor.solve(residual[own])
            self.value += gaussian_log_density(factor, residual[own], self._alpha[own])
        if rows.empty:
            self.value += rows.empty / 2 * np.log(2 * np.pi * self._noise.variance[0])
        self._gradient: Array | None = None

    @property
    def nbytes(self) -> int:
        return sum(factor.lower.nbytes for factor in self._factors)

    def gradient(self) -> Array:
        if self._gradient is None:
            prior, measured, alpha = self._prior, self._measured, self._alpha
            weights = [
                subtract_outer(factor.into_inverse(), alpha[rows])
                for factor, rows in zip(self._take(), self._gram.rows, strict=True)
            ]
            groups = prior.spec.noise_groups(measured.columns)
            by_variance = np.bincount(groups, self._diagonal(weights), len(prior.noise))
            if self._rows.empty:
                by_variance[0] -= self._rows.empty / self._noise.variance[0]
            by_noise, through_floor = self._noise.pull_back(by_variance)
            self._add_to_diagonal(weights, through_floor[groups])
            by_covariance = self._gram.half_trace_gradient(weights)
            gradient = prior.mean_gradient(measured.basis, alpha) - by_noise / 2
            gradient[: len(by_covariance)] -= by_covariance
            self._gradient = gradient
            if len(weights) == 1:
                self._buffer.keep(weights[0])
        return self._gradient

    def posterior(self) -> Posterior:
        factor = Cholesky.joined(self._take(), self._gram.rows)
        basis = self._measured.basis
        return Posterior(self._prior, basis, factor, self._alpha, self._noise.of_field)

    def leave_one_out(self) -> LeftOut:
        return self._left_out

    @cached_property
    def _left_out(self) -> LeftOut:
        inverse = Cholesky.joined(self._take(), self._gram.rows).into_inverse()
        rows = self._rows
        return LeftOut.exact(rows.data, rows.level, rows.measured, self._alpha, inverse)

    def _take(self) -> list[Cholesky]:
        held, self._factors = self._factors, []
        return held or self._factorise()

    def _factorise(self) -> list[Cholesky]:
        blocks = self._gram.blocks(self._buffer)
        self._noise = FlooredNoise.of(self._prior, self._measured, self._diagonal(blocks))
        self._add_to_diagonal(blocks, self._noise.rows(self._measured))
        return [Cholesky.of(block) for block in blocks]

    def _diagonal(self, blocks: list[Array]) -> Array:
        diagonal = np.empty(len(self._measured.values))
        for block, rows in zip(blocks, self._gram.rows, strict=True):
            diagonal[rows] = block.diagonal()
        return diagonal

    def _add_to_diagonal(self, blocks: list[Array], values: Array) -> None:
        for block, rows in zip(blocks, self._gram.rows, strict=True):
            np.einsum("ii->i", block)[:] += values[rows]


def tensorflow_log_density(spec: PriorSpec, theta: tf.Tensor, rows: ExactRows) -> tf.Tensor:
    """The same number in TensorFlow operations alone: the reference, and the path on a GPU."""
    prior, measured = PriorTensors(spec, theta, rows.level), rows.measured
    basis, blocks, means = measured.basis, [], []
    for sites in basis.parts:
        X = tf.constant(sites.states)
        block = tf.reshape(prior.with_basis(sites.kind, X, basis), [-1, basis.size])
        blocks.append(kept(block, sites, 0))
        means.append(kept(tf.reshape(prior.mean(sites.kind, X), [-1]), sites, 0))
    gram, groups = tf.concat(blocks, axis=0), spec.noise_groups(measured.columns)
    diagonal = tf.linalg.diag_part(gram)
    floor = FLOOR * tf.math.unsorted_segment_mean(diagonal, groups, len(spec.noise))
    noise = tf.maximum(tf.gather(theta, spec.noise), floor - least_known(spec, measured))
    if spec.has_energies:
        noise = tf.concat([noise[:-1], [prior.energy_noise]], axis=0)
    diagonal += tf.gather(noise, groups) + measured.known
    factor = tf.linalg.cholesky(tf.linalg.set_diag(gram, diagonal))
    white = tf.linalg.triangular_solve(factor, (measured.values - tf.concat(means, 0))[:, None])
    log_determinant = 2 * tf.reduce_sum(tf.math.log(tf.linalg.diag_part(factor)))
    if rows.empty:
        log_determinant -= rows.empty * tf.math.log(2 * np.pi * noise[0])
    return -0.5 * (tf.reduce_sum(white**2) + log_determinant + basis.size * np.log(2 * np.pi))


class TensorFlowEvidence(Evidence):
    """The value and the gradient by TensorFlow, when first asked for. Predictions use LAPACK."""

    def __init__(self, prior: Prior, rows: ExactRows) -> None:
        self._prior, self._rows = prior, rows

    @cached_property
    def value(self) -> float:  # type: ignore[override]
        if not np.isfinite(value := float(self._both[0])):
            raise FactorizationError("the covariance matrix is not positive definite")
        return value

    def gradient(self) -> Array:
        return self._both[1]

    def posterior(self) -> Posterior:
        return LapackEvidence(self._prior, self._rows).posterior()

    def leave_one_out(self) -> LeftOut:
        return LapackEvidence(self._prior, self._rows).leave_one_out()

    @cached_property
    def _both(self) -> list[Array]:
        return _compiled(self._prior.spec, self._rows, len(self._prior.theta))(self._prior.theta)


@lru_cache(maxsize=2)
def _compiled(spec: PriorSpec, rows: ExactRows, size: int) -> Compiled:
    def value_and_gradient(theta: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        with tf.GradientTape() as tape:
            tape.watch(theta)
            value = tensorflow_log_density(spec, theta, rows)
        return value, tf.convert_to_tensor(tape.gradient(value, theta))

    return Compiled(value_and_gradient, [size], may_use_gpu=True)
