"""What the dense loops need of each state alone: its features, their slopes, and S there."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ..._elementwise import Recipe, gradient, scalars, values
from ..._tf import Compiled, Shape
from ...data import Array
from ...kernels._internal import (
    RADIAL,
    active,
    can_record,
    features_of,
    is_shared,
    per_coordinate,
    radial_class,
    slopes_of,
)
from ...structures import entries_of
from .._programs import is_constant
from .._spec import CovarianceSpec
from ._loops import GroupLayout

_MOST_KEPT = 1000  # states


class Features(NamedTuple):
    """A first axis of length one holds for all the states."""

    constants: Array  # a variance for each function, α, and the lengthscales
    values: Array  # [N, features], group after group
    slopes: Array  # [N, entries]: those of ∂φ/∂z that are not zero
    matrix: Array  # [N, keys]: the entries of S


class FeatureMap(ABC):
    """The features of one term. ``keys`` [·, 2] has the row and the column of each entry of S, and
    ``scales`` says which lengthscale each feature has."""

    family: int
    layout: GroupLayout
    keys: Array
    scales: Array

    @abstractmethod
    def at(
        self, theta: Array, states: Array, has_slopes: bool, wide: bool
    ) -> tuple[Features, Array]:
        """The features, and a table whose first two rows are the feature and the coordinate of
        each slope, in the order of the features.

        For a gradient they must be ``wide`` enough to hold slopes that are zero only at this θ.
        """

    @abstractmethod
    def pull_back(self, theta: Array, states: Array, entries: Array, by: Features) -> Array:
        """The gradient in θ, from that in the features."""


def layout_of(counts: Sequence[int], orders: Sequence[Array]) -> GroupLayout:
    """The layout of functions with so many groups, and these orders [·, F] of their features."""
    sizes = np.repeat([each.shape[1] for each in orders], counts)
    starts = (np.cumsum([0, *each]) for each in (counts, sizes, [each.size for each in orders]))
    numbers = np.array(list(map(len, orders)))
    flat = np.concatenate([each.ravel() for each in orders])
    return GroupLayout(*(each.astype(np.uint32) for each in (*starts, numbers, flat)))


class _OneFunction(FeatureMap):
    """The features of a radial kernel, or of ``Shared`` with a radial base."""

    def __init__(self, spec: CovarianceSpec) -> None:
        self._spec = spec
        term = spec.parts()[0]
        own = active(term, spec.inputs)  # refuses a coordinate that the states lack
        base = term.base if is_shared(term) else term
        self.family = RADIAL.index(radial_class(base))
        self._groups = term.groups if is_shared(term) else np.arange(spec.inputs)[None]
        self._dims = active(base, term.feature_count) if is_shared(term) else own
        each = np.arange(len(self._dims))
        self.layout = layout_of([len(self._groups)], [each[None]])
        self.scales = np.tile(each, len(self._groups))

    def _entries_of(self, feature: Array, member: Array) -> Array:
        return np.array([feature, self._groups[feature // len(self._dims), member], member])

    def _constants(self, term: tf.Module) -> list[tf.Tensor]:
        base = term.base if is_shared(term) else term
        alpha = scalars(base.alpha) if hasattr(base, "alpha") else scalars(base.variance)
        lengths = per_coordinate(base, "lengthscales", len(self._dims))
        return [*scalars(base.variance), *alpha, *lengths]


class Coordinates(_OneFunction):
    """Features that are the coordinates themselves, and a constant S. Nothing is traced."""

    def __init__(self, spec: CovarianceSpec) -> None:
        super().__init__(spec)
        term, structure = spec.parts()
        matrix = entries_of(structure, [None] * spec.width)
        self.keys = np.array(list(matrix))
        self._recipe = Recipe.of([*self._constants(term), *matrix.values()])
        self._nowhere = np.zeros((1, 1)), np.zeros((1, 1)), np.zeros(1)
        members = np.take(self._dims, self.scales)
        self._entries = self._entries_of(np.arange(len(members)), members)

    def at(
        self, theta: Array, states: Array, has_slopes: bool, wide: bool
    ) -> tuple[Features, Array]:
        flat = values(self._recipe, np.array(theta, float), *self._nowhere).ravel()
        constants, matrix = flat[: -len(self.keys)], flat[None, -len(self.keys) :]
        entries = self._entries[:, : None if has_slopes else 0]
        own = states[:, self._entries[1]]
        return Features(constants, own, np.ones((1, entries.shape[1])), matrix), entries

    def pull_back(self, theta: Array, states: Array, entries: Array, by: Features) -> Array:
        flat = np.append(by.constants, by.matrix)[:, None, None].copy()
        return gradient(self._recipe, np.array(theta, float), *self._nowhere, flat)


class TracedFeatures(_OneFunction):
    """Any features under any structure, by TensorFlow. Predictions ask for those of one basis
    again and again, and so does a fit where only the constants depend on θ, so a few are kept."""

    def __init__(self, spec: CovarianceSpec) -> None:
        super().__init__(spec)
        self._shapes: list[Shape] = [[spec.size], [None, spec.inputs]]
        self._forward = Compiled(self._traced, *self._shapes)
        self._recent = lru_cache(maxsize=8)(self._computed)

    def at(
        self, theta: Array, states: Array, has_slopes: bool, wide: bool
    ) -> tuple[Features, Array]:
        find = self._recent if len(states) <= _MOST_KEPT else self._computed
        if self._has_parameters:
            return find(theta.tobytes(), states.tobytes(), has_slopes, wide)
        found, entries = find(np.ones(len(theta)).tobytes(), states.tobytes(), has_slopes, False)
        return found._replace(constants=self._without_slopes(theta, states[:1])[0]), entries

    def _computed(
        self, of_theta: bytes, of_states: bytes, has_slopes: bool, wide: bool
    ) -> tuple[Features, Array]:
        theta, states = (
            np.frombuffer(of_theta),
            np.frombuffer(of_states).reshape(-1, self._spec.inputs),
        )
        if not has_slopes:
            constants, own = self._without_slopes(theta, states)
            slopes, matrix = np.empty((len(states), 0)), np.zeros((len(states), len(self.keys)))
            return Features(constants, own, slopes, matrix), np.empty((3, 0), int)
        constants, own, slopes, matrix = self._forward(theta, states)
        is_used = slopes.any(axis=0)
        if wide:
            nudges = np.random.default_rng(0).uniform(0.01, 0.02, len(theta))
            is_used |= self._forward(theta + nudges, states)[2].any(axis=0)
        entries = self._entries_of(*np.nonzero(is_used))
        return Features(constants, own, slopes[:, is_used], matrix), entries

    def pull_back(self, theta: Array, states: Array, entries: Array, by: Features) -> Array:
        if not self._has_parameters:  # one state is enough to reach the constants
            states, by = states[:1], Features(by.constants, *(each[:1] for each in by[1:]))
        by_slopes = np.zeros((*by.values.shape, self._groups.shape[1]))
        by_slopes[:, entries[0], entries[2]] = by.slopes
        return self._backward(theta, states, *by._replace(slopes=by_slopes))[0]

    def _traced(self, theta: tf.Tensor, X: tf.Tensor) -> list[tf.Tensor]:
        """``_tensors``, with a look at whether any but the constants depend on θ."""
        found = self._tensors(theta, X)
        self._has_parameters = tf.gradients([found[1], found[3]], theta)[0] is not None
        return found

    def _tensors(self, theta: tf.Tensor, X: tf.Tensor) -> list[tf.Tensor]:
        term, structure = self._spec.parts(theta)
        own = tf.gather(X, term.active_dims, axis=1)
        features, slopes = (
            tf.gather(each(term, own), self._dims, axis=2) for each in (features_of, slopes_of)
        )
        matrix = entries_of(structure, tf.unstack(X, axis=1)[: self._spec.width])
        self.keys = np.array(list(matrix))
        zero = tf.zeros_like(X[:, 0])
        return [
            tf.stack([tf.cast(each, tf.float64) for each in self._constants(term)]),
            tf.reshape(features, [-1, len(self.scales)]),
            tf.reshape(slopes, [-1, len(self.scales), self._groups.shape[1]]),
            tf.stack([entry + zero for entry in matrix.values()], axis=1),
        ]

    @cached_property
    def _without_slopes(self) -> Compiled:
        return Compiled(lambda theta, X: self._tensors(theta, X)[:2], *self._shapes)

    @cached_property
    def _backward(self) -> Compiled:
        def pulled(theta: tf.Tensor, X: tf.Tensor, *upstream: tf.Tensor) -> tf.Tensor:
            with tf.GradientTape() as tape:
                tape.watch(theta)
                found = self._tensors(theta, X)
            slope = tape.gradient(found, theta, list(upstream), unconnected_gradients="zero")
            return tf.convert_to_tensor(slope)

        return Compiled(pulled, *self._shapes, *([None] * rank for rank in (1, 2, 3, 2)))


def feature_map(spec: CovarianceSpec) -> FeatureMap | None:
    """For a spec of one term; None unless that is radial, or ``Shared`` with a radial base.

    A plain kernel that would have to be traced is left to the programs, which trace it whole.
    """
    term, structure = spec.parts()
    base = term.base if is_shared(term) else term
    if radial_class(base) is None:
        return None
    has_features = is_shared(term) and term.features is not None
    if not has_features and is_constant(structure) and can_record(base):
        return Coordinates(spec)
    return TracedFeatures(spec) if is_shared(term) else None
