"""Covariance matrices and their gradients, computed tile by tile in NumPy's memory.

A tile's intermediate results fit the processor's cache, only one triangle of a Gram matrix is
computed, and no large array ever crosses the boundary to TensorFlow.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..data import Array
from ._gaussian import GaussianProgram, gaussian_program
from ._programs import CovarianceForm, program
from ._sites import Kind, Sites

_SIDE = 128  # states along one side of a square tile

_Tile = tuple[slice, Sites, slice, Sites]


@dataclass(frozen=True, eq=False)
class Covariance:
    """The prior covariance of values and fields at fixed parameters."""

    form: CovarianceForm
    theta: Array

    def cross(self, left: Sites, right: Sites) -> Array:
        """The covariance of two sets of sites, [left.size, right.size]."""
        matrix = np.empty((left.size, right.size))
        if fast := self._gaussian(left, right, Kind.VALUE):
            fast.fill_cross(matrix, self.theta, left.states, right.states)
        else:
            self._fill(matrix, left, right, _all_tiles(left, right))
        return matrix

    def gram(self, sites: Sites, out: Array | None = None) -> Array:
        """The Gram matrix, written over ``out`` if given. Only its upper triangle is set."""
        matrix = np.zeros((sites.size, sites.size)) if out is None else out
        if fast := self._gaussian(sites, sites, Kind.FIELD):
            fast.fill_gram(matrix, self.theta, sites.states)
        else:
            self._fill(matrix, sites, sites, upper_tiles(sites))
        return matrix

    def local(self, sites: Sites) -> Array:
        """The covariance among the components of each state, [N, components, components]."""
        count, components = sites.shape
        out = np.empty((count, components, 1, components))
        tile = program(self.form, sites.kind, sites.kind, True)
        for part in self._pieces(sites):
            tile.fill(out[part], self.theta, sites.states[part])
        return out[:, :, 0]

    def variances(self, sites: Sites) -> Array:
        """The diagonal of ``gram``."""
        return sites.flatten(np.einsum("naa->na", self.local(sites)))

    def half_trace_gradient(self, sites: Sites, weights: Array) -> Array:
        """½ tr(W ∂K/∂θ) for the Gram matrix K and a symmetric W given by its upper triangle."""
        if fast := self._gaussian(sites, sites, Kind.FIELD):
            return fast.half_trace_gradient(weights, self.theta, sites.states)
        return self._pull_back(sites, sites, weights, upper_tiles(sites), triangle=True)

    def cross_gradient(self, left: Sites, right: Sites, weights: Array) -> Array:
        """The gradient in θ of the sum of weights × ``cross``."""
        if fast := self._gaussian(left, right, Kind.VALUE):
            return fast.cross_gradient(weights, self.theta, left.states, right.states)
        return self._pull_back(left, right, weights, _all_tiles(left, right), triangle=False)

    def variances_gradient(self, sites: Sites, weights: Array) -> Array:
        """The gradient in θ of the sum of weights × ``variances``."""
        tile = program(self.form, sites.kind, sites.kind, True)
        total = np.zeros_like(self.theta)
        table = sites.unflatten(weights)[:, :, None, None] * np.eye(sites.shape[1])[:, None]
        for part in self._pieces(sites):
            total += tile.pull_back(table[part], self.theta, sites.states[part])
        return total

    def _gaussian(self, left: Sites, right: Sites, kind: Kind) -> GaussianProgram | None:
        """The faster program, if the form has one and these are fields with sites of ``kind``."""
        whole = left.keep is None and right.keep is None
        suits = whole and left.kind is Kind.FIELD and right.kind is kind
        return gaussian_program(self.form) if suits else None

    def _pieces(self, sites: Sites) -> Iterator[slice]:
        """Short ones, as an automatically differentiated kernel visits every pair in a piece."""
        return (slice(start, start + 2 * _SIDE) for start in range(0, len(sites.states), 2 * _SIDE))

    def _fill(self, matrix: Array, left: Sites, right: Sites, tiles: Iterator[_Tile]) -> None:
        tile = program(self.form, left.kind, right.kind, False)
        for rows, a, columns, b in tiles:
            out = _expanded(matrix[rows, columns], a, b)
            tile.fill(out, self.theta, a.states, b.states)
            if a.keep is not None or b.keep is not None:
                matrix[rows, columns] = _flat(out)[_kept(a, b)]

    def _pull_back(
        self, left: Sites, right: Sites, weights: Array, tiles: Iterator[_Tile], triangle: bool
    ) -> Array:
        tile = program(self.form, left.kind, right.kind, False)
        total = np.zeros_like(self.theta)
        for rows, a, columns, b in tiles:
            part = weights[rows, columns]
            part = upper_half(part) if triangle and a is b else part
            total += tile.pull_back(_expanded(part, a, b), self.theta, a.states, b.states)
        return total


def upper_half(tile: Array) -> Array:
    """The half of a symmetric tile that counts each pair once, from its upper triangle."""
    tile = np.triu(tile)
    np.einsum("ii->i", tile)[:] /= 2
    return tile


def _all_tiles(left: Sites, right: Sites) -> Iterator[_Tile]:
    height = max(_SIDE, _SIDE**2 // len(right.states))
    columns = right.split(_SIDE**2 // min(height, len(left.states)))
    return ((*row, *column) for row in left.split(height) for column in columns)


def upper_tiles(sites: Sites) -> Iterator[_Tile]:
    parts = sites.split(_SIDE)
    return ((*row, *column) for i, row in enumerate(parts) for column in parts[i:])


def _expanded(part: Array, left: Sites, right: Sites) -> Array:
    """A tile with axes [state, component, state, component]: a view, unless rows are left out."""
    if left.keep is None and right.keep is None:
        return part.reshape(left.shape + right.shape)
    full = np.zeros(left.shape + right.shape)
    _flat(full)[_kept(left, right)] = part
    return full


def _flat(tile: Array) -> Array:
    return tile.reshape(tile.shape[0] * tile.shape[1], -1)


def _kept(left: Sites, right: Sites) -> tuple[Array, ...]:
    masks = (np.ones(s.size, bool) if s.keep is None else s.keep.ravel() for s in (left, right))
    return np.ix_(*masks)
