"""Errors of a position's sensor that follow the motion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from ....data import Array
from ..terms import Geometry, Hyperparameter, Points, SeriesBasis, Weights
from ._offsets import SensorTerm


@dataclass(frozen=True, eq=False)
class Distortion(SensorTerm):
    """A sensor's distortion, whose functions of the position are ``basis`` times ``mix``, less
    ``means``."""

    basis: SeriesBasis
    mix: Array
    means: Array

    FOLLOWS_MOTION = True

    @property
    def cost(self) -> float:
        return 4.0

    def prior(self) -> list[Weights]:
        return [Weights(len(self.means), self.HYPERPARAMETERS[0].name)]

    def functions(self, q: Array) -> Array:
        return self.basis.values(q, self.geometry) @ self.mix - self.means


class BentScale(Distortion):
    """As of a lens, a Hall sensor, or an encoder that is off centre. Over the data its mean and its
    mean slope are zero, so the readings still set the position's zero and unit."""

    HYPERPARAMETERS = (Hyperparameter("term_prior.bent_scale", 1e-5),)

    @classmethod
    def of(cls, geometry: Geometry, column: int, q: Array) -> "BentScale":
        basis = _lowest_orders(geometry, column, 2 if geometry.is_angle[column] else 3)
        mix = null_space(basis.slopes(q, geometry)[:, column].mean(axis=0)[None])
        return cls(geometry, column, basis, *_standardised(basis.values(q, geometry), mix))

    def shapes(self, points: Points) -> Array:
        return self.functions(points.q)

    def describe(self, names: Sequence[str]) -> str:
        return f"a bent scale of {names[self.column]}"


class RollingShutter(Distortion):
    """The time of a reading depends on the position, as in a camera that scans its lines."""

    HYPERPARAMETERS = (Hyperparameter("term_prior.rolling_shutter", 1e-5),)

    @classmethod
    def of(cls, geometry: Geometry, column: int, q: Array) -> "RollingShutter":
        basis = _lowest_orders(geometry, column, 1 if geometry.is_angle[column] else 2)
        values = basis.values(q, geometry)
        return cls(geometry, column, basis, *_standardised(values, np.eye(len(basis))))

    def shapes(self, points: Points) -> Array:
        return self.functions(points.q) * points.v[:, [self.column]]

    def describe(self, names: Sequence[str]) -> str:
        return f"a delay of {names[self.column]} that varies along its scale"


class Skew(SensorTerm):
    """A sensor is read later than the first one, or its filter is slower."""

    HYPERPARAMETERS = (Hyperparameter("term_prior.skew", 1e-5),)
    FOLLOWS_MOTION = True

    @property
    def cost(self) -> float:
        return 4.0

    def prior(self) -> list[Weights]:
        return [Weights(1, self.HYPERPARAMETERS[0].name)]

    def shapes(self, points: Points) -> Array:
        return -points.v[:, [self.column]]

    def describe(self, names: Sequence[str]) -> str:
        return f"a delay of {names[self.column]} behind {names[0]}"


def _lowest_orders(geometry: Geometry, column: int, count: int) -> SeriesBasis:
    orders = np.outer(np.arange(1, count + 1), np.arange(geometry.d) == column)
    if geometry.is_angle[column]:
        return SeriesBasis.of(geometry.d, waves=orders)
    return SeriesBasis.of(geometry.d, powers=orders)


def _standardised(values: Array, mix: Array) -> tuple[Array, Array]:
    """The mix and the means that give the largest function a variance of one over the data. The
    others stay as much smaller as they are, so none grows large beyond the data."""
    mix = mix / np.linalg.norm((values - values.mean(axis=0)) @ mix, 2) * np.sqrt(len(values))
    return mix, values.mean(axis=0) @ mix
