"""The posterior over a rig's functions, at fixed hyperparameters.

V, M, F and H are linear in the weights, and so Gaussian. The accelerations are linearised in them.
"""

import copy
from collections.abc import Callable

import numpy as np

from ....data import Array, sample_rows
from ....posterior import Conditional
from ....prior import Kind, Sites
from ..terms import Bend, Motion, Passivity, Points, Term, Values
from ._form import Estimate, RigData

_CHUNK_ENTRIES = 2**22  # of the columns at some states
_NUDGE = 1e-5  # of the frame's units, for derivatives in the states
_LEAST_MASS = 0.25  # of the least eigenvalue of M on the data: beyond them, M is kept from less
_LEAST_DRAWN_MASS = 0.3  # of the mean's: a lighter draw is outside the Gaussian approximation


class MechanicalPosterior(Conditional):
    """``weights`` is the mean, made passive, and ``spread`` a root of the covariance.

    States are rows (q, v) in the user's units. Fields are those with the motors off.
    """

    def __init__(
        self, data: RigData, estimate: Estimate, values: Values, weights: Array, spread: Array
    ) -> None:
        self.data, self.estimate, self.values, self.spread = data, estimate, values, spread
        self.frame, self.form, self.equation = data.frame, estimate.form, estimate.form.equation
        self.noise = np.zeros(1)  # no field is measured
        q, v = np.hsplit(estimate.explained_states, 2)
        self._passivity = Passivity(self.equation, spread, v)
        # The distance is in standard deviations.
        self.weights, self.distance_to_passive = self._passivity.nearest(weights)
        if self.equation.physics(self.weights).least_mass(q) <= 0:  # the step went too far
            is_friction = self.equation.marks(lambda term: term.PART == "friction")
            passive = self._passivity.nearest(estimate.weights)[0]
            self.weights = np.where(is_friction, passive, estimate.weights)
        physics = self.equation.physics(self.weights)
        self.least_mass = _LEAST_MASS * max(physics.least_mass(q), 1e-6)
        self.motion = Motion(physics, self.least_mass)
        self._probes = q[sample_rows(len(q), 30 if physics.varying else 1)]
        masses = self.motion.raised(physics.mass_at(self._probes))
        self._unmass = np.linalg.inv(np.linalg.cholesky(masses))

    @property
    def nbytes(self) -> int:
        return self.spread.nbytes + self._passivity.nbytes

    def with_weights(self, weights: Array) -> "MechanicalPosterior":
        """A copy with another mean."""
        other = copy.copy(self)
        other.weights = weights
        other.motion = Motion(self.equation.physics(weights), self.least_mass)
        return other

    def draw(self, rng: np.random.Generator) -> "MechanicalPosterior":
        """A copy whose mean is one passive draw from this posterior.

        Friction that would add energy is mirrored at the limit, so draws do not pile up there.
        """
        normal = rng.standard_normal(self.spread.shape[1])
        for attempt in range(60):
            weights = self.weights + self.spread @ normal
            mass = self.equation.physics(weights).mass_at(self._probes)
            relative = self._unmass @ mass @ self._unmass.transpose(0, 2, 1)
            if np.linalg.eigvalsh(relative).min() > _LEAST_DRAWN_MASS:
                break
            normal = rng.standard_normal(len(normal)) if attempt < 10 else 0.8 * normal
        weights = self._with_linear_bends(weights)
        passive, distance = self._passivity.nearest(weights)
        if distance:
            passive = self._passivity.nearest(2 * passive - weights)[0]
        return self.with_weights(passive)

    def _with_linear_bends(self, weights: Array) -> Array:
        """The force is a gain times a bend, and the posterior is that of its linear part. So the
        change of a bend is scaled to act through the mean's gain, and not the draw's."""
        ours = self.motion.physics.gains
        theirs = self.equation.physics(weights).gains
        for bend, block in self.equation.of_kind(Bend):
            own, other = ours[:, bend.input], theirs[:, bend.input]
            share = np.clip(own @ own / (own @ other + 1e-300), 0.5, 2.0)
            weights[block] = self.weights[block] + share * (weights[block] - self.weights[block])
        return weights

    def mean(self, sites: Sites, anchor: Array | None = None) -> Array:
        if sites.kind is Kind.FIELD:
            return (
                self.motion.field(self.frame.inward(sites.states))
                * self.frame.scale
                / self.frame.time
            )
        origin = 0.0 if anchor is None else self._energy(self.frame.inward(anchor))
        return (self._energy(self.frame.inward(sites.states)) - origin) * self.frame.energy

    def moments(self, sites: Sites, anchor: Array | None = None) -> tuple[Array, Array]:
        means, covariances = [], []
        for _, part in sites.split(self._chunk):
            mean, root = self._linear(part.kind, part.states, anchor)
            means.append(mean)
            covariances.append(root @ root.transpose(0, 2, 1))
        return np.concatenate(means), np.concatenate(covariances)

    def joint(self, sites: Sites, anchor: Array | None = None) -> tuple[Array, Array]:
        mean, root = self._linear(sites.kind, sites.states, anchor)
        return mean, np.tensordot(root, root, (2, 2))

    def pull_back(
        self, sites: Sites, anchor: Array | None, by_mean: Array, by_covariance: Array
    ) -> Array:
        root = self._linear(sites.kind, sites.states, anchor)[1]
        if by_covariance.ndim == 4:
            by_root = np.tensordot(by_covariance + by_covariance.transpose(2, 3, 0, 1), root, 2)
        else:
            by_root = (by_covariance + by_covariance.transpose(0, 2, 1)) @ root
        columns = []
        for nudge in np.diag(_NUDGE * self.frame.scale):
            ahead, behind = (
                self._linear(sites.kind, sites.states + s * nudge, anchor) for s in (1, -1)
            )
            change = np.sum(by_mean * (ahead[0] - behind[0]), axis=1)
            columns.append(
                (change + np.sum(by_root * (ahead[1] - behind[1]), axis=(1, 2))) / (2 * nudge.sum())
            )
        return np.column_stack(columns)

    def mass(self, q: Array) -> tuple[Array, Array]:
        """The mean and variance of M, [N, d, d]."""
        frame, q = self.frame, (q - self.frame.centre) / self.frame.length
        unit = frame.mass / np.outer(frame.length, frame.length)
        return self._mass(q) * unit, self._gaussian(self.equation.mass_columns, q)[1] * unit**2

    def friction(self, v: Array) -> tuple[Array, Array]:
        """The mean and variance of F, [N, d]."""
        unit = self.frame.energy / self.frame.length
        mean, variance = self._gaussian(
            self.equation.friction_columns, v * self.frame.time / self.frame.length
        )
        return mean * unit, variance * unit**2

    def friction_root(self, v: Array, i: int) -> tuple[Array, Array]:
        """The mean [N] of F on coordinate i, and a root [N, K] of its joint covariance."""
        rows = self.equation.friction_columns(v * self.frame.time / self.frame.length)[:, i]
        rows = rows * self.frame.energy / self.frame.length[i]
        return rows @ self.weights, rows @ self.spread

    def command(self, u: Array, j: int) -> tuple[Array, Array]:
        """The mean and variance [N] of the curve g of input j, at steady values u."""
        unit = self.frame.inputs[j]
        x = (u - self.frame.input_centre[j]) / unit
        rows = np.zeros((len(u), self.equation.size))
        for bend, block in self._static_bends(j):
            rows[:, block] = bend.slopes(0 * x, x, self.weights[block])
        return self.mean_command(u, j), np.sum((rows @ self.spread) ** 2, axis=1) * unit**2

    def mean_command(self, u: Array, j: int) -> Array:
        unit = self.frame.inputs[j]
        x = (u - self.frame.input_centre[j]) / unit
        added = (bend.added(0 * x, x, self.weights[block]) for bend, block in self._static_bends(j))
        return u + unit * sum(added)

    @property
    def shapes(self) -> Array:
        """[k, d]: how far a unit of each coordinate moves each of the recordings' coordinates."""
        samples, frame, d = self.data.samples, self.frame, self.equation.d
        primary = samples.primary[:, None]
        orders = self.equation.geometry.derivatives(samples)[samples.primary]
        own = self.motion.physics.readout.reshape(-1, 3, d)[primary, orders, np.arange(d)]
        return own * frame.reading_scale[primary] * frame.time**orders / frame.length

    def weights_of(self, kind: type[Term]) -> tuple[Array, Array]:
        """The mean and standard deviation of the weights of a class of terms, in the frame's
        units."""
        return self.weights_at(self.equation.marks(lambda term: isinstance(term, kind)))

    def weights_at(self, places: slice | Array) -> tuple[Array, Array]:
        """Weights as from ``weights_of``, for one term's block or any other places."""
        return self.weights[places], np.linalg.norm(self.spread[places], axis=1)

    @property
    def _chunk(self) -> int:
        return max(1, _CHUNK_ENTRIES // (2 * self.equation.d**2 * self.equation.size))

    def _static_bends(self, j: int) -> list[tuple[Bend, slice]]:
        bends = self.equation.of_kind(Bend)
        return [(bend, block) for bend, block in bends if bend.input == j and bend.IS_STATIC]

    def _gaussian(self, rows_at: Callable[[Array], Array], points: Array) -> tuple[Array, Array]:
        means, variances = [], []
        for rows in map(rows_at, np.array_split(points, 1 + len(points) // self._chunk)):
            means.append(rows @ self.weights)
            variances.append(np.sum(np.tensordot(rows, self.spread, 1) ** 2, axis=-1))
        return np.concatenate(means), np.concatenate(variances)

    def _linear(self, kind: Kind, states: Array, anchor: Array | None) -> tuple[Array, Array]:
        """The mean [N, components] and a root [N, components, K] of the covariance."""
        frame, z = self.frame, self.frame.inward(states)
        if kind is Kind.FIELD:
            mean = self.motion.field(z)
            unit = frame.scale / frame.time
            q, v = np.hsplit(z, 2)
            points = Points(q, v, mean[:, self.equation.d :], self.motion.physics)
            rows = -np.linalg.inv(self._mass(q)) @ self.equation.columns(points)
            rows = np.concatenate([np.zeros(rows.shape), rows], axis=1)
        else:
            mean = self._energy(z)
            rows = self._energy_rows(z)
            unit = np.array([frame.energy])
            if anchor is not None:
                origin = frame.inward(anchor)
                apart = (states != anchor).any(axis=1, keepdims=True)
                mean = (mean - self._energy(origin)) * apart
                rows = (rows - self._energy_rows(origin)) * apart[:, :, None]
        return mean * unit, np.tensordot(rows, self.spread, 1) * unit[:, None]

    def _mass(self, q: Array) -> Array:
        return self.motion.raised(self.motion.physics.mass_at(q))

    def _energy(self, z: Array) -> Array:
        """H at states in the frame's units, [N, 1]."""
        parts = []
        for part in np.array_split(z, 1 + len(z) * self.equation.size // _CHUNK_ENTRIES):
            q, v = np.hsplit(part, 2)
            kinetic = np.einsum("ni,nij,nj->n", v, self._mass(q), v) / 2
            parts.append(kinetic + self.equation.potential_columns(q) @ self.weights)
        return np.concatenate(parts)[:, None]

    def _energy_rows(self, z: Array) -> Array:
        (q, v), equation = np.hsplit(z, 2), self.equation
        kinetic = np.einsum("ni,nj,nijk->nk", v, v, equation.mass_columns(q)) / 2
        return (equation.potential_columns(q) + kinetic)[:, None]
