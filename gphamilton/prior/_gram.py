"""The Gram matrix of the measurements, as diagonal blocks that are independent of each other.

For H = V(q) + T(p) with no friction, q̇ depends on T alone and ṗ on V alone. Two blocks of half the
size factorise four times as fast as the whole.
"""

from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..data import Array
from ..linalg import MatrixBuffer
from ._covariance import Covariance
from ._programs import program
from ._sites import Basis, Kind, Sites
from ._spec import CovarianceSpec
from ._tiles import upper_half, upper_tiles
from .dense import split_spec


class Gram:
    """One block. ``rows`` says which rows of the whole matrix each block has."""

    def __init__(self, covariance: Covariance, basis: Basis) -> None:
        self._covariance, self._basis = covariance, basis
        self.rows = [np.arange(basis.size)]

    def blocks(self, buffer: MatrixBuffer) -> list[Array]:
        """The blocks in a buffer. Only their upper triangles are meaningful."""
        return [self._covariance.gram(self._basis, buffer.take(self._basis.size))]

    def half_trace_gradient(self, weights: list[Array]) -> Array:
        """½ tr(W ∂K/∂θ), from the upper triangles of W's blocks."""
        return self._covariance.half_trace_gradient(self._basis, weights[0])


class _SplitGram(Gram):
    """A block for each group of components; ``labels`` gives each component's group."""

    def __init__(self, covariance: Covariance, sites: Sites, labels: Array) -> None:
        super().__init__(covariance, Basis((sites,)))
        self._sites = sites
        self._program = program(covariance.spec, Kind.FIELD, Kind.FIELD, False)
        self._widths = np.bincount(labels)
        self.rows = [np.flatnonzero(sites.flatten(labels) == k) for k in range(len(self._widths))]
        ranks = [np.sum(labels[:a] == label) for a, label in enumerate(labels)]
        self._places = [(labels[a], ranks[a], ranks[b]) for a, b in self._program.keys]

    def blocks(self, buffer: MatrixBuffer) -> list[Array]:
        blocks = [np.zeros((len(rows), len(rows))) for rows in self.rows]
        for rows, a, columns, b in upper_tiles(self._sites):
            found = self._program.planes(self._covariance.theta, a.states, b.states)
            views = self._planes(self._tiles(blocks, rows, columns))
            for view, plane in zip(views, found, strict=True):
                view[...] = plane
        return blocks

    def half_trace_gradient(self, weights: list[Array]) -> Array:
        theta = self._covariance.theta
        total = np.zeros_like(self._covariance.theta)
        for rows, a, columns, b in upper_tiles(self._sites):
            tiles = self._tiles(weights, rows, columns)
            planes = self._planes(list(map(upper_half, tiles)) if a is b else tiles)
            total += self._program.pull_back_planes(planes, theta, a.states, b.states)
        return total

    def _tiles(self, blocks: list[Array], rows: slice, columns: slice) -> list[Array]:
        """Each block's share of a tile of the whole matrix."""
        edges = np.array([rows.start, rows.stop, columns.start, columns.stop])
        shares = np.outer(self._widths, edges // self._sites.shape[1])
        return [block[i:j, k:m] for block, (i, j, k, m) in zip(blocks, shares, strict=True)]

    def _planes(self, tiles: list[Array]) -> list[Array]:
        """A view for each of the program's pairs of components."""
        return [tiles[k][a :: self._widths[k], b :: self._widths[k]] for k, a, b in self._places]


def gram_of(covariance: Covariance, basis: Basis) -> Gram:
    """Split where the spec allows it, and the rows are whole fields."""
    sites, *others = basis.parts
    is_whole = not others and sites.kind is Kind.FIELD and sites.keep is None
    if is_whole and (labels := _groups(covariance.spec)).any():
        return _SplitGram(covariance, sites, labels)
    return Gram(covariance, basis)


@lru_cache(maxsize=256)
def _groups(spec: CovarianceSpec) -> Array:
    """A label for each component of the field. Those with different labels are independent."""
    if split_spec(spec)[0]:
        return np.zeros(spec.width, int)
    linked = np.zeros((spec.width, spec.width), bool)
    for pair in program(spec, Kind.FIELD, Kind.FIELD, False).keys:
        linked[pair] = True
    return connected_components(linked, directed=False)[1]
