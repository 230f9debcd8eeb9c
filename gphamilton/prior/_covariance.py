"""Covariance matrices of values and fields, and their gradients in θ."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..data import Array
from ._sites import Kind, Rows, Sites
from ._spec import CovarianceSpec
from ._tiles import fill_tiles, pull_back_tiles, upper_half
from .dense import Pairs, split_spec

_Block = tuple[tuple[slice, slice], tuple[Sites, Sites], Pairs]


@dataclass(frozen=True, eq=False)
class Covariance:
    """The prior covariance at fixed θ. Sites that bring no parameters have the values ``at``."""

    spec: CovarianceSpec
    theta: Array
    at: Array | None = None

    def cross(self, left: Rows, right: Rows) -> Array:
        """The covariance of two sets of rows, [left.size, right.size]."""
        matrix = np.empty((left.size, right.size))
        for block in _all_blocks(left, right):
            self._fill(matrix, *block)
        return matrix

    def gram(self, rows: Rows, out: Array | None = None) -> Array:
        """The Gram matrix, written over ``out`` if given. Only its upper triangle is set."""
        matrix = np.zeros((rows.size, rows.size)) if out is None else out
        for block in _upper_blocks(rows):
            self._fill(matrix, *block)
        return matrix

    def local(self, sites: Sites) -> Array:
        """The covariance among the components of each state, [N, components, components]."""
        count, components = sites.shape
        matrix = np.empty((count * components, components))
        self._fill(matrix, *_local_block(sites))
        return matrix.reshape(count, components, components)

    def variances(self, rows: Rows) -> Array:
        """The diagonal of ``gram``."""
        parts = [sites.flatten(np.einsum("naa->na", self.local(sites))) for _, sites in rows.blocks]
        return np.concatenate([np.empty(0), *parts])

    def half_trace_gradient(self, rows: Rows, weights: Array) -> Array:
        """½ tr(W ∂K/∂θ) for the Gram matrix K and a symmetric W given by its upper triangle."""
        return np.sum([self._pull_back(weights, *block) for block in _upper_blocks(rows)], axis=0)

    def cross_gradient(self, left: Rows, right: Rows, weights: Array) -> Array:
        """The gradient in θ of the sum of weights × ``cross``."""
        weights = np.ascontiguousarray(weights)
        return np.sum(
            [self._pull_back(weights, *each) for each in _all_blocks(left, right)], axis=0
        )

    def variances_gradient(self, rows: Rows, weights: Array) -> Array:
        """The gradient in θ of the sum of weights × ``variances``."""
        parts = []
        for own, sites in rows.blocks:
            components = sites.shape[1]
            table = sites.unflatten(weights[own])[:, :, None] * np.eye(components)
            parts.append(self._pull_back(table.reshape(-1, components), *_local_block(sites)))
        return np.sum(parts, axis=0)

    def _fill(
        self, matrix: Array, place: tuple[slice, slice], sites: tuple[Sites, Sites], pairs: Pairs
    ) -> None:
        if not matrix[place].size:
            return
        (dense, rest), sites = split_spec(self.spec), self._completed(*sites)
        if rest is not None:
            fill_tiles(matrix[place], rest, self.theta, sites, pairs)
        for i, term in enumerate(dense):
            adds = rest is not None or i > 0
            term.fill(matrix, (place[0].start, place[1].start), self.theta, sites, pairs, adds)

    def _pull_back(
        self, weights: Array, place: tuple[slice, slice], sites: tuple[Sites, Sites], pairs: Pairs
    ) -> Array:
        (dense, rest), sites = split_spec(self.spec), self._completed(*sites)
        total = np.zeros_like(self.theta)
        if rest is not None:
            total += pull_back_tiles(weights[place], rest, self.theta, sites, pairs)
        for term in dense:
            corner = place[0].start, place[1].start
            total += term.pull_back(weights, corner, self.theta, sites, pairs)
        return total

    def _completed(self, left: Sites, right: Sites) -> tuple[Sites, Sites]:
        first = self.spec.completed(left, self.at)
        return first, first if right is left else self.spec.completed(right, self.at)


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelledCovariance(Covariance):
    """The same where values are those of H(z) − H(z₀) − ε₀, as ``_measured.py`` explains.

    z₀ is the ``state``, and ε₀ has this ``variance``, whose gradient in all of θ ``slopes`` gives.
    The gradients of this class are in all of θ too.
    """

    state: Array
    variance: float
    slopes: Callable[[], Array]

    def _fill(
        self, matrix: Array, place: tuple[slice, slice], sites: tuple[Sites, Sites], pairs: Pairs
    ) -> None:
        plain, origin, (left, right) = self._plain, self._origin, _centred(*sites)
        super()._fill(matrix, place, (left, right), pairs)
        block, is_value = matrix[place], [each.kind is Kind.VALUE for each in sites]
        if is_value[1]:
            block -= plain.cross(left, origin)
        if is_value[0]:
            across = plain.cross(origin, right)
            block -= across.T if pairs is Pairs.SAME else across
        if all(is_value):
            block += plain.cross(origin, origin) + self.variance

    def _pull_back(
        self, weights: Array, place: tuple[slice, slice], sites: tuple[Sites, Sites], pairs: Pairs
    ) -> Array:
        plain, origin, (left, right) = self._plain, self._origin, _centred(*sites)
        own = super()._pull_back(weights, place, (left, right), pairs)
        block, is_value = weights[place], [each.kind is Kind.VALUE for each in sites]
        if pairs is Pairs.UPPER and any(is_value):
            block = upper_half(block)
        if is_value[1]:
            own -= plain.cross_gradient(left, origin, block.sum(axis=1, keepdims=True))
        if is_value[0]:
            sums = block.T if pairs is Pairs.SAME else block.sum(axis=0, keepdims=True)
            own -= plain.cross_gradient(origin, right, sums)
        constant = block.sum() if all(is_value) else 0.0
        if constant:
            own += plain.cross_gradient(origin, origin, np.full((1, 1), constant))
        total = constant * self.slopes()
        total[: len(own)] += own
        return total

    @property
    def _plain(self) -> Covariance:
        return Covariance(self.spec, self.theta, self.at)

    @property
    def _origin(self) -> Sites:
        return self.spec.sites(Kind.CENTRED, self.state)


def _centred(left: Sites, right: Sites) -> tuple[Sites, Sites]:
    first, second = (
        replace(sites, kind=Kind.CENTRED) if sites.kind is Kind.VALUE else sites
        for sites in (left, right)
    )
    return first, first if right is left else second


def _all_blocks(left: Rows, right: Rows) -> Iterator[_Block]:
    for rows, a in left.blocks:
        for columns, b in right.blocks:
            yield (rows, columns), (a, b), Pairs.ALL


def _upper_blocks(basis: Rows) -> Iterator[_Block]:
    blocks = basis.blocks
    for i, (rows, a) in enumerate(blocks):
        yield (rows, rows), (a, a), Pairs.UPPER
        for columns, b in blocks[i + 1 :]:
            yield (rows, columns), (a, b), Pairs.ALL


def _local_block(sites: Sites) -> _Block:
    whole = replace(sites, keep=None)
    return (slice(0, whole.size), slice(0, whole.shape[1])), (whole, whole), Pairs.SAME
