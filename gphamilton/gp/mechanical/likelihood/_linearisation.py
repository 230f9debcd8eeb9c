"""The flow between neighbouring samples, linearised in the states and in the weights.

With x a state's distance from its guess, and δ that of the weights,

    xₙ = Aₙ xₙ₋₁ + defectₙ + Gₙ δ + ξₙ,    G = −∫ Ψ(s) M⁻¹ ∂R/∂w ds

where Ψ(s) is the sensitivity of a link's end to the velocity at time s, and the defect is by how
much the path from one guess misses the next. Arrays have a row for the link into each sample.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ....data import Array
from ....errors import FactorizationError
from ...paths import fastest_rate, step_counts
from ..samples import Curve, Inputs, Samples
from ..sensors import Excitation
from ..terms import Equation, FrictionLaw, Motion, Physics, Points, Term
from ._form import Estimate, RigData
from ._readings import Readings

_CHUNK_ENTRIES = 2**17  # of ∂R/∂w at the nodes: new memory is slow on first touch
_MOST_STEPS = 64  # between two samples
_FOR_A_JUMP = 0.9  # radians: a held input needs the steps of this much motion, at least
_NEAR_REST = 0.06  # of a channel's usual speed


class Linearisation:
    """Raises ``FactorizationError`` if the flow fails on a link, unless ``may_fail``; such links
    are then marked in ``failed``. ``least_mass`` is as in ``Motion``. It also raises if the mean
    number of ``steps`` along a link would exceed ``most_steps``."""

    def __init__(
        self,
        data: RigData,
        estimate: Estimate,
        may_fail: bool = False,
        least_mass: float = 0.0,
        most_steps: float = np.inf,
    ) -> None:
        self._least_mass = least_mass
        self.data, self.estimate, self.form = data, estimate, estimate.form
        self.samples = samples = estimate.kept(data.samples)
        self.physics = estimate.form.equation.physics(estimate.weights)
        states, first = estimate.states, samples.first
        forces = motor_forces(self.physics, data.inputs, samples, self.form.hold)
        motion = Motion(self.physics, least_mass)
        with np.errstate(all="ignore"):
            counts = self._step_counts()
            self.steps = float(counts.sum() / max(len(counts), 1))
            if self.steps > most_steps:
                raise FactorizationError("the flow is too stiff to follow")
            self._shot = shot = motion.shoot(states[first], samples.links.durations, counts, forces)
            transitions = shot.transitions[shot.kinds]
            self.failed = self._by_sample(~(np.abs(transitions).max(axis=(1, 2)) < 1e8)) > 0
        if self.failed.any() and not may_fail:
            raise FactorizationError(
                "the learned flow blows up between two samples, or its mass is not positive"
            )
        self.transitions = self._by_sample(transitions)
        self.defects = self._by_sample(shot.ends - states[first + 1])
        self.readings = Readings(
            self.form.equation, estimate.weights, motion, data.inputs, samples, states
        )
        self.misses = np.nan_to_num(data.samples.values - self.readings.values)[:, data.sensors]

    @cached_property
    def rate(self) -> float:
        """The rate of the fastest motion, but for that of steep friction."""
        equation, states = self.form.equation, self.estimate.states
        is_law = equation.marks(lambda term: isinstance(term, FrictionLaw))
        motion = Motion(equation.physics(self.estimate.weights * ~is_law), self._least_mass)
        some = states[:: 1 + len(states) // 300]
        some = some[np.isfinite(motion.field(some)).all(axis=1)]
        # A mode that dies away quickly starts from many times its usual size.
        scale = np.abs(some).max(axis=0, initial=1.0) if equation.geometry.is_modal else 1.0
        try:
            return fastest_rate(motion.field, some, scale * np.ones(states.shape[1]))
        except (ValueError, np.linalg.LinAlgError):
            raise FactorizationError("the mass matrix is not positive definite") from None

    @cached_property
    def usual_transition(self) -> Array:
        """The median [2d, 2d] of the links' transition matrices."""
        return np.median(self.transitions[self.samples.first + 1], axis=0)

    @cached_property
    def by_force(self) -> Array:
        """[N, 2d, d]: the effect of a force that is constant along the link."""
        shot = self._shot
        starts = np.unique(shot.places[shot.fractions == 0])
        return self._by_sample(np.add.reduceat(shot.by_force, starts)[shot.kinds, :, : self.data.d])

    def diffusion(self, intensities: Array) -> Array:
        """[N, 2d, 2d]: the covariance from white accelerations of ``intensities`` [N, d]."""
        return self._by_sample(self._shot.diffusion(intensities[self.samples.first + 1]))

    def diffused(self, factors: Array) -> Array:
        """The result of ``LinkFlows.diffused``, with a row for each sample."""
        return self._by_sample(self._shot.diffused(factors[self.samples.first + 1]))

    @property
    def by_pace(self) -> Array:
        """[N, 2d]: the derivative of the link's end in the logarithm of the motion's pace. A pace
        that is higher by some share raises all accelerations by twice that share."""
        a, fractions = self._shot.nodes[:, 2 * self.data.d :], self._shot.fractions
        doubled = self._by_sample(a[fractions == 0] + a[fractions == 1])
        return np.einsum("nai,ni->na", self.by_force, doubled @ self.physics.mass)

    @cached_property
    def missing_inputs(self) -> Array | float:
        """[N, 2d, 2d]: the covariance that is added where an input was not recorded."""
        deviations = input_uncertainty(self.physics, self.data.inputs, self.samples, self.form.hold)
        if not deviations.any():
            return 0.0
        effects = (
            self.by_force @ self.physics.gains[: self.data.d] * self._by_sample(deviations)[:, None]
        )
        return effects @ effects.transpose(0, 2, 1)

    @property
    def residuals(self) -> tuple[Array, Array]:
        """The filter's inputs [N, 2d, 1] and readings [N, C, 1] at the guessed weights."""
        return self.defects[:, :, None], self.misses[:, :, None]

    @cached_property
    def columns(self) -> tuple[Array, Array]:
        """The filter's columns for each weight, and last the ``residuals``."""
        return self.columns_of(self.form.equation)

    def columns_of(self, equation: Equation) -> tuple[Array, Array]:
        """The filter's ``columns`` for any terms. Those that the form lacks are taken at weights of
        zero."""
        shot, samples, d, sensors = self._shot, self.samples, equation.d, self.data.sensors
        inputs, readings = (
            np.zeros((len(samples), n, equation.size + 1)) for n in (2 * d, len(sensors))
        )
        for term, block in equation.of_kind(Term):
            if isinstance(term, Excitation):
                kicks, errors = term.effects(self._innovations(term))
                inputs[samples.first + 1, :, block] = kicks[samples.first]
                readings[:, :, block] = -errors
            elif (offsets := self.readings.by_weights(term)) is not None:
                readings[:, :, block] = -offsets[:, sensors]
            size = 1 + _CHUNK_ENTRIES // (d * term.size)
            cubics: dict[tuple[str, int], Array] = {}
            effects = None
            for start in range(0, len(shot.links), size):
                nodes = slice(start, start + size)
                if (forces := term.columns(self._points(nodes, cubics))) is None:
                    break
                effects = np.zeros((len(samples), 2 * d, term.size)) if effects is None else effects
                shot.subtract_effects(nodes, forces, samples.first + 1, effects)
            if effects is not None:
                inputs[:, :, block] = effects
        inputs[:, :, -1], readings[:, :, -1] = self.defects, self.misses
        return inputs, readings

    def _innovations(self, excitation: Excitation) -> Array:
        """The innovations [N, sensors] of the guess; zero where nothing was read."""
        is_read = np.isfinite(self.samples.values[:, self.data.sensors])
        mixing = excitation.matrices(self.physics)[1]
        return np.linalg.solve(mixing, (self.misses * is_read).T).T * is_read

    def _points(self, nodes: slice, cubics: dict[tuple[str, int], Array]) -> Points:
        """``cubics`` keeps those of one term from one chunk of nodes to the next."""

        def at_nodes(cubics_of: Callable[..., Array], j: int, curve: Curve) -> Array:
            if (key := (cubics_of.__name__, j)) not in cubics:
                delay = self.physics.delays[j]
                cubics[key] = cubics_of(self.samples, self.form.hold, j, delay, curve)
            own, s = cubics[key][self._shot.links[nodes]], self._shot.fractions[nodes, None]
            return own[:, 0] + s * (own[:, 1] + s * (own[:, 2] + s * own[:, 3]))

        q, v, a = np.hsplit(self._shot.nodes[nodes], 3)
        inputs = self.data.inputs
        return Points(
            q,
            v,
            a,
            self.physics,
            partial(at_nodes, inputs.cubics),
            partial(at_nodes, inputs.by_delay),
        )

    def _step_counts(self) -> Array:
        first = self.samples.first
        q, v = np.hsplit(self.estimate.states, 2)
        stiffness = np.zeros(len(first))
        if steep := [pair for pair in self.physics.steepness if pair[1]]:
            inverse = np.linalg.inv(
                self.physics.mass_at(q[first] if self.physics.varying else q[:1])
            )
            for channel, slope in steep:
                a, b = v[first] @ channel, v[first + 1] @ channel
                is_near = np.minimum(np.abs(a), np.abs(b)) < np.abs(b - a) + _NEAR_REST
                stiffness += is_near * slope * np.abs(inverse @ channel @ channel)
        phases = self.samples.links.durations * (self.rate + stiffness / 4)
        least = _FOR_A_JUMP if self.form.hold == "constant" else 0.0
        return step_counts(phases.clip(least), _MOST_STEPS, self.form.phase_a_step)

    def _by_sample(self, by_link: Array) -> Array:
        result = np.zeros((len(self.samples), *by_link.shape[1:]))
        result[self.samples.first + 1] = by_link
        return result


def motor_forces(physics: Physics, inputs: Inputs, samples: Samples, hold: str) -> Array:
    """G g(u(t − τ)) + c along each link, as cubics [links, 4, d or 2d]."""
    forces = np.zeros((len(samples.first), 4, len(physics.gains)))
    forces[:, 0] = physics.offset
    for j, delay in enumerate(physics.delays if len(forces) else ()):
        forces += inputs.cubics(samples, hold, j, delay, physics.curve(j)) * physics.gains[:, j]
    return forces


def input_uncertainty(physics: Physics, inputs: Inputs, samples: Samples, hold: str) -> Array:
    """[links, m]: the standard deviation of each input where it was not recorded."""
    table = np.zeros((len(samples.first), len(physics.delays)))
    for j, delay in enumerate(physics.delays if len(table) else ()):
        table[:, j] = inputs.uncertainty(samples, hold, j, delay, physics.memories.get(j, 0.0))
    return table
