"""Traced covariance formulas, shared by all models of the same form.

Parameters and states are arguments and the number of states is left open, so a form is traced
once however many models, data sizes and predictions use it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import tensorflow as tf

from .._template import Template, thaw
from ..data import Array
from ._formulas import ComponentBlocks, covariance_blocks
from ._sites import Kind


@dataclass(frozen=True)
class CovarianceForm:
    """A kernel and a structure without their values, which are the first ``size`` entries of θ."""

    template: Template
    size: int
    width: int


class Program:
    """One tile of a covariance matrix, and its pull-back to θ. ``local`` pairs states with
    themselves only."""

    def __init__(self, form: CovarianceForm, left: Kind, right: Kind, local: bool) -> None:
        self._form, self._left, self._right = form, left, right
        self._inputs = [tf.TensorSpec([form.size], tf.float64)]
        self._inputs += [tf.TensorSpec([None, form.width], tf.float64)] * (1 if local else 2)
        self._forward = _trace(self._blocks, self._inputs)

    def fill(self, out: Array, *inputs: tf.Tensor) -> None:
        """Writes the tile into ``out`` [N, components, M, components], which holds zeros."""
        for (a, b), block in self._forward(*inputs).items():
            out[:, a, :, b] = memoryview(block)

    def pull_back(self, weights: Array, *inputs: tf.Tensor) -> Array:
        """The gradient in θ of the sum of weights × tile."""
        planes = [weights[:, a, :, b] for a, b in self._forward.structured_outputs]
        return self._backward(tf.constant(np.stack(planes)), *inputs).numpy()

    def _blocks(self, theta: tf.Tensor, X: tf.Tensor, Y: tf.Tensor = None) -> ComponentBlocks:
        kernel, structure = thaw(self._form.template, theta)
        return covariance_blocks(kernel, structure, self._left, X, self._right, Y)

    @cached_property
    def _backward(self) -> Any:
        keys = list(self._forward.structured_outputs)

        def gradient(planes: tf.Tensor, theta: tf.Tensor, *states: tf.Tensor) -> tf.Tensor:
            with tf.GradientTape() as tape:
                tape.watch(theta)
                found = self._blocks(theta, *states)
                targets = [_full(found[key], tf.shape(planes)[1:]) for key in keys]
            return tape.gradient(targets, theta, tf.unstack(planes), unconnected_gradients="zero")

        return _trace(gradient, [tf.TensorSpec([len(keys), None, None], tf.float64), *self._inputs])


program = lru_cache(maxsize=256)(Program)


@contextmanager
def in_this_thread() -> Iterator[None]:
    """Runs traced functions in the calling thread, not in TensorFlow's pool.

    A compiled training loss calls the programs from inside that pool, and would wait for ever on
    a machine where the pool has one thread.
    """
    with tf.experimental.function_executor_type("SINGLE_THREADED_EXECUTOR"), tf.device("CPU"):
        yield


def _trace(function: Any, inputs: list[tf.TensorSpec]) -> Any:
    return tf.function(function, autograph=False).get_concrete_function(*inputs)


def _full(block: tf.Tensor, shape: tf.Tensor) -> tf.Tensor:
    if block.shape.as_list() == [None, None]:
        return tf.identity(block)
    return tf.broadcast_to(block, shape)
