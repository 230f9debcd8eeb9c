"""One radial term of a kernel, between θ and the dense loops."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache, partial, reduce

import numpy as np
from scipy import sparse

from ..._support.parallel import in_threads
from ...data import Array
from ...kernels._internal import is_molecular, is_shared, terms_of
from .._sites import Kind, Sites
from .._spec import CovarianceSpec
from . import _loops as loops
from ._features import FeatureMap, Features, feature_map
from ._lanes import packed, unpacked, zeros
from ._molecular import MolecularFeatures
from ._profiles import Profile

_OF_A_MEETING = 50  # operations, for the profile and the bookkeeping


class Pairs(IntEnum):
    """Which pairs of states are wanted. Those of ``SAME`` have a column for each component."""

    ALL = loops.ALL
    UPPER = loops.UPPER
    SAME = loops.SAME


@dataclass(frozen=True, eq=False)
class _Pattern:
    """The entries of J. Each is the product of one ``slope`` of a ``feature`` and one entry, its
    ``key``, of S. ``layout`` is for ``loops.Side``, from its starts to its counts."""

    feature: Array
    slope: Array
    key: Array
    layout: tuple[Array, Array, Array, Array]
    to_slopes: sparse.csr_array  # sums over the entries that share a slope
    to_keys: sparse.csr_array


@dataclass(frozen=True, eq=False)
class _Evaluated:
    """One side's states as the loops take them, with all that its pull-back needs."""

    states: Array
    found: Features
    entries: Array
    pattern: _Pattern
    scaled: Array  # the side's features and slopes, before they were packed
    slopes: Array
    side: loops.Side


