"""The prior as TensorFlow operations: for gradients in the states, for export, and for the
likelihood's second backend."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import tensorflow as tf

from ..data import Array, no_member
from ._formulas import covariance_tensor
from ._freeze import PriorSpec
from ._measured import Level
from ._prior import FLOOR
from ._sites import Kind, Rows, Sites


@dataclass(frozen=True, eq=False)
class PriorTensors:
    """A ``Prior`` with θ a tensor."""

    spec: PriorSpec
    theta: tf.Tensor
    level: Level | None = None
    at: Array | None = None

    def mean(self, kind: Kind, X: tf.Tensor) -> tf.Tensor:
        """[N, components]."""
        mean = self.spec.mean_tensor(self.theta, kind, self._completed(X))
        if kind is not Kind.VALUE or self.level is None:
            return mean
        at_level = self.spec.mean_tensor(self.theta, kind, tf.constant(self.level.state))
        return mean - at_level + self.level.energy

    def covariance(self, left: Kind, X: tf.Tensor, right: Kind, Y: tf.Tensor | None) -> tf.Tensor:
        """[N, components, M, components]; without ``Y``, each state with itself and M = 1."""
        if self.level is None:
            return self._plain(left, X, right, Y)
        covariance = self._from_level(self.level, left, X, right, Y)
        if left is right is Kind.VALUE:
            covariance += self.energy_noise + self.level.known
        return covariance

    def with_basis(self, kind: Kind, X: tf.Tensor, basis: Rows) -> tf.Tensor:
        """The covariance with the rows of a basis, [N, components, basis.size]."""
        components, parts = kind.components(self.spec.covariance.width), []
        for _, sites in basis.blocks:
            full = self.covariance(kind, X, sites.kind, tf.constant(sites.states))
            parts.append(kept(tf.reshape(full, [-1, components, np.prod(sites.shape)]), sites, 2))
        return tf.concat(parts, axis=2)

    @cached_property
    def energy_noise(self) -> tf.Tensor:
        asked = self.theta[self.spec.noise[-1]]
        if self.level is None or not len(self.level.others):
            return asked
        others = tf.constant(self.level.others)
        variance = tf.reduce_mean(
            self._from_level(self.level, Kind.VALUE, others, Kind.VALUE, None)
        )
        return tf.maximum(asked, FLOOR * variance - self.level.known)

    def _from_level(
        self, level: Level, left: Kind, X: tf.Tensor, right: Kind, Y: tf.Tensor | None
    ) -> tf.Tensor:
        """The covariance where a value is H less H at the level's state."""
        origin = tf.constant(level.state)
        a, b = (Kind.CENTRED if kind is Kind.VALUE else kind for kind in (left, right))
        covariance = self._plain(a, X, b, Y)
        if right is Kind.VALUE:
            covariance -= self._plain(a, X, b, origin)
        if left is Kind.VALUE:
            across = self._plain(b, X if Y is None else Y, a, origin)
            covariance -= across if Y is None else tf.transpose(across, [2, 3, 0, 1])
        if left is right is Kind.VALUE:
            covariance += self._plain(a, origin, b, origin)
        return covariance

    def _plain(self, left: Kind, X: tf.Tensor, right: Kind, Y: tf.Tensor | None) -> tf.Tensor:
        X, Y = self._completed(X), None if Y is None else self._completed(Y)
        return covariance_tensor(*self._parts, left, X, right, Y, self.spec.covariance.width)

    @cached_property
    def _parts(self) -> tuple[Any, Any]:
        return self.spec.covariance.parts(self.theta)

    def _completed(self, X: tf.Tensor) -> tf.Tensor:
        spec = self.spec.covariance
        if X.shape[1] == spec.inputs:
            return X
        if self.at is None:
            raise no_member(spec.parameters)
        return tf.concat([X, tf.zeros_like(X[:, :1]) + self.at], axis=1)


def kept(tensor: tf.Tensor, sites: Sites, axis: int) -> tf.Tensor:
    """The rows of the sites, from a tensor that has all their components along this axis."""
    return (
        tensor if sites.keep is None else tf.gather(tensor, np.flatnonzero(sites.keep), axis=axis)
    )
