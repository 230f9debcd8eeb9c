"""The motion under one vector of weights."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....data import Array
from ._motion_loops import (
    POWERS,
    SPEEDS,
    Rig,
    accumulate,
    add_diffusions,
    fields,
    follow,
    multiply,
    shoot,
)
from ._term import Physics, entries_of

_TOLERANCE = 1e-6  # of a step's third-order error, in the frame's units; the step is of order four
_ALIKE = 1e-5  # of a link's duration: a smaller difference does not show in its linearisation


@dataclass(frozen=True, eq=False)
class LinkFlows:
    """Paths along links, linearised, with the nodes of a quadrature on them. Links of one kind
    share their linearisation, as those of one length do in a linear rig."""

    ends: Array  # [links, 2d]
    kinds: Array  # [links]
    transitions: Array  # [kinds, 2d, 2d]
    diffusions: Array  # [kinds, d, 2d, 2d]: the covariance from white noise on each acceleration
    links: Array  # of each node
    fractions: Array  # how far along its link it lies
    nodes: Array  # [nodes, 3d]: (q, v, a)
    places: Array  # of each node, in ``by_force``
    by_force: Array  # [places, 2d, d or 2d]: a node's weight in a force's effect on the link's end

    def subtract_effects(self, nodes: slice, forces: Array, owners: Array, out: Array) -> None:
        """Takes the effects of ``forces`` [nodes, d or 2d, K] from ``out`` [N, 2d, K], at the row
        that ``owners`` gives for each link."""
        places, width = self.places[nodes], min(forces.shape[1], self.by_force.shape[2])
        forces = _checked(forces, len(places), width, out.shape[2])
        accumulate(self.by_force, self._reach, places, forces, owners[self.links[nodes]], out)

    def diffusion(self, intensities: Array) -> Array:
        """The covariance [links, 2d, 2d] from white accelerations of ``intensities`` [links, d]."""
        count, d, width, _ = self.diffusions.shape
        total, intensities = (
            np.zeros((len(self.kinds), width**2)),
            _checked(intensities, len(self.kinds), d),
        )
        add_diffusions(self.diffusions.reshape(count, d, -1), self.kinds, intensities, total)
        return total.reshape(-1, width, width)

    def diffused(self, factors: Array) -> Array:
        """Each acceleration's ``diffusions`` times vectors [links, 2d], which gives [links, d, 2d];
        or their products with matrices [links, 2d, 2d], summed over the entries: [links, d, 1]."""
        count, size = len(self.kinds), int(np.prod(factors.shape[1:]))
        matrices = self.diffusions.reshape(len(self.diffusions), -1, size)
        out = np.empty((count, matrices.shape[1]))
        multiply(matrices, self.kinds, _checked(factors.reshape(-1, size), count, size), out)
        return out.reshape(count, self.diffusions.shape[1], -1)

    @cached_property
    def _reach(self) -> Array:
        moves = self.by_force.any(axis=0).T
        return -np.sort(-np.where(moves, np.arange(moves.shape[1]), -1), axis=1).copy()


class Motion:
    """Accelerations and paths.

    With ``least_mass`` above zero, M is positive definite everywhere: see ``raised``. Without it,
    results are NaN where M is not. Outer forces may go on with d rates that add to the positions'.
    """

    def __init__(self, physics: Physics, least_mass: float = 0.0) -> None:
        self.physics, self._least_mass, geometry = physics, least_mass, physics.geometry
        d = geometry.d
        laws: dict[bytes, Array] = {}
        for channel, table in physics.laws:
            laws.setdefault(channel.tobytes(), np.append(channel, np.zeros(len(table))))[d:] += (
                table
            )
        dry = [np.append(channel, force) for channel, force in physics.dry if force]
        is_positive = np.linalg.eigvalsh(physics.mass)[0] > 0
        self._inverse = np.linalg.inv(physics.mass) if is_positive else np.nan * physics.mass
        self._series = _series(physics)
        self._forces = (
            np.array([physics.mass, physics.viscous], float).reshape(2, d, d),
            np.array([row for row in laws.values() if row[d:].any()]).reshape(-1, d + len(SPEEDS)),
            np.array(dry).reshape(-1, d + 1),
        )

    def raised(self, mass: Array) -> Array:
        """M [N, d, d] from that which the weights give. Where the least eigenvalue falls below
        ``least_mass``, a multiple of I is added that takes it smoothly towards half of that."""
        if not self.physics.varying or not self._least_mass:
            return mass
        lowest = np.linalg.eigvalsh(mass)[:, 0]
        least = self._least_mass
        lowest = lowest.clip(max=least)
        shift = least * (1 + np.exp(2 * (lowest / least - 1))) / 2 - lowest
        return mass + shift[:, None, None] * np.eye(mass.shape[1])

    def field(self, states: Array, forces: Array | None = None) -> Array:
        """(v, a) at states [N, 2d], under outer forces [N, d]. Dry friction is zero at rest."""
        count, d = len(states), self.physics.geometry.d
        forces = np.zeros((count, d)) if forces is None else forces
        rates = np.empty((count, 2 * d))
        fields(
            _checked(states, count, 2 * d), self._checked_forces(forces, count), self._rig(), rates
        )
        return rates

    def path(
        self, start: Array, durations: Array, forces: Array, kicks: Array
    ) -> tuple[Array, float]:
        """The states [links + 1, 2d], NaN once the motion has run away, and the longest step.

        ``forces`` [links, 4, d] are cubics, and ``kicks`` are added at each link's end.
        """
        count, d = len(durations), self.physics.geometry.d
        path = np.full((count + 1, 2 * d), np.nan)
        path[0] = start
        given = (
            _checked(durations, count),
            self._checked_forces(forces, count, 4),
            _checked(kicks, count, 2 * d),
        )
        return path, follow(path, *given, self._rig(), _TOLERANCE)

    def shoot(self, starts: Array, durations: Array, counts: Array, forces: Array) -> LinkFlows:
        """Takes an even number ``counts`` of steps along each link."""
        count, d, is_linear = len(starts), self.physics.geometry.d, self._is_linear
        models = np.arange(count)  # the first link of each one's kind
        if is_linear:
            lengths = counts + 1j * np.round(np.log(durations) / _ALIKE)
            _, firsts, which = np.unique(lengths, return_index=True, return_inverse=True)
            models = firsts[which]
        firsts, kinds = np.unique(models, return_inverse=True)
        links = np.repeat(np.arange(count), counts + 1)
        last = np.cumsum(counts + 1) - 1
        left = last[links] - np.arange(len(links))  # steps to the link's end
        places = np.cumsum(counts[firsts] + 1)[kinds[links]] - 1 - left
        forces = self._checked_forces(forces, count, 4)
        nodes = np.empty((len(links), 3 * d))
        by_force = np.empty((places.max() + 1, 2 * d, forces.shape[2]))
        transitions = np.zeros((len(firsts), 2 * d, 2 * d))
        diffusions = np.zeros((len(firsts), d, 2 * d, 2 * d))
        given = _checked(starts, count, 2 * d), _checked(durations, count), counts, forces
        shoot(*given, self._rig(), is_linear, kinds, nodes, by_force, transitions, diffusions)
        along = links, 1 - left / counts[links], nodes, places, by_force
        return LinkFlows(nodes[last, : 2 * d], kinds, transitions, diffusions, *along)

    def _checked_forces(self, forces: Array, *shape: int) -> Array:
        d = self.physics.geometry.d
        return _checked(forces, *shape, 2 * d if forces.shape[-1] > d else d)

    @property
    def _is_linear(self) -> bool:
        physics, (_, laws, dry) = self.physics, self._forces
        is_curved = [
            np.any(w[basis.waves.any(axis=1) | (basis.powers.sum(axis=1) > 2)])
            for basis, w in physics.potential
        ]
        return not (any(is_curved) or physics.varying or len(laws) or len(dry))

    def _rig(self) -> Rig:
        """The rig for the loops, with room of its own, so that threads may share the motion."""
        geometry, (orders, _, _, coefficients, *_) = self.physics.geometry, self._series
        d = geometry.d
        work = np.zeros((d + 4, d, d))
        work[0] = self._inverse
        return Rig(
            np.array([geometry.rates, geometry.widths], float).reshape(2, d),
            *self._series,
            *self._forces,
            float(self._least_mass),
            np.ones((2, d * (POWERS + 2 * orders.max() + 1)), complex),
            np.zeros((d + 1, coefficients.shape[1])),
            work,
            np.zeros((10, 2 * d)),
            np.zeros((2, len(self._forces[2]))),
        )


def _checked(array: Array, *shape: int) -> Array:
    if array.shape != shape:  # the loops do not check
        raise ValueError(f"the motion needs an array of shape {shape}, got {array.shape}")
    return np.require(array, float, ("C", "W"))


def _series(physics: Physics) -> tuple[Array, Array, Array, Array, Array, int]:
    """V and M in the terms of ``Rig``, from its ``orders`` to its ``mass_columns``."""
    d = physics.geometry.d
    entries, numbers = entries_of(d), np.zeros((d, d), int)
    numbers[tuple(entries.T)] = 1 + np.arange(len(entries))  # the rows of their coefficients
    parts = [(basis, w, numbers[tuple(places.T)]) for basis, w, places in physics.varying]
    parts += [(basis, w, np.zeros(len(w), int)) for basis, w in physics.potential]
    found: dict[tuple[int, ...], int] = {}  # each function's number; those of M come first
    uses, mass_functions = [], 0
    for basis, w, rows in parts:
        keys = np.hstack([basis.waves, basis.powers])[w != 0].tolist()
        own = np.array([found.setdefault(tuple(key), len(found)) for key in keys], int)
        uses.append((rows[w != 0], 2 * own + basis.is_sine[w != 0], w[w != 0]))
        mass_functions = len(found) if rows.any() else mass_functions
    entries = entries if mass_functions else entries[:0]
    coefficients = np.zeros((1 + len(entries), 2 * len(found)))
    for rows, columns, w in uses:
        np.add.at(coefficients, (rows, columns), w)
    functions = np.array(list(found), int).reshape(-1, 2 * d)
    orders = np.abs(functions[:, :d]).max(axis=0, initial=0)
    owners, places = np.nonzero(functions)
    middle = POWERS + orders.max()
    width = POWERS + 2 * orders.max() + 1
    columns = functions[owners, places] + np.where(places < d, middle, 0) + places % d * width
    factors = np.column_stack([places % d, columns]).astype(np.uint64)
    spans = np.searchsorted(owners, np.arange(len(functions) + 1))
    return orders, spans, factors, coefficients, entries.astype(int, "C"), 2 * mass_functions
