"""Programs run tile by tile, in NumPy's memory.

A tile's intermediate results fit the processor's cache, only one triangle of a Gram matrix is
computed, and no large array ever crosses the boundary to TensorFlow.
"""

from collections.abc import Iterator

import numpy as np

from ..data import Array
from ._programs import program
from ._sites import Sites
from ._spec import CovarianceSpec
from .dense import Pairs

_SIDE = 128  # states along one side of a square tile

_Tile = tuple[slice, Sites, slice, Sites]


def fill_tiles(
    out: Array, spec: CovarianceSpec, theta: Array, sites: tuple[Sites, Sites], pairs: Pairs
) -> None:
    """Writes the covariances of these pairs of states into ``out``."""
    left, right = sites
    tile = program(spec, left.kind, right.kind, pairs is Pairs.SAME)
    if pairs is Pairs.SAME:
        table = out.reshape(*left.shape, 1, -1)
        for part in _pieces(left):
            tile.fill(table[part], theta, left.states[part])
        return
    for rows, a, columns, b in _tiles(left, right, pairs):
        expanded = _expanded(out[rows, columns], a, b)
        tile.fill(expanded, theta, a.states, b.states)
        if a.keep is not None or b.keep is not None:
            out[rows, columns] = _flat(expanded)[_kept(a, b)]


def pull_back_tiles(
    weights: Array, spec: CovarianceSpec, theta: Array, sites: tuple[Sites, Sites], pairs: Pairs
) -> Array:
    """The gradient in θ of the sum of weights × what ``fill_tiles`` writes."""
    left, right = sites
    tile, total = program(spec, left.kind, right.kind, pairs is Pairs.SAME), np.zeros_like(theta)
    if pairs is Pairs.SAME:
        table = weights.reshape(*left.shape, 1, -1)
        for part in _pieces(left):
            total += tile.pull_back(table[part], theta, left.states[part])
        return total
    for rows, a, columns, b in _tiles(left, right, pairs):
        own = weights[rows, columns]
        own = upper_half(own) if pairs is Pairs.UPPER and a is b else own
        total += tile.pull_back(_expanded(own, a, b), theta, a.states, b.states)
    return total


def _pieces(sites: Sites) -> Iterator[slice]:
    """Short ones, as an automatically differentiated kernel visits every pair in a piece."""
    return (slice(start, start + 2 * _SIDE) for start in range(0, len(sites.states), 2 * _SIDE))


def upper_half(tile: Array) -> Array:
    """The half of a symmetric tile that counts each pair once, from its upper triangle."""
    tile = np.triu(tile)
    np.einsum("ii->i", tile)[:] /= 2
    return tile


def _tiles(left: Sites, right: Sites, pairs: Pairs) -> Iterator[_Tile]:
    if pairs is Pairs.UPPER:
        return upper_tiles(left)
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