class DenseTerm:
    """``corner`` is where the rows and the columns of two sets of sites begin in a matrix."""

    def __init__(self, spec: CovarianceSpec, features: FeatureMap) -> None:
        self._spec, self._features = spec, features
        self._pattern = lru_cache(maxsize=8)(self._new_pattern)
        self._functions = len(features.layout.groups) - 1
        # For each pair of states: how often two groups meet, and how many features they compare.
        squares = np.diff(features.layout.groups) ** 2.0
        self._meetings = float(squares @ features.layout.order_counts)
        self._comparisons = float(squares @ np.diff(features.layout.order_starts))
        self._firsts = np.unique(features.scales, return_index=True)[1][features.scales]

    def fill(
        self,
        matrix: Array,
        corner: tuple[int, int],
        theta: Array,
        sites: tuple[Sites, Sites],
        pairs: Pairs,
        adds: bool,
    ) -> None:
        x, y = self._sides(matrix, corner, theta, sites, pairs, False)
        profile = self._profile(x, sites)
        given = x.side, y.side, self._features.layout, profile, int(pairs)

        def run(states: Array) -> None:
            loops.fill(matrix, adds, *given, states, self._work(x, y))

        in_threads(run, len(x.states), self._operations(x, y, pairs))

    def pull_back(
        self,
        weights: Array,
        corner: tuple[int, int],
        theta: Array,
        sites: tuple[Sites, Sites],
        pairs: Pairs,
    ) -> Array:
        """The gradient in θ of the sum of weights × what ``fill`` writes."""
        x, y = self._sides(weights, corner, theta, sites, pairs, True)
        given = x.side, y.side, self._features.layout, self._profile(x, sites), int(pairs)

        def run(states: Array) -> list[Array]:
            of_x, of_y, work = _gradients(x.side), _gradients(y.side), self._work(x, y)
            loops.pull_back(weights, of_x, of_y, *given, states, work)
            return [work.of_profile.sum(axis=1), *of_x, *of_y]

        shares = in_threads(run, len(x.states), self._operations(x, y, pairs))
        by_profile, *by = (reduce(np.add, each) for each in zip(*shares, strict=True))
        if sites[0] is sites[1]:
            return self._to_theta(theta, x, by_profile, *map(np.add, by[:2], by[2:]))
        by_left = self._to_theta(theta, x, by_profile, *by[:2])
        return by_left + self._to_theta(theta, y, np.zeros_like(by_profile), *by[2:])

    def _work(self, x: _Evaluated, y: _Evaluated) -> loops.Work:
        rows, columns = x.side.touched.shape[1], y.side.touched.shape[1]
        return loops.Work(
            d=zeros(len(self._features.scales)),
            u=zeros(rows),
            v=zeros(columns),
            block=zeros(rows, columns),
            by_u=zeros(rows),
            by_v=zeros(columns),
            of_x=loops.Gradients(zeros(x.scaled.shape[1]), zeros(x.slopes.shape[1])),
            of_profile=zeros(self._functions + 1),
        )

    def _operations(self, x: _Evaluated, y: _Evaluated, pairs: Pairs) -> float:
        """About how many multiplications the loops make for these sides."""
        count = len(x.states) * (1 if pairs is Pairs.SAME else len(y.states))
        left, right = (1 + each.slopes.shape[1] / each.scaled.shape[1] for each in (x, y))
        return count * (self._meetings * _OF_A_MEETING + self._comparisons * left * right)

    def _profile(self, x: _Evaluated, sites: tuple[Sites, Sites]) -> Profile:
        variances, alpha = np.split(x.found.constants, [self._functions])
        kinds = {each.kind for each in sites}
        is_centred = Kind.CENTRED in kinds and Kind.FIELD not in kinds
        return Profile(self._features.family, variances.copy(), float(alpha[0]), is_centred)

    def _sides(
        self,
        matrix: Array,
        corner: tuple[int, int],
        theta: Array,
        sites: tuple[Sites, Sites],
        pairs: Pairs,
        wide: bool,
    ) -> tuple[_Evaluated, _Evaluated]:
        """The loops check no bounds, so they are checked here."""
        left, right = sites
        columns = right.shape[1] if pairs is Pairs.SAME else right.size
        is_inside = corner[0] + left.size <= len(matrix) and corner[1] + columns <= matrix.shape[1]
        is_wide = left.states.shape[1] == right.states.shape[1] == self._spec.inputs
        if not is_inside or not is_wide or len(theta) != self._spec.size:
            raise ValueError("the matrix, the parameters or the states do not suit the spec")
        y, origin = self._side(theta, right, corner[1], None, wide)
        is_mirrored = left is right and corner[0] == corner[1]
        x = y if is_mirrored else self._side(theta, left, corner[0], origin, wide)[0]
        if pairs is Pairs.SAME:
            places = np.tile(np.arange(columns), (len(right.states), 1))
            y = replace(y, side=y.side._replace(places=places))
        return x, y

    def _side(
        self, theta: Array, sites: Sites, first: int, origin: Array | None, wide: bool
    ) -> tuple[_Evaluated, Array]:
        """Features are measured from an ``origin`` before they are scaled, which keeps their digits
        far from zero. By default it is these sites' first."""
        is_field = sites.kind is Kind.FIELD
        found, entries = self._features.at(theta, sites.states, is_field, wide)
        lengths = self._lengths(found)
        origin = found.values[0, self._firsts] if origin is None else origin
        pattern = self._pattern(entries[:2].astype(int).tobytes(), is_field)
        scaled = (found.values - origin) / lengths
        slopes = found.matrix[:, pattern.key] / lengths[pattern.feature]
        slopes = np.broadcast_to(
            slopes * found.slopes[:, pattern.slope], (len(scaled), len(pattern.key))
        )
        places = sites.unflatten(np.arange(first, first + sites.size), -1).astype(int, order="C")
        side = loops.Side(int(is_field), packed(scaled), packed(slopes), *pattern.layout, places)
        return _Evaluated(sites.states, found, entries, pattern, scaled, slopes, side), origin

    def _lengths(self, found: Features) -> Array:
        """The lengthscale of each feature."""
        return found.constants[self._functions + 1 :][self._features.scales]

    def _to_theta(
        self, theta: Array, own: _Evaluated, by_profile: Array, by_scaled: Array, by_entries: Array
    ) -> Array:
        found, pattern, lengths = own.found, own.pattern, self._lengths(own.found)
        by_scaled, by_entries = (unpacked(by, len(own.states)) for by in (by_scaled, by_entries))
        by_logarithms = np.einsum("nf,nf->f", by_scaled, own.scaled) + np.bincount(
            pattern.feature, np.einsum("ne,ne->e", by_entries, own.slopes), len(lengths)
        )
        if len(found.matrix) == len(found.slopes) == 1:
            by_entries = by_entries.sum(axis=0, keepdims=True)
        by_products = by_entries / lengths[pattern.feature]
        by = Features(
            np.append(by_profile, np.bincount(self._features.scales, -by_logarithms / lengths)),
            by_scaled / lengths,
            (by_products * found.matrix[:, pattern.key]) @ pattern.to_slopes,
            (by_products * found.slopes[:, pattern.slope]) @ pattern.to_keys,
        )
        return self._features.pull_back(theta, own.states, own.entries, by)

    def _new_pattern(self, entries: bytes, is_field: bool) -> _Pattern:
        """A pattern from the feature and the coordinate of each slope."""
        firsts, keys = self._features.layout.firsts, self._features.keys
        feature, coordinate = np.frombuffer(entries, int).reshape(2, -1)
        slope, key = np.nonzero(coordinate[:, None] == keys[:, 1])
        owners, components = feature[slope], keys[key, 0]
        starts = np.searchsorted(owners, np.arange(firsts[-1] + 1))
        is_touched = np.full((len(firsts) - 1, self._spec.width if is_field else 1), not is_field)
        is_touched[np.searchsorted(firsts, owners, "right") - 1, components] = True
        touched = np.argsort(~is_touched, axis=1, kind="stable")

        def sums(targets: Array, count: int) -> sparse.csr_array:
            places = np.arange(len(targets)), targets
            return sparse.csr_array((np.ones(len(targets)), places), (len(targets), count))

        unsigned = partial(np.array, dtype=np.uint32)  # spares a test of each index's sign
        layout = (
            unsigned(starts),
            unsigned(components),
            unsigned(touched),
            unsigned(is_touched.sum(1)),
        )
        return _Pattern(owners, slope, key, layout, sums(slope, len(feature)), sums(key, len(keys)))


def _gradients(side: loops.Side) -> loops.Gradients:
    return loops.Gradients(*(zeros(*each.shape[:2]) for each in (side.features, side.slopes)))


@lru_cache(maxsize=256)
def split_spec(spec: CovarianceSpec) -> tuple[tuple[DenseTerm, ...], CovarianceSpec | None]:
    """The terms that the dense loops take, and the spec of the others, if there are any.

    They take a radial kernel that stands alone, and the ``Shared`` and molecular terms of any sum.
    The other terms of a sum are left together, since a program finds the blocks that they leave
    zero.
    """
    dense, others, terms = [], [], terms_of(spec.parts()[0])
    for i, term in enumerate(terms):
        own = replace(spec, terms=(i,))
        if is_molecular(term):
            dense.append(DenseTerm(own, MolecularFeatures(own)))
        elif (len(terms) == 1 or is_shared(term)) and (features := feature_map(own)):
            dense.append(DenseTerm(own, features))
        else:
            others.append(i)
    if not dense:
        return (), spec
    return tuple(dense), replace(spec, terms=tuple(others)) if others else None
