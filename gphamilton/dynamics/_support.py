"""The values and fields that a draw of H fixes: few that explain nearly all posterior variance.

They are chosen by a pivoted Cholesky factorisation, in blocks, so that only their own columns of
the covariance matrix are ever computed.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..data import Array
from ..linalg import Cholesky, inner, pivoted_cholesky
from ..posterior import Posterior
from ..prior import Kind, Rows, Sites

UNEXPLAINED = 1e-3  # of the posterior variance, at any candidate
ROUNDING = 200 * np.finfo(float).eps  # of the prior variance: less than this is not resolved
_LEAST_PIVOT = 0.05  # of the largest variance that is left anywhere
_LEAST_ROWS = 60  # of a block


@dataclass(frozen=True, eq=False)
class Support:
    """``factor`` is that of the covariance of some ``rows``, each over its ``unit``."""

    states: Array
    rows: Array
    factor: Cholesky
    unit: Array
    width: int  # of the field; the states may have parameters beside them

    @classmethod
    def of(cls, posterior: Posterior, states: Array) -> "Support":
        """Among these candidates, of which the first is the reference state."""
        table = _Rows(posterior, states)
        rng = np.random.default_rng(0)
        count, width = len(states), posterior.prior.spec.covariance.width
        left = table.variances / table.unit**2
        owners = np.append(np.arange(count), np.repeat(np.arange(count), width))
        rows, root = np.empty(0, int), np.empty((len(left), 0))
        while (most := left.max()) > UNEXPLAINED:
            least = max(UNEXPLAINED, _LEAST_PIVOT * most)
            due = np.unique(owners[left > least])
            picks = np.sort(rng.permutation(due)[: max(_LEAST_ROWS, len(rows)) // (width + 1) + 1])
            block = np.flatnonzero(np.isin(owners, picks))
            columns = table.columns(picks, block) / np.outer(table.unit, table.unit[block])
            if len(rows):
                columns -= inner(root, root[block])
            left[block] = np.minimum(left[block], columns[block].diagonal())
            if left[block].max() > least:
                own, factor = pivoted_cholesky(columns[block], least)
                new = factor.whiten(np.ascontiguousarray(columns[:, own]))
                rows = np.append(rows, block[own])
                root = np.hstack([root, new])
                left -= np.sum(new**2, axis=1)
                left[rows] = 0.0
        return cls(states, rows, Cholesky(np.asfortranarray(root[rows])), table.unit[rows], width)

    def terms(self, normal: Array) -> list[tuple[Sites, Array]]:
        """For normal numbers [K, rows]: the weights of the posterior covariance with the values and
        with the fields at some states, whose sum is a draw."""
        count, width = len(self.states), self.width
        weights = np.zeros((len(normal), count * (width + 1)))
        if len(self.rows):
            weights[:, self.rows] = self.factor.unwhiten(normal) / self.unit
        weights[:, 0] -= weights[:, 1:count].sum(axis=1)
        found = []
        for kind, part in zip((Kind.VALUE, Kind.FIELD), np.hsplit(weights, [count]), strict=True):
            table = part.reshape(len(normal), count, -1)
            if (used := table.any(axis=(0, 2))).any():
                sites = Sites(kind, self.states[used], None, self.states.shape[1] - width)
                found.append((sites, table[:, used].reshape(len(normal), -1)))
        return found


class _Rows:
    """H at the first state, its differences from there, and the fields. The level of H is so
    uncertain that plain values would hide the rest."""

    def __init__(self, posterior: Posterior, states: Array) -> None:
        self._kernel, self._states = posterior.prior.covariance, states
        self._sites = [posterior.prior.sites(kind, states) for kind in (Kind.VALUE, Kind.FIELD)]
        self._roots = posterior.roots(self._with(posterior.basis))
        self._with_level = self._with(Sites(Kind.VALUE, states[:1]))[:, 0]
        prior = np.concatenate([self._kernel.variances(sites) for sites in self._sites])
        self.variances, others = prior.copy(), slice(1, len(states))
        self.variances[others] -= prior[0] + 2 * self._with_level[others]
        for sign, root in self._roots:
            self.variances += sign * np.einsum("nk,nk->n", root, root)
        self.unit = np.sqrt(np.maximum(self.variances, ROUNDING / UNEXPLAINED * prior + 1e-300))

    def columns(self, picks: Array, rows: Array) -> Array:
        """The posterior covariance of all rows with the ``rows`` of the states ``picks``."""
        values, fields = (self._with(replace(s, states=self._states[picks])) for s in self._sites)
        columns = np.hstack([values - np.outer(self._with_level, picks > 0), fields])
        for sign, root in self._roots:
            columns += sign * inner(root, root[rows])
        return columns

    def _with(self, other: Rows) -> Array:
        """The prior covariance."""
        matrix = np.vstack([self._kernel.cross(sites, other) for sites in self._sites])
        matrix[1 : len(self._states)] -= matrix[0]
        return matrix
