"""The terms of the mass matrix M. None changes its mean trace, which fixes the energy's scale."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from ....data import Array
from ._basis import Geometry, SeriesBasis, series
from ._potential import series_prior
from ._prior import Weights
from ._term import Physics, Points, Term, entries_of, symmetric

_MOST_WAVES, _DEGREE = 40, 2
_FEW = 3  # coordinates: with more, an entry of M depends only on its own and their neighbours


@dataclass(frozen=True, eq=False)
class ConstantMass(Term):
    """Constants times the matrices ``shapes`` [S, d, d]."""

    shapes: Array

    PART = "mass"

    def prior(self) -> list[Weights]:
        return [Weights(len(self.shapes), least=0.7**2)]

    def add_to(self, physics: Physics, w: Array) -> None:
        physics.mass += np.tensordot(w, self.shapes, 1)

    def columns(self, points: Points) -> Array:
        return np.tensordot(points.a, self.shapes, (1, 2)).transpose(0, 2, 1)

    def mass_columns(self, q: Array) -> Array:
        shapes = np.moveaxis(self.shapes, 0, -1)
        return np.broadcast_to(shapes, (len(q), *shapes.shape))


class MassRatios(ConstantMass):
    @classmethod
    def of(cls, geometry: Geometry) -> "MassRatios":
        columns = null_space(np.ones((1, geometry.d))).T
        return cls(geometry, columns[:, :, None] * np.eye(geometry.d))

    @property
    def cost(self) -> None:
        return None

    def describe(self, names: Sequence[str]) -> str:
        return "unequal masses"


class MassCoupling(ConstantMass):
    @classmethod
    def of(cls, geometry: Geometry) -> "MassCoupling":
        return cls(geometry, symmetric(geometry.d, entries_of(geometry.d)[geometry.d :]))

    def describe(self, names: Sequence[str]) -> str:
        return "a full mass matrix"


@dataclass(frozen=True, eq=False)
class VaryingMass(Term):
    """The Gaussian process of the model's ``mass_kernel``. Weight b adds function b of ``basis``,
    less its mean over the data, to the entry ``entries[b]`` of M."""

    basis: SeriesBasis
    entries: Array
    means: Array

    PART = "mass"

    @classmethod
    def of(cls, geometry: Geometry, q: Array) -> "VaryingMass":
        own, entries = mass_series(geometry), entries_of(geometry.d)
        functions, places = np.indices((len(own), len(entries))).reshape(2, -1)
        basis, entries = own[functions], entries[places]
        if geometry.d > _FEW:
            kept = np.flatnonzero(_is_local(basis, entries))
            basis, entries = basis[kept], entries[kept]
        return cls(geometry, basis, entries, basis.values(q, geometry).mean(axis=0))

    @property
    def cost(self) -> float:
        return 4.0

    def prior(self) -> list[Weights]:
        return series_prior(
            self.basis, self.geometry, "mass_kernel", len(entries_of(self.geometry.d))
        )

    def describe(self, names: Sequence[str]) -> str:
        return "a varying mass"

    def add_to(self, physics: Physics, w: Array) -> None:
        physics.mass -= np.tensordot(w * self.means, symmetric(self.geometry.d, self.entries), 1)
        physics.varying.append((self.basis, w, self.entries))

    def columns(self, points: Points) -> Array:
        v = points.v
        a = points.a
        i, j = self.entries.T
        own = np.arange(len(self.basis))
        values = self.basis.values(points.q, self.geometry) - self.means
        columns = self.basis.slopes(points.q, self.geometry)
        rates = np.einsum("ni,nib->nb", v, columns)
        shares = np.where(i == j, 0.5, 1.0)
        columns *= -(shares * v[:, i] * v[:, j])[:, None]
        for row, other in ((i, j), (j, i)):
            columns[:, row, own] += shares * (a[:, other] * values + v[:, other] * rates)
        return columns

    def mass_columns(self, q: Array) -> Array:
        shapes = np.moveaxis(symmetric(self.geometry.d, self.entries), 0, -1)
        return (self.basis.values(q, self.geometry) - self.means)[:, None, None] * shapes


def mass_series(geometry: Geometry) -> SeriesBasis:
    return series(geometry, _MOST_WAVES, _DEGREE)


def _is_local(basis: SeriesBasis, entries: Array) -> Array:
    """Whether each function is a first harmonic or a monomial of its entry's own positions. On the
    diagonal it may also be of the next one, as for a chain of links."""
    positions = np.arange(basis.waves.shape[1])
    i, j = entries.T[:, :, None]
    is_allowed = (positions == i) | (positions == j) | ((i == j) & (positions == i + 1))
    is_used = (basis.waves != 0) | (basis.powers > 0)
    is_low = (np.abs(basis.waves).max(axis=1) <= 1) & (np.abs(basis.waves.sum(axis=1)) <= 1)
    return is_low & np.all(is_allowed | ~is_used, axis=1)
