"""One radial term of a kernel, between θ and the dense loops."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache

import numpy as np
from scipy import sparse

from ...data import Array
from ...kernels._internal import is_shared, terms_of
from .._form import CovarianceForm
from .._sites import Kind, Sites
from . import _loops as loops
from ._features import FeatureMap, Features, feature_map
from ._profiles import Profile

_LANES = 256  # pairs in a stretch, unless their block would then have more entries than
_BLOCK = 2**17  # fit the processor's cache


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
    side: loops.Side


class DenseTerm:
    """``corner`` is where the rows and the columns of two sets of sites begin in a matrix."""

    def __init__(self, form: CovarianceForm, features: FeatureMap) -> None:
        self._form, self._features = form, features
        self._pattern = lru_cache(maxsize=8)(self._new_pattern)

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
        loops.fill(matrix, x.side, y.side, profile, int(pairs), adds, _work(x, y))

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
        by_x = np.zeros_like(x.side.features), np.zeros_like(x.side.slopes)
        by_y = np.zeros_like(y.side.features), np.zeros_like(y.side.slopes)
        total = loops.Gradients(np.zeros(2), *by_x, *by_y)
        profile = self._profile(x, sites)
        loops.pull_back(weights, x.side, y.side, profile, int(pairs), _work(x, y), total)
        if sites[0] is sites[1]:
            return self._to_theta(theta, x, total.profile, *map(np.add, by_x, by_y))
        by_left = self._to_theta(theta, x, total.profile, *by_x)
        return by_left + self._to_theta(theta, y, np.zeros(2), *by_y)

    def _profile(self, x: _Evaluated, sites: tuple[Sites, Sites]) -> Profile:
        variance, alpha = map(float, x.found.constants[:2])
        kinds = {each.kind for each in sites}
        is_centred = Kind.CENTRED in kinds and Kind.FIELD not in kinds
        return Profile(self._features.family, variance, alpha, is_centred)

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
        is_wide = left.states.shape[1] == right.states.shape[1] == self._form.inputs
        if not is_inside or not is_wide or len(theta) != self._form.size:
            raise ValueError("the matrix, the parameters or the states do not suit the form")
        y, origin = self._side(theta, right, corner[1], None, wide)
        is_mirrored = left is right and corner[0] == corner[1]
        x = y if is_mirrored else self._side(theta, left, corner[0], origin, wide)[0]
        if pairs is Pairs.SAME:
            places = np.repeat(np.arange(columns)[:, None], len(right.states), axis=1)
            y = replace(y, side=y.side._replace(places=places))
        return x, y

    def _side(
        self, theta: Array, sites: Sites, first: int, origin: Array | None, wide: bool
    ) -> tuple[_Evaluated, Array]:
        """Features are measured from an ``origin`` before they are scaled, which keeps their digits
        far from zero. By default it is these sites' first."""
        is_field = sites.kind is Kind.FIELD
        found, entries = self._features.at(theta, sites.states, is_field, wide)
        count, _, size = found.values.shape
        lengths = found.constants[2:]
        origin = found.values[:1, :1] if origin is None else origin
        pattern = self._pattern(entries.astype(int).tobytes(), size, is_field)
        scaled = ((found.values - origin) / lengths).reshape(count, -1)
        slopes = np.empty((len(pattern.key), count))
        slopes.T[:] = (
            found.matrix[:, pattern.key] * found.slopes[:, pattern.slope] / lengths[pattern.feature]
        )
        places = sites.unflatten(np.arange(first, first + sites.size), -1).T.astype(int, order="C")
        side = loops.Side(int(is_field), scaled.T.copy(), slopes, *pattern.layout, places)
        return _Evaluated(sites.states, found, entries, pattern, side), origin

    def _to_theta(
        self, theta: Array, own: _Evaluated, by_profile: Array, by_scaled: Array, by_entries: Array
    ) -> Array:
        found, pattern, lengths = own.found, own.pattern, own.found.constants[2:]
        stretch = np.einsum("fn,fn->f", by_scaled, own.side.features).reshape(-1, len(lengths))
        by_logarithms = stretch.sum(axis=0) + np.bincount(
            pattern.feature, np.einsum("en,en->e", by_entries, own.side.slopes), len(lengths)
        )
        if len(found.matrix) == 1:
            by_entries = by_entries.sum(axis=1, keepdims=True)
        by_products = by_entries / lengths[pattern.feature, None]
        by = Features(
            np.append(by_profile, -by_logarithms / lengths),
            by_scaled.T.reshape(found.values.shape) / lengths,
            (pattern.to_slopes @ (by_products * found.matrix.T[pattern.key])).T,
            (pattern.to_keys @ (by_products * found.slopes.T[pattern.slope])).T,
        )
        return self._features.pull_back(theta, own.states, own.entries, by)

    def _new_pattern(self, entries: bytes, size: int, is_field: bool) -> _Pattern:
        """From the features' entries, and their number in a group."""
        groups, keys = self._features.groups, self._features.keys
        group, feature, member = np.frombuffer(entries, int).reshape(3, -1)
        slope, key = np.nonzero(groups[group, member][:, None] == keys[:, 1])
        owners = group[slope] * size + feature[slope]
        starts = np.searchsorted(owners, np.arange(len(groups) * size + 1))
        components = keys[key, 0]
        is_touched = np.full((len(groups), self._form.width if is_field else 1), not is_field)
        is_touched[group[slope], components] = True
        touched = np.argsort(~is_touched, axis=1, kind="stable")

        def sums(targets: Array, count: int) -> sparse.csr_array:
            places = targets, np.arange(len(targets))
            return sparse.csr_array((np.ones(len(targets)), places), (count, len(targets)))

        layout = starts, components, touched, is_touched.sum(axis=1)
        return _Pattern(
            feature[slope], slope, key, layout, sums(slope, len(group)), sums(key, len(keys))
        )


def _work(x: _Evaluated, y: _Evaluated) -> loops.Work:
    rows, columns = x.side.touched.shape[1], y.side.touched.shape[1]
    lanes = min(_LANES, len(y.states), max(16, _BLOCK // (rows * columns)))
    features = x.found.values.shape[2]
    shapes = (features,), (), (7,), (rows,), (columns,), (rows, columns), (rows,), (columns,), (3,)
    return loops.Work(*(np.zeros((*shape, lanes)) for shape in shapes))


@lru_cache(maxsize=256)
def split_form(form: CovarianceForm) -> tuple[tuple[DenseTerm, ...], CovarianceForm | None]:
    """The terms that the dense loops take, and the form of the others, if there are any.

    They take a radial kernel that stands alone, and the ``Shared`` terms of any sum. The other
    terms of a sum are left together, since a program finds the blocks that they leave zero.
    """
    dense, others, terms = [], [], terms_of(form.parts()[0])
    for i, term in enumerate(terms):
        own = replace(form, terms=(i,))
        if (len(terms) == 1 or is_shared(term)) and (features := feature_map(own)):
            dense.append(DenseTerm(own, features))
        else:
            others.append(i)
    if not dense:
        return (), form
    return tuple(dense), replace(form, terms=tuple(others)) if others else None
