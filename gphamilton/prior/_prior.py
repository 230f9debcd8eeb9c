"""The prior over H and the noise, frozen at one setting of the parameters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import tensorflow as tf

from ..data import Array
from ..errors import DataError
from ._covariance import Covariance, LevelledCovariance
from ._freeze import PriorSpec
from ._measured import Level
from ._sites import Kind, Rows, Sites

FLOOR = 1e-12  # the least noise variance, as a share of the prior variance of what is measured


@dataclass(frozen=True, eq=False)
class Prior:
    """The Gaussian process prior at the parameters θ. With a ``level``, values are on the level of
    the measured energies. Sites that bring no parameters of their own have the values ``at``."""

    spec: PriorSpec
    theta: Array
    level: Level | None = None
    at: Array | None = None

    @property
    def covariance(self) -> Covariance:
        if self.level is None:
            return Covariance(
                self.spec.covariance, self.theta[: self.spec.covariance.size], self.at
            )
        return self._levelled(self.level, self.energy_noise + self.level.known)

    @property
    def noise(self) -> Array:
        """The noise variances that the parameters ask for: the field's, which are one or one per
        component, and then any of the energies."""
        return self.theta[list(self.spec.noise)]

    @property
    def process_noise(self) -> Array:
        """The variance that the state gains per unit of time; empty if the model has none."""
        return self.theta[list(self.spec.process_noise)]

    @property
    def energy_noise(self) -> float:
        """The energies' noise variance in use. Their known errors add to it."""
        return max(float(self.noise[-1]), self.energy_floor)

    @cached_property
    def energy_floor(self) -> float:
        """The floor of the energies' noise, less what their known errors give already."""
        if self.level is None or not len(self.level.others):
            return 0.0
        others = self.sites(Kind.VALUE, self.level.others)
        variance = self._levelled(self.level, 0.0).variances(others).mean()
        return max(FLOOR * float(variance) - self.level.known, 0.0)

    @cached_property
    def energy_noise_gradient(self) -> Array:
        """The gradient of ``energy_noise`` in θ."""
        if self.level is None or self.noise[-1] >= self.energy_floor:
            return np.eye(1, len(self.theta), self.spec.noise[-1])[0]
        others = self.sites(Kind.VALUE, self.level.others)
        weights = np.full(others.size, FLOOR / others.size)
        plain = replace(self._levelled(self.level, 0.0), slopes=lambda: np.zeros_like(self.theta))
        return plain.variances_gradient(others, weights)

    def sites(self, kind: Kind, states: Array) -> Sites:
        """Sites at states that may have the parameters beside them."""
        return self.spec.covariance.sites(kind, states)

    def mean(self, sites: Sites) -> Array:
        """The prior mean at the sites, [N, components]."""
        if sites.kind is not Kind.VALUE or self.level is None:
            return self._own_mean(sites)
        at_level = self._own_mean(self.sites(Kind.VALUE, self.level.state))
        return self._own_mean(sites) - at_level + self.level.energy

    def row_means(self, rows: Rows) -> Array:
        """The prior mean of each row."""
        means = [sites.flatten(self.mean(sites)) for _, sites in rows.blocks]
        return np.concatenate([np.empty(0), *means])

    def mean_gradient(self, rows: Rows, weights: Array) -> Array:
        """The gradient in θ of the sum of weights × ``row_means``."""
        total = np.zeros_like(self.theta)
        for own, sites in rows.blocks if self.spec.mean is not None else ():
            total += self._own_mean_gradient(sites, sites.unflatten(weights[own]))
            if sites.kind is Kind.VALUE and self.level is not None:
                origin = self.sites(Kind.VALUE, self.level.state)
                total -= self._own_mean_gradient(origin, np.full((1, 1), weights[own].sum()))
        return total

    def _levelled(self, level: Level, variance: float) -> LevelledCovariance:
        spec = self.spec.covariance
        return LevelledCovariance(
            spec,
            self.theta[: spec.size],
            self.at,
            state=level.state,
            variance=variance,
            slopes=lambda: self.energy_noise_gradient,
        )

    def _own_mean(self, sites: Sites) -> Array:
        if self.spec.mean is None:
            return np.zeros(sites.shape)
        states = tf.constant(self.spec.covariance.completed(sites, self.at).states)
        mean = self.spec.mean_tensor(tf.constant(self.theta), sites.kind, states).numpy()
        if not np.isfinite(mean).all():
            state = sites.states[np.argmin(np.isfinite(mean).all(axis=1))]
            raise DataError(f"mean_function or its gradient is not finite at the state {state}")
        return mean

    def _own_mean_gradient(self, sites: Sites, weights: Array) -> Array:
        theta = tf.constant(self.theta)
        with tf.GradientTape() as tape:
            tape.watch(theta)
            mean = self.spec.mean_tensor(theta, sites.kind, tf.constant(sites.states))
        gradient = tape.gradient(mean, theta, tf.constant(weights), unconnected_gradients="zero")
        return gradient.numpy()
