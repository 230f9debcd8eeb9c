"""A faster way to the large matrices, for a squared exponential and a constant structure.

That is the default model. Its formulas and gradients, written out as loops, pass over a matrix once
each, where the general programs pass over it many times.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import tensorflow as tf
from gpflow.kernels import SquaredExponential

from ..data import Array
from ..kernels._internal import active, per_coordinate
from ..structures import Canonical, Dissipative, Gradient, Linear
from . import _gaussian_loops as loops
from ._compiled import Compiled
from ._programs import CovarianceForm
from ._template import thaw

_CONSTANT = Canonical, Dissipative, Gradient, Linear


class GaussianProgram:
    """Takes θ to the constants that the loops need, and their gradients back to θ."""

    def __init__(self, form: CovarianceForm) -> None:
        self._form = form
        self._forward = Compiled(self._constants, [form.size])

    def fill_gram(self, matrix: Array, theta: Array, states: Array) -> None:
        """Writes the upper triangle of the fields' Gram matrix."""
        loops.fill_gram(matrix, *self._inputs(matrix, theta, states))

    def fill_cross(self, matrix: Array, theta: Array, fields: Array, values: Array) -> None:
        """Writes the covariance of the fields at some states with the values at others."""
        loops.fill_cross(matrix, *self._inputs(matrix, theta, fields, values))

    def half_trace_gradient(self, weights: Array, theta: Array, states: Array) -> Array:
        """½ tr(W ∂K/∂θ), for a symmetric W given by its upper triangle."""
        return self._pull_back(loops.pull_back_gram, weights, theta, states)

    def cross_gradient(self, weights: Array, theta: Array, fields: Array, values: Array) -> Array:
        """The gradient in θ of the sum of weights × what ``fill_cross`` writes."""
        return self._pull_back(loops.pull_back_cross, weights, theta, fields, values)

    def _pull_back(
        self, loop: Callable[..., None], weights: Array, theta: Array, *states: Array
    ) -> Array:
        gradients = tuple(np.zeros(constant.shape) for constant in self._forward.outputs)
        loop(weights, *self._inputs(weights, theta, *states), gradients)
        return self._backward(theta, *gradients)[0]

    def _inputs(self, matrix: Array, theta: Array, *states: Array) -> tuple[Any, ...]:
        """The states as columns, and the constants. The loops themselves check no bounds."""
        rows = states[0].size
        wanted = rows, len(states[1]) if len(states) > 1 else rows
        if matrix.shape != wanted or any(side.shape[1] != self._form.width for side in states):
            shapes = ", ".join(str(side.shape) for side in states)
            raise ValueError(f"a matrix of shape {matrix.shape} does not suit states of {shapes}")
        variance, bends, slopes, shared = self._forward(theta)
        return *(side.T.copy() for side in states), (variance[0], tuple(bends), slopes, shared)

    def _constants(self, theta: tf.Tensor) -> list[tf.Tensor]:
        kernel, structure = thaw(self._form.template, theta)
        width = self._form.width
        dims, eye = active(kernel, width), tf.eye(width, dtype=tf.float64)
        lengths = tf.stack(per_coordinate(kernel, "lengthscales", len(dims)))
        bends = tf.math.unsorted_segment_sum(1 / tf.square(lengths), dims, width)
        matrix = tf.transpose(structure._apply(eye, eye))
        slopes = matrix * bends
        shared = tf.matmul(slopes, matrix, transpose_b=True)
        return [tf.ones([1], tf.float64) * kernel.variance, bends, slopes, shared]

    @cached_property
    def _backward(self) -> Compiled:
        def gradient(theta: tf.Tensor, *weights: tf.Tensor) -> tf.Tensor:
            with tf.GradientTape() as tape:
                tape.watch(theta)
                constants = self._constants(theta)
            slope = tape.gradient(constants, theta, list(weights), unconnected_gradients="zero")
            return tf.convert_to_tensor(slope)

        return Compiled(gradient, [self._form.size], *(c.shape for c in self._forward.outputs))


@lru_cache(maxsize=256)
def gaussian_program(form: CovarianceForm) -> GaussianProgram | None:
    """None for a form of any other kind."""
    kernel, structure = thaw(form.template, np.ones(form.size))
    holds = type(kernel) is SquaredExponential and type(structure) in _CONSTANT
    return GaussianProgram(form) if holds else None
