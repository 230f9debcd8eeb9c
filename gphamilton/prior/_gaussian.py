"""A faster way to the large matrices, for a squared exponential and a constant structure.

That is the default model. Its formulas and gradients, written out as loops, pass over a matrix once
each, where the general programs pass over it many times.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from gpflow.kernels import SquaredExponential

from .._elementwise import Operation, Recipe, gradient, values, variables
from ..data import Array
from ..kernels._internal import active, per_coordinate
from . import _gaussian_loops as loops
from ._programs import CovarianceForm, can_be_recorded
from ._template import thaw


class GaussianProgram:
    """Takes θ to the constants that the loops need, and their gradients back to θ."""

    def __init__(self, form: CovarianceForm) -> None:
        self._form = form
        constants = _constants(form)
        self._shapes = [constant.shape for constant in constants]
        self._recipe = Recipe.of(np.concatenate([constant.ravel() for constant in constants]))
        self._nowhere = np.zeros((1, form.width)), np.zeros((form.width, 1)), np.zeros(form.width)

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
        gradients = tuple(map(np.zeros, self._shapes))
        loop(weights, *self._inputs(weights, theta, *states), gradients)
        flat = np.concatenate([own.ravel() for own in gradients])[:, None, None].copy()
        return gradient(self._recipe, np.array(theta, float), *self._nowhere, flat)

    def _inputs(self, matrix: Array, theta: Array, *states: Array) -> tuple[Any, ...]:
        """The states as columns, and the constants. The loops themselves check no bounds."""
        rows = states[0].size
        wanted = rows, len(states[1]) if len(states) > 1 else rows
        is_wide = all(side.shape[1] == self._form.width for side in states)
        if matrix.shape != wanted or not is_wide or len(theta) != self._form.size:
            shapes = ", ".join(str(side.shape) for side in states)
            raise ValueError(f"a matrix of shape {matrix.shape} does not suit states of {shapes}")
        flat = values(self._recipe, np.array(theta, float), *self._nowhere).ravel()
        parts = np.split(flat, np.cumsum([np.prod(shape) for shape in self._shapes[:-1]]))
        variance, bends, slopes, shared = map(np.reshape, parts, self._shapes)
        return *(side.T.copy() for side in states), (variance[0], tuple(bends), slopes, shared)


def _constants(form: CovarianceForm) -> list[Array]:
    """As arrays of expressions."""
    kernel, structure = thaw(form.template, variables(Operation.THETA, form.size))
    dims = active(kernel, form.width)
    bends = np.zeros(form.width, object)
    matrix = np.zeros((form.width, form.width), object)
    for i, length in zip(dims, per_coordinate(kernel, "lengthscales", len(dims)), strict=True):
        bends[i] += 1 / (length * length)
    for place, entry in structure._entries(list(bends)).items():
        matrix[place] = entry
    slopes = matrix * bends
    return [np.ravel(kernel.variance), bends, slopes, slopes @ matrix.T]


@lru_cache(maxsize=256)
def gaussian_program(form: CovarianceForm) -> GaussianProgram | None:
    """None for a form of any other kind."""
    kernel, _ = thaw(form.template, variables(Operation.THETA, form.size))
    holds = type(kernel) is SquaredExponential and can_be_recorded(form)
    return GaussianProgram(form) if holds else None
