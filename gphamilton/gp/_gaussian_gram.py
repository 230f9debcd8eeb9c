"""A faster way to the field's Gram matrix, for a squared exponential and a constant structure.

That is the default model. Its formula and gradient, written out as loops, pass over the matrix
once each, and take a quarter of the time of the general programs.
"""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import tensorflow as tf
from gpflow.kernels import SquaredExponential

from .._compiled import Compiled
from .._template import thaw
from ..data import Array
from ..kernels._dispatch import active, per_coordinate
from ..structures import Poisson
from . import _gaussian_loops
from ._programs import CovarianceForm


class GaussianGram:
    """Takes θ to the constants that the loops need, and their gradients back to θ."""

    def __init__(self, form: CovarianceForm) -> None:
        self._form = form
        self._forward = Compiled(self._constants, [form.size])

    def fill(self, matrix: Array, theta: Array, states: Array) -> None:
        """Writes the upper triangle."""
        _gaussian_loops.fill(matrix, *self._arguments(theta, states))

    def half_trace_gradient(self, weights: Array, theta: Array, states: Array) -> Array:
        """½ tr(W ∂K/∂θ), for a symmetric W given by its upper triangle."""
        by_constants = _gaussian_loops.pull_back(weights, *self._arguments(theta, states))
        return self._backward(theta, *map(np.asarray, by_constants))[0]

    def _arguments(self, theta: Array, states: Array) -> tuple[Any, ...]:
        variance, bends, slopes, shared = self._forward(theta)
        return states.T.copy(), float(variance), tuple(bends), slopes, shared

    def _constants(self, theta: tf.Tensor) -> list[tf.Tensor]:
        kernel, structure = thaw(self._form.template, theta)
        width = self._form.width
        dims, eye = active(kernel, width), tf.eye(width, dtype=tf.float64)
        lengths = tf.stack(per_coordinate(kernel, "lengthscales", len(dims)))
        bends = tf.math.unsorted_segment_sum(1 / tf.square(lengths), dims, width)
        matrix = tf.transpose(structure._apply(eye, eye))
        slopes = matrix * bends
        shared = tf.matmul(slopes, matrix, transpose_b=True)
        return [tf.reshape(kernel.variance, []), bends, slopes, shared]

    @cached_property
    def _backward(self) -> Compiled:
        def gradient(theta: tf.Tensor, *weights: tf.Tensor) -> tf.Tensor:
            with tf.GradientTape() as tape:
                tape.watch(theta)
                constants = self._constants(theta)
            return tf.convert_to_tensor(tape.gradient(constants, theta, list(weights)))

        return Compiled(gradient, [self._form.size], *(c.shape for c in self._forward.outputs))


@lru_cache(maxsize=256)
def gaussian_gram(form: CovarianceForm) -> GaussianGram | None:
    """None for a form of any other kind."""
    kernel, structure = thaw(form.template, np.ones(form.size))
    holds = type(kernel) is SquaredExponential and not isinstance(structure, Poisson)
    return GaussianGram(form) if holds else None
