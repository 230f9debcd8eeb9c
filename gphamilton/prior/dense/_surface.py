"""A molecule's posterior mean and its forces at one geometry, as fast as dynamics needs them.

The weights of the data are folded into *centres*: one for each fragment of each frame, in each of
its symmetric orders. A centre has features c, a weight w from the energy, and a vector a = Jα from
the forces. With d = φ − c, and pⱼ as in ``_loops.py``,

    V = Σ p₀ w + p₁ a·d,    ∂V/∂φ = Σ p₁ a − (p₁ w + p₂ a·d) d
"""

import math
from typing import NamedTuple

import numpy as np

from ..._support.jit import jit
from ...data import Array
from ...molecules import measure
from .._spec import CovarianceSpec
from ._lanes import LANES, add, get, packed, put, spread, total, zeros
from ._molecular import MolecularFeatures
from ._profiles import Profile, evaluate


class _Features(NamedTuple):
    """For each feature: its atoms, the usual value of its measure, γ, and its lengthscale."""

    members: Array
    usual: Array
    exponents: Array
    lengthscales: Array


class _Centres(NamedTuple):
    """Function c has the rows of the ``table`` from ``starts[c]`` on. Each stretch of centres
    takes a row for w, and then one for each c and for each a."""

    groups: Array
    firsts: Array
    starts: Array
    table: Array


class Surface:
    """Σ weights × covariances with the ``states`` [N, 3·atoms], up to a constant.

    :param of_forces: the weights of their forces, [N, 3·atoms].
    :param of_energies: those of their energies, [N], which add up to zero.
    """

    def __init__(
        self,
        spec: CovarianceSpec,
        theta: Array,
        states: Array,
        of_forces: Array,
        of_energies: Array,
    ) -> None:
        own = MolecularFeatures(spec)
        layout, (found, entries) = own.layout, own.at(theta, states, True, False)
        variances, _, lengthscales = np.split(
            found.constants, len(layout.groups) + np.array([-1, 0])
        )
        lengthscales = lengthscales[own.scales]
        pulls = np.add.reduceat(
            found.slopes * -of_forces[:, entries[1]],
            np.unique(entries[0], return_index=True)[1],
            axis=1,
        )
        tables = []
        for c, variance in enumerate(variances):
            first, second = layout.firsts[layout.groups[c] :][:2]
            members = np.arange(first, layout.firsts[layout.groups[c + 1]])
            orders = layout.orders[layout.order_starts[c] : layout.order_starts[c + 1]]
            columns = members.reshape(-1, size := second - first)[:, orders].reshape(-1, size)
            places, slopes = ((each / lengthscales)[:, columns] for each in (found.values, pulls))
            weights = np.broadcast_to(of_energies[:, None, None], (*places.shape[:2], 1))
            table = np.concatenate([variance * weights, places, variance * slopes], axis=2)
            tables.append(packed(table.reshape(-1, 1 + 2 * size)).reshape(-1, LANES))
        starts = np.cumsum([0, *map(len, tables)])
        joined = np.concatenate(tables, out=zeros(starts[-1]))
        self._centres = _Centres(
            layout.groups.astype(int), layout.firsts.astype(int), starts, joined
        )
        self._features = _Features(own.members, own.centres, own.exponents(theta), lengthscales)
        self._profile = Profile(own.family, variances, 1.0, True)

    def __call__(self, positions: Array) -> tuple[float, Array]:
        """The energy and the forces [atoms, 3]."""
        return _at(positions, self._features, self._centres, self._profile)


@jit()
def _at(
    positions: Array, features: _Features, centres: _Centres, f: Profile
) -> tuple[float, Array]:
    (members, usual, exponents, lengthscales), (groups, firsts, starts, table) = features, centres
    count = len(members)
    values, rates, work = np.empty(count), np.empty(count), np.empty((count, LANES))
    slopes = np.zeros((count, 4, 3))
    measure(positions, members, values, slopes)
    for i in range(count):
        offset = values[i] - usual[i]
        power = -exponents[i] * offset
        change = math.expm1(power)
        values[i] = offset * (change / power if power else 1.0) / lengthscales[i]
        rates[i] = (1 + change) / lengthscales[i]
    energy = 0.0
    for c in range(len(f.variances)):
        for g in range(groups[c], groups[c + 1]):
            own = slice(firsts[g], firsts[g + 1])
            energy += _of_fragment(f, values[own], table[starts[c] : starts[c + 1]], work[own])
    forces = np.zeros(positions.shape)
    for i in range(count):
        slope = total(get(work, i)) * rates[i]
        for m in range(4):
            for axis in range(3 if members[i, m] >= 0 else 0):
                forces[members[i, m], axis] -= slope * slopes[i, m, axis]
    return energy, forces


@jit(allocates=False)
def _of_fragment(f: Profile, values: Array, table: Array, gradient: Array) -> float:
    """One fragment's energy. Its gradient in the features is left spread over the lanes."""
    size, energy = len(values), spread(0.0)
    for i in range(size):
        put(gradient, i, 0.0)
    for row in range(0, len(table), 1 + 2 * size):
        s = along = spread(0.0)
        for i in range(size):
            d = values[i] - get(table, row + 1 + i)
            s, along = s + d * d, along + d * get(table, row + 1 + size + i)
        p, weight = evaluate(f, s), get(table, row)
        energy += p[0] * weight + p[1] * along
        inwards = p[1] * weight + p[2] * along
        for i in range(size):
            d = values[i] - get(table, row + 1 + i)
            add(gradient, i, p[1] * get(table, row + 1 + size + i) - inwards * d)
    return total(energy)
