"""The exact log marginal likelihood and its gradient.

log p(x) = −½ rᵀA⁻¹r − ½ log|A| − (M/2) log 2π,    A = K_X(Z, Z) + σ²I,    r = x − S∇m(Z)
∂ log p / ∂θ = −½ tr((A⁻¹ − ααᵀ) ∂A/∂θ) + αᵀ ∂(S∇m)/∂θ,    α = A⁻¹r
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
import tensorflow as tf

from .._template import thaw
from ..data import Array, FieldData
from ..errors import FactorizationError
from ..linalg import Cholesky, Spare, gaussian_log_density, subtract_outer
from ._formulas import covariance_tensor
from ._noise import FLOOR, Noise, noise_groups
from ._posterior import Posterior
from ._prior import Form, Prior
from ._sites import Kind, Sites


class Evidence(Protocol):
    """A log marginal likelihood at one θ. The gradient is computed only if it is asked for."""

    value: float

    def gradient(self) -> Array: ...


class LapackEvidence:
    """The tuned path: one matrix, factorised and then inverted in place.

    The matrix is taken from ``spare`` if it has one, and left there once the gradient is known.
    """

    def __init__(self, prior: Prior, data: FieldData, spare: Spare | None = None) -> None:
        sites, self._spare = Sites.observed(data), spare or Spare()
        matrix = prior.covariance.gram(sites, self._spare.take(sites.size))
        self._noise = Noise.of(prior.noise, sites, matrix.diagonal())
        matrix[np.diag_indices_from(matrix)] += self._noise.rows
        residual = sites.flatten(data.X - prior.mean(sites))
        self.factor = factor = Cholesky.of(matrix)
        # Valid until ``gradient`` overwrites the factor.
        self.posterior = Posterior(
            prior, sites, factor, factor.solve(residual), self._noise.variance
        )
        self.value = gaussian_log_density(factor, residual, self.posterior.weights)
        self._gradient: Array | None = None

    def gradient(self) -> Array:
        if self._gradient is None:
            prior, sites, alpha = self.posterior.prior, self.posterior.basis, self.posterior.weights
            weights = subtract_outer(self.factor.into_inverse(), alpha)
            by_noise, by_diagonal = self._noise.pull_back(weights.diagonal())
            weights[np.diag_indices_from(weights)] += by_diagonal
            by_covariance = prior.covariance.half_trace_gradient(sites, weights)
            self._gradient = prior.mean_gradient(sites, sites.unflatten(alpha))
            self._gradient[: len(by_covariance)] -= by_covariance
            self._gradient[list(prior.form.noise)] -= by_noise / 2
            del self.posterior, self.factor
            self._spare.keep(weights)
        return self._gradient


def tensorflow_log_density(form: Form, theta: tf.Tensor, data: FieldData) -> tf.Tensor:
    """The same number in TensorFlow operations alone: the reference, and the path on a GPU."""
    kernel, structure = thaw(form.covariance.template, theta)
    Z, sites = tf.constant(data.Z), Sites.observed(data)
    rows = np.flatnonzero(~np.isnan(data.X))
    gram = covariance_tensor(kernel, structure, Kind.FIELD, Z, Kind.FIELD, Z)
    gram = tf.reshape(gram, [data.X.size, data.X.size])
    if sites.keep is not None:
        gram = tf.gather(tf.gather(gram, rows), rows, axis=1)
    groups, diagonal = noise_groups(sites, len(form.noise)), tf.linalg.diag_part(gram)
    floor = FLOOR * tf.math.unsorted_segment_mean(diagonal, groups, len(form.noise))
    noise = tf.maximum(tf.gather(theta, form.noise), floor)
    factor = tf.linalg.cholesky(tf.linalg.set_diag(gram, diagonal + tf.gather(noise, groups)))
    residual = np.nan_to_num(data.X) - form.mean_tensor(theta, Kind.FIELD, Z)
    white = tf.linalg.triangular_solve(factor, tf.gather(tf.reshape(residual, [-1, 1]), rows))
    log_determinant = 2 * tf.reduce_sum(tf.math.log(tf.linalg.diag_part(factor)))
    return -0.5 * (tf.reduce_sum(white**2) + log_determinant + len(rows) * np.log(2 * np.pi))


class TensorFlowEvidence:
    def __init__(self, prior: Prior, data: FieldData) -> None:
        value, self._gradient = _compiled(prior.form, data)(tf.constant(prior.theta))
        self.value = float(value)
        if not np.isfinite(self.value):
            raise FactorizationError("the covariance matrix is not positive definite")

    def gradient(self) -> Array:
        return self._gradient.numpy()


@lru_cache(maxsize=2)
def _compiled(form: Form, data: FieldData) -> Callable[[tf.Tensor], Any]:
    def value_and_gradient(theta: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        with tf.GradientTape() as tape:
            tape.watch(theta)
            value = tensorflow_log_density(form, theta, data)
        return value, tf.convert_to_tensor(tape.gradient(value, theta))

    return tf.function(value_and_gradient, autograph=False)


def as_operation(evaluate: Callable[[Array], Evidence], theta: tf.Tensor) -> tf.Tensor:
    """``evaluate`` as one differentiable TensorFlow operation.

    A failed factorisation raises when run eagerly. In a compiled function it gives −∞, which
    samplers reject and line searches back away from.
    """

    def both(values: Array) -> tuple[Any, Array]:
        try:
            evidence = evaluate(values)
            return np.float64(evidence.value), evidence.gradient()
        except FactorizationError:
            return np.float64(-np.inf), np.zeros_like(values)

    @tf.custom_gradient
    def operation(theta: tf.Tensor) -> tuple[tf.Tensor, Callable[[tf.Tensor], tf.Tensor]]:
        if tf.executing_eagerly():
            evidence = evaluate(theta.numpy())
            value, gradient = tf.constant(evidence.value, tf.float64), evidence.gradient
        else:
            value, slope = tf.numpy_function(both, [theta], [tf.float64, tf.float64])
            value, gradient = tf.reshape(value, []), lambda: tf.reshape(slope, theta.shape)
        return value, lambda upstream: upstream * _first_order_only(theta, gradient)

    return operation(theta)


def _first_order_only(theta: tf.Tensor, gradient: Callable[[], Any]) -> tf.Tensor:
    """The gradient; differentiating it again is an error, where it would silently give zero."""
    advice = 'second derivatives of the likelihood need backend="tensorflow"'
    return gradient() + 0.0 * tf.raw_ops.PreventGradient(input=theta, message=advice)
