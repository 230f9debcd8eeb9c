"""A rig's state from the first samples of a recording, under the fitted equation."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from ....data import Array
from ...paths import Smoother
from ..samples import Samples
from ..terms import Geometry, Values
from ._form import Estimate, RigData
from ._linearisation import Linearisation
from ._state_space import StateSpace

_MOST_ROUNDS = 15
_GLITCH = 10.0  # standard deviations
_MOST_GLITCHES = 3
_BY_CHANCE = 1e-4


@dataclass(frozen=True, eq=False)
class WarmUp:
    """In the frame's units: the ``means`` [n, D] of the filter's states at the given weights,
    ``roots`` of their covariances there, and their derivatives ``by_weights`` [n, D, size].
    ``glitches`` are the samples at which a reading was left out."""

    means: Array
    roots: Array
    by_weights: Array
    glitches: tuple[int, ...]

    @classmethod
    def of(
        cls, data: RigData, guesses: list[Estimate], values: Values, least_mass: float
    ) -> "WarmUp":
        """The warm-up from the best of some guesses. Each chain of the data stands alone."""
        d, glitches = data.d, list[int]()
        while True:
            spaces = [_settled(data, guess, values, least_mass) for guess in guesses]
            space = min(spaces, key=lambda each: np.sum(each.smoother().innovations ** 2))
            if len(glitches) == _MOST_GLITCHES or (marks := _worst_glitch(space)) is None:
                break
            glitches.append(int(marks.any(axis=1).argmax()))
            data = replace(data, samples=data.samples.without(marks))
            # The glitch may have spoilt the guess around it.
            rough = rough_states(data.samples, space.line.physics.geometry)
            shifts = np.median(space.line.estimate.states - rough, axis=0)
            guesses = [replace(guesses[0], states=rough + shifts), *guesses]
        smoother = space.smoother()
        inputs, readings = space.line.columns
        by_weights = Smoother(space.kalman, inputs[:, :, :-1], readings[:, :, :-1]).states
        variances, axes = np.linalg.eigh(smoother.covariances())
        means = smoother.states[:, :, 0]
        means[:, : 2 * d] += space.line.estimate.states
        deviations = np.sqrt(variances.clip(0) * _widening(space, smoother)[:, None])
        return cls(means, axes * deviations[:, None], by_weights, tuple(glitches))

    def draw(self, change: Array, rng: np.random.Generator) -> Array:
        """Each state's draw, given that the weights lie ``change`` from the given ones."""
        normal = rng.standard_normal(self.means.shape)
        return self.means + self.by_weights @ change + np.einsum("nab,nb->na", self.roots, normal)


def _settled(data: RigData, estimate: Estimate, values: Values, least_mass: float) -> StateSpace:
    """Gauss–Newton steps in the states alone. A link on which the flow fails is not used."""
    for round_ in range(_MOST_ROUNDS):
        line = Linearisation(data, estimate, may_fail=True, least_mass=least_mass)
        if line.failed.any():
            line = Linearisation(data, replace(estimate, broken=line.failed), least_mass=least_mass)
        space = StateSpace(line, values, is_new=True)
        step = space.smoother().states[:, : 2 * data.d, 0]
        if np.abs(step).max() < 1e-5:
            break
        # Friction that sticks can make whole steps swing between two solutions.
        estimate = replace(estimate, states=estimate.states + step / (1 + round_ // 6))
    return space


def _widening(space: StateSpace, smoother: Smoother) -> Array:
    """Factors [n] for the states' variances: each chain's reduced χ², if it is beyond chance.

    A start may hold more than the fitted noise, such as the ringing of a hit. Its state is then
    that much less certain.
    """
    seen = space.kalman.seen
    factors = np.ones(len(space.samples))
    squares = np.zeros(seen.shape)
    squares[seen] = smoother.innovations[:, 0] ** 2
    for rows in space.samples.chains():
        free = seen[rows].sum() - 2 * space.line.data.d
        total = squares[rows].sum()
        if free > 0 and total > stats.chi2.isf(_BY_CHANCE, free):
            factors[rows] = total / free
    return factors


def _worst_glitch(space: StateSpace) -> Array | None:
    """Marks a reading that is far beyond the fitted noise, and alone in that."""

    def misses(space: StateSpace) -> tuple[Array, Array]:
        """The misses of each reading from all the others: as they are, and in standard
        deviations."""
        errors = np.abs(space.smoother().errors[:, :, 0])
        precisions = space.kalman.precisions[1]
        precisions = np.where(precisions > 0, precisions, np.nan)
        return errors / precisions, errors / np.sqrt(precisions)

    sizes, scores = misses(space)
    if len(scores) < 8 or not np.nanmax(scores) > _GLITCH:
        return None
    row, sensor = np.unravel_index(np.nanargmax(scores), scores.shape)
    marks = np.zeros(space.samples.values.shape, bool)
    marks[row, space.line.data.sensors[sensor]] = True
    without = StateSpace(
        space.line, space.values, samples=space.samples.without(marks), is_new=True
    )
    usual = np.nanpercentile(misses(without)[1], 75) / 1.15
    return marks if sizes[row, sensor] > 0.01 and np.nanmax(scores) > _GLITCH * usual else None


def rough_states(samples: Samples, geometry: Geometry) -> Array:
    """Interpolated positions, and their differences over a tenth of the rig's time scale. Modes
    start at rest, from where the first step gives those of the linear rig."""
    d = geometry.d
    if geometry.is_modal:
        return np.zeros((len(samples), 2 * d))
    states = samples.values[:, : 2 * d].copy()
    for rows in samples.chains():
        for i in range(d):
            t, y = samples.t[rows], samples.values[rows, i]
            seen = np.isfinite(y)
            ahead = (t + 0.1).clip(max=t[seen][-1])
            behind = (t - 0.1).clip(t[seen][0])
            here, later, earlier = (np.interp(x, t[seen], y[seen]) for x in (t, ahead, behind))
            rates = (later - earlier) / np.where(ahead > behind, ahead - behind, np.inf)
            measured = states[rows, d + i]
            states[rows, i] = here
            states[rows, d + i] = np.where(np.isnan(measured), rates, measured)
    return states
