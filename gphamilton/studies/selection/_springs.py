"""Which positions are joined by like springs, from few states.

A Gaussian process over all pairs needs many states to tell. A regression on one cubic spring for
them all needs few, however many positions there are. It only proposes; the evidence decides.
"""

from collections import Counter

import numpy as np
from scipy.optimize import lsq_linear

from ...data import Array, FieldData, subsample

_FORCES = 1500  # that are looked at
_LEAST_STATES = 5
# What a pair adds to the terms in e, e² and e³ if it is absent, present, or present in reverse.
_ROLES = np.array([[0, 0, 0], [1, 1, 1], [1, -1, 1]])


def likely_springs(data: FieldData) -> tuple[tuple[int, int], ...]:
    """The pairs, each in the sense in which one force law of qᵢ − qⱼ suits them all."""
    d = len(data.names) // 2
    Z, X = subsample(data, max(_FORCES // d, 2 * _LEAST_STATES))
    q, is_seen = Z[:, :d], np.isfinite(X[:, d:])
    if is_seen.sum(axis=0).min() < _LEAST_STATES or not q.std():
        return ()
    pairs = np.transpose(np.triu_indices(d, 1))
    ends = np.eye(d)[pairs[:, 0]] - np.eye(d)[pairs[:, 1]]
    stretches = q @ ends.T / q.std()
    pulls = -np.einsum("npk,pi->nipk", stretches[:, :, None] ** [1, 2, 3], ends)[is_seen]
    # What acts on each position alone is taken out: a steady force, and one linear law for all.
    alone = np.column_stack([np.eye(d)[np.nonzero(is_seen)[1]], q[is_seen]])
    axes = np.linalg.qr(alone)[0]
    pulls, forces = (
        each - np.tensordot(axes, np.tensordot(axes.T, each, 1), 1)
        for each in (pulls, X[:, d:][is_seen])
    )
    roles = _improved(_stiffest(pulls[:, :, 0], forces), pulls, forces)
    found = np.where(roles[:, None] == 2, pairs[:, ::-1], pairs)[roles > 0]
    return tuple(map(tuple, found.tolist()))


def oriented(pairs: tuple[tuple[int, int], ...]) -> tuple[tuple[int, int], ...]:
    """The bonds of chains and rings head to tail, so that one potential that is not even suits them
    all. Any other graph is left as it is."""
    degrees = Counter(i for pair in pairs for i in pair)
    if max(degrees.values()) > 2:
        return pairs
    left, walked = list(pairs), list[tuple[int, int]]()
    while left:
        places = [i for pair in left for i in pair]
        here = min(places, key=lambda i: (places.count(i), i))  # an end, if there is one
        while pair := next((pair for pair in left if here in pair), None):
            left.remove(pair)
            other = sum(pair) - here
            walked.append((here, other))
            here = other
    return tuple(walked)


def _stiffest(pulls: Array, forces: Array) -> Array:
    """A mark for each pair above the widest gap in stiffness, if each has its own linear spring."""
    stiffness = lsq_linear(pulls, forces, (0, np.inf), "bvls").x
    ordered = np.sort(stiffness)[::-1]
    return (stiffness >= ordered[np.argmax(-np.diff(ordered, append=0.0))]).astype(int)


def _improved(roles: Array, pulls: Array, forces: Array) -> Array:
    """Changes the role of one pair at a time, while that lets one cubic spring explain more."""
    explained = 0.0
    for _ in range(3 * len(roles)):
        own = pulls * _ROLES[roles]
        others = own.sum(axis=1, keepdims=True) - own
        gains = np.array([_explained(others + pulls * role, forces) for role in _ROLES])
        if gains.max() <= explained * (1 + 1e-9):
            break
        role, pair = np.unravel_index(gains.argmax(), gains.shape)
        roles[pair], explained = role, gains.max()
    return roles


def _explained(columns: Array, forces: Array) -> Array:
    """The sum of squares that a regression explains, for each set of columns [rows, sets, 3]."""
    sets = columns.transpose(1, 2, 0)
    moments = sets @ forces
    inverse = np.linalg.pinv(sets @ sets.transpose(0, 2, 1), hermitian=True)
    return np.einsum("pk,pkl,pl->p", moments, inverse, moments)
