"""Covariance formulas as programs, shared by all models of the same spec.

Parameters and states are arguments and the number of states is left open, so a spec is recorded or
traced once however many models, data sizes and predictions use it.
"""

from abc import ABC, abstractmethod
from functools import cached_property, lru_cache

import numpy as np
import tensorflow as tf

from .._elementwise import Operation, Recipe, gradient, is_recorded, values, variables
from .._tf import Compiled, Shape
from ..data import Array
from ..kernels._internal import can_record
from ..structures import Canonical, Dissipative, Gradient, Linear, Structure
from ._formulas import ComponentBlocks, coordinate_blocks, covariance_blocks
from ._sites import Kind
from ._spec import CovarianceSpec


class Program(ABC):
    """One tile of a covariance matrix, and its pull-back to θ.

    The inputs are θ and the states of both sides, or one set that is paired with itself. ``keys``
    are the pairs of components that are not zero.
    """

    keys: list[tuple[int, int]]

    @abstractmethod
    def planes(self, *inputs: Array) -> list[Array]:
        """The tile for each of ``keys``, or something that broadcasts to it."""

    @abstractmethod
    def pull_back_planes(self, weights: list[Array], *inputs: Array) -> Array:
        """The gradient in θ, from the weights of each of ``planes``."""

    def fill(self, out: Array, *inputs: Array) -> None:
        """Writes the tile into ``out`` [N, components, M, components]."""
        if len(self.keys) < out.shape[1] * out.shape[3]:
            out[...] = 0.0
        for (a, b), block in zip(self.keys, self.planes(*inputs), strict=True):
            out[:, a, :, b] = block

    def pull_back(self, weights: Array, *inputs: Array) -> Array:
        """The gradient in θ of the sum of weights × tile."""
        return self.pull_back_planes([weights[:, a, :, b] for a, b in self.keys], *inputs)


class RecordedProgram(Program):
    """A program for our own kernels and a constant S."""

    def __init__(self, spec: CovarianceSpec, left: Kind, right: Kind, local: bool) -> None:
        kernel, structure = spec.parts()
        x, y = (list(variables(side, spec.inputs)) for side in (Operation.LEFT, Operation.RIGHT))
        blocks = coordinate_blocks(kernel, structure, left, y if local else x, right, y, spec.width)
        self.keys = sorted(blocks)
        self._spec = spec
        self._local = local
        self.recipe = Recipe.of([blocks[key] for key in self.keys])

    def planes(self, *inputs: Array) -> list[Array]:
        found = values(self.recipe, *self._arguments(*inputs))
        return list(found.transpose(0, 2, 1) if self._local else found)

    def pull_back_planes(self, weights: list[Array], *inputs: Array) -> Array:
        theta, left, right, origin = self._arguments(*inputs)
        stacked = np.array(weights, float).reshape(len(self.keys), len(left), right.shape[1])
        return gradient(self.recipe, theta, left, right, origin, stacked)

    def _arguments(self, theta: Array, *states: Array) -> list[Array]:
        """Writable copies, for which the loops are compiled. Those check no bounds."""
        if len(theta) != self._spec.size or any(s.shape[1] != self._spec.inputs for s in states):
            raise ValueError("the parameters or the states do not suit the spec")
        origin = states[0][0] if len(states[0]) else np.zeros(self._spec.inputs)
        left = origin[None] if self._local else states[0]
        return [np.array(array, float, order="C") for array in (theta, left, states[-1].T, origin)]


class TracedProgram(Program):
    """A program for any template, by TensorFlow. If ``local``, the states are paired with
    themselves."""

    def __init__(self, spec: CovarianceSpec, left: Kind, right: Kind, local: bool) -> None:
        self._spec, self._left, self._right = spec, left, right
        self._shapes: list[Shape] = [[spec.size], *[(None, spec.inputs)] * (1 if local else 2)]
        self._forward = Compiled(self._blocks, *self._shapes)
        self.keys = sorted(self._forward.outputs)

    def planes(self, *inputs: Array) -> list[Array]:
        return self._forward(*inputs)

    def pull_back_planes(self, weights: list[Array], *inputs: Array) -> Array:
        if not self.keys:  # a constant has no field
            return np.zeros(self._spec.size)
        return self._backward(*inputs, *weights)[0]

    def _blocks(self, theta: tf.Tensor, X: tf.Tensor, Y: tf.Tensor = None) -> ComponentBlocks:
        kernel, structure = self._spec.parts(theta)
        return covariance_blocks(kernel, structure, self._left, X, self._right, Y, self._spec.width)

    @cached_property
    def _backward(self) -> Compiled:
        def gradient(*tensors: tf.Tensor) -> tf.Tensor:
            inputs = tensors[: len(self._shapes)]
            planes = list(tensors[len(self._shapes) :])
            with tf.GradientTape() as tape:
                tape.watch(inputs[0])
                found = self._blocks(*inputs)
                targets = [_full(found[key], tf.shape(planes[0])) for key in self.keys]
            slope = tape.gradient(targets, inputs[0], planes, unconnected_gradients="zero")
            return tf.convert_to_tensor(slope)

        return Compiled(gradient, *self._shapes, *[(None, None)] * len(self.keys))


@lru_cache(maxsize=256)
def program(spec: CovarianceSpec, left: Kind, right: Kind, local: bool) -> Program:
    return (RecordedProgram if can_be_recorded(spec) else TracedProgram)(spec, left, right, local)


@lru_cache(maxsize=256)
def can_be_recorded(spec: CovarianceSpec) -> bool:
    kernel, structure = spec.parts()
    return is_constant(structure) and can_record(kernel)


def is_constant(structure: Structure) -> bool:
    """Whether S is the same at every state, and can be recorded. It was thawed with expressions."""
    if type(structure) is Dissipative:
        return is_recorded(structure.damping)
    return type(structure) in (Canonical, Gradient, Linear)


def _full(block: tf.Tensor, shape: tf.Tensor) -> tf.Tensor:
    if block.shape == tf.TensorShape([None, None]):
        return tf.identity(block)
    return tf.broadcast_to(block, shape)
