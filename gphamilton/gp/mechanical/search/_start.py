"""Where a fit starts: a robust regression of smoothed accelerations on the states and inputs.

The residuals are accelerations and not forces. The equation is homogeneous, so a residual force
could be made small by shrinking the mass of the coordinate that it acts on.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import ndimage
from scipy.linalg import orth

from ....data import Array, sample_rows, spans
from ....linalg import triangular_factor
from ..likelihood import Estimate, Form, Regression, RigData
from ..samples import Curve, Samples, unchanged
from ..sensors import Zero
from ..terms import Delay, Equation, Motion, Passivity, Physics, Points, Values
from ._cuts import piled
from ._settings import SETTINGS
from ._tuning import Ranges, tuned

_MOST_ENTRIES = 4000  # samples times coordinates, in the regression
_ALIKE = 10.0  # smoothing makes about this many residuals alike
_STEPS = 12


@dataclass(frozen=True, eq=False)
class Start:
    """``residuals`` [d] is the usual error of each acceleration. The estimate has the stretches
    with gross ones cut, until the fitted equation can judge them."""

    estimate: Estimate
    residuals: Array
    values: Values

    @property
    def misfit(self) -> float:
        """The residuals' geometric mean, where a sample that is cut has a residual of one."""
        return float(np.exp(np.mean(np.log(self.residuals)) * np.mean(~self.estimate.broken)))


@dataclass(frozen=True, eq=False)
class Smoothed:
    """States [N, 2d] and accelerations in the frame's units, and where those can be trusted."""

    states: Array
    accelerations: Array
    is_reliable: Array

    def part(self, rows: Array) -> "Smoothed":
        return Smoothed(self.states[rows], self.accelerations[rows], self.is_reliable[rows])

    def shifted(self, shifts: Array) -> "Smoothed":
        """The states with ``shifts`` [N, d] added to the positions."""
        return replace(self, states=self.states + np.hstack([shifts, 0 * shifts]))


@dataclass(frozen=True, eq=False)
class _Guess:
    """Weights, the shift [runs, d] of each run's positions, and the residuals that they leave."""

    weights: Array
    shifts: Array
    residuals: Array


class Starter:
    """The weights' prior is tuned from ``values``, within ``ranges``."""

    def __init__(self, data: RigData, smoothed: Smoothed, values: Values, ranges: Ranges) -> None:
        self._data, self._smoothed, self._ranges = data, smoothed, ranges
        self._typical = self._values = values
        self._piled = piled(data)
        is_clear = smoothed.is_reliable & ~ndimage.binary_dilation(
            self._piled.any(axis=1), iterations=3
        )
        self._is_clear = is_clear if is_clear.mean() > 0.15 else smoothed.is_reliable
        reliable = np.flatnonzero(self._is_clear)
        rows = np.sort(reliable[sample_rows(len(reliable), max(_MOST_ENTRIES // data.d, 600))])
        self._samples = data.samples.part(rows)
        self._some = smoothed.part(rows)
        self._all_runs = np.unique(data.samples.runs, return_inverse=True)[1]
        self._runs = self._all_runs[rows]
        # A rig at rest says little, however long, and it may be in someone's hand.
        motion = self._around(np.mean(smoothed.states[:, data.d :] ** 2, axis=1))
        self._trust = (motion / (0.02 * np.percentile(motion, 90) + 1e-300)).clip(0.01, 1.0)[rows]

    def start(self, form: Form, is_prompt: bool = False) -> Start:
        """A start for a form. With ``is_prompt`` the inputs have no delay."""
        self._values = self._typical
        equation = form.equation
        is_delay = form.equation.marks(lambda t: isinstance(t, Delay))
        # A held input is late by half a step in itself, and the regression has straight lines.
        late = is_delay * (self._data.inputs.step / 2 if form.hold == "constant" else 0.0)
        shifts = np.zeros((self._all_runs.max() + 1, self._data.d))
        weights = np.zeros(equation.size)
        weights[is_delay] = late[is_delay] if is_prompt else self.delays
        best = self._refined(
            form, self._guess(equation, weights, self._centring if Zero in form else shifts)
        )
        smoothed = self._smoothed.shifted(best.shifts[self._all_runs])
        scales = self._scales(best.residuals)
        suspects = self._suspects(equation.physics(best.weights), smoothed, scales)
        excluded = self._piled | suspects[:, None]
        broken = (suspects | np.roll(suspects, 1)) & self._data.samples.is_linked
        return Start(
            Estimate(form, best.weights - late, smoothed.states, excluded, broken),
            scales,
            self._values,
        )

    def _guess(self, equation: Equation, weights: Array, shifts: Array) -> _Guess:
        some = self._some.shifted(shifts[self._runs])
        return _Guess(
            weights, shifts, self._residuals(equation.physics(weights), self._samples, some)
        )

    def _refined(self, form: Form, guess: _Guess) -> _Guess:
        """The guess after Gauss–Newton steps on Cauchy's loss."""
        equation = form.equation
        for _ in range(_STEPS):
            scales = self._scales(guess.residuals)
            trust = self._trust / (1 + np.mean((guess.residuals / (3 * scales)) ** 2, axis=1))
            factors = np.sqrt(trust / _ALIKE)[:, None] / scales
            before = np.sum((guess.residuals * factors) ** 2)
            physics = equation.physics(guess.weights)
            points = self._points(physics, guess.shifts, self._some.accelerations - guess.residuals)
            design = np.linalg.solve(physics.mass_at(points.q), equation.columns(points))
            step = (
                self._solved(equation, design, guess.residuals, factors, guess.weights)
                - guess.weights
            )
            for fraction in (1.0, 0.5, 0.2, 0.05):
                if self._is_positive(equation, weights := guess.weights + fraction * step):
                    moved = self._guess(equation, weights, guess.shifts)
                    if np.sum((moved.residuals * factors) ** 2) < before:
                        guess = moved
                        break
            if Zero in form:
                guess = self._with_zeros(equation, guess, factors)
            if np.sum((guess.residuals * factors) ** 2) > 0.995 * before:
                break
        return guess

    def _with_zeros(self, equation: Equation, guess: _Guess, factors: Array) -> _Guess:
        """The guess after a Newton step in each run's shift, under a prior of width one."""
        shifts = guess.shifts.copy()
        for i, nudge in enumerate(1e-4 * np.eye(equation.d)):
            slopes = (
                self._guess(equation, guess.weights, shifts + nudge).residuals - guess.residuals
            ) / 1e-4
            pulls, weights = (
                np.bincount(self._runs, np.sum(slopes * other * factors**2, axis=1), len(shifts))
                for other in (guess.residuals, slopes)
            )
            shifts[1:, i] -= (pulls / (weights + 1))[1:]
            guess = self._guess(equation, guess.weights, shifts.copy())
        return guess

    def _solved(
        self, equation: Equation, design: Array, residuals: Array, factors: Array, about: Array
    ) -> Array:
        """The most probable weights whose friction is passive, with the delays as they are."""
        columns = np.concatenate([design, residuals[:, :, None]], axis=2) * factors[:, :, None]
        found = Regression(
            equation, triangular_factor(columns.reshape(residuals.size, -1)), about, self._values
        )
        # The residuals are too rough to rule a term out, or to tune a Gaussian process on.
        wider = {
            (name, i): replace(own, lower=min(self._typical[name][i], own.upper))
            for (name, i), own in self._ranges.items()
            if own.is_variance and "kernel" not in name
        }
        found = tuned(found, equation.weight_prior.entries, wider, 3, 0.5)
        self._values = found.values
        v = self._some.states[:: 1 + len(residuals) // 200, equation.d :]
        weights = Passivity(equation, found.spread, v).nearest(found.weights)[0]
        return np.where(equation.marks(lambda term: isinstance(term, Delay)), about, weights)

    def _is_positive(self, equation: Equation, weights: Array) -> bool:
        least = np.linalg.eigvalsh(equation.geometry.base_mass)[0]
        q = self._smoothed.states[:, : equation.d]
        return equation.physics(weights).least_mass(q[:: 1 + len(q) // 10_000]) > 1e-3 * least

    def _points(self, physics: Physics, shifts: Array, a: Array) -> Points:
        q, v = np.hsplit(self._some.shifted(shifts[self._runs]).states, 2)
        return Points(q, v, a, physics, partial(self._command, self._samples, physics))

    def _command(self, samples: Samples, physics: Physics, j: int, curve: Curve) -> Array:
        return self._data.inputs.at(samples, j, physics.delays[j], curve)

    def _residuals(self, physics: Physics, samples: Samples, smoothed: Smoothed) -> Array:
        forces = physics.drive(partial(self._command, samples, physics), len(samples))
        return (
            smoothed.accelerations
            - Motion(physics, 1e-4).field(smoothed.states, forces)[:, self._data.d :]
        )

    def _scales(self, residuals: Array) -> Array:
        """Robust standard deviations, from where the rig moves."""
        return (np.percentile(np.abs(residuals[self._moving]), 60, axis=0) / 0.84).clip(1e-4)

    def _suspects(self, physics: Physics, smoothed: Smoothed, scales: Array) -> Array:
        """Marks the stretches with gross residuals."""
        samples, a = self._data.samples, smoothed.accelerations
        residuals = self._residuals(physics, samples, smoothed)
        large = np.percentile(np.abs(self._some.accelerations[self._moving]), 80, axis=0)
        nearby = np.sqrt(self._around(np.maximum(a**2, (a - residuals) ** 2)))
        limits = np.maximum(
            np.maximum(SETTINGS.gross[0] * scales, SETTINGS.gross[1] * large),
            SETTINGS.gross[2] * nearby,
        )
        is_gross = np.any(np.abs(residuals) > limits, axis=1) & self._is_clear
        suspects = ndimage.binary_dilation(is_gross, iterations=2)
        for first, last in spans(~suspects) if suspects.any() else ():
            suspects[first : last + 1] = last - first < max(4, 1 / samples.step)
        return suspects if suspects.mean() < 0.7 else np.zeros(len(suspects), bool)

    def _around(self, values: Array) -> Array:
        """The mean over about a radian on either side."""
        size = max(3, round(2 / self._data.samples.step))
        return ndimage.uniform_filter1d(values, size, axis=0).clip(0)

    @cached_property
    def _moving(self) -> Array:
        return self._trust >= min(0.5, self._trust.max())

    @cached_property
    def _centring(self) -> Array:
        """The shifts that move the mean position of each run to that of the first."""
        q, runs = self._smoothed.states[:, : self._data.d], self._all_runs
        means = np.array([q[runs == run].mean(axis=0) for run in range(runs.max() + 1)])
        return means[0] - means

    @cached_property
    def delays(self) -> Array:
        """For each input, the delay at which it best explains what a linear rig leaves over.

        It is sought from the linear model's dead time on. The response to a single tone, or under
        feedback, says next to nothing about it.
        """
        inputs, states, a = self._data.inputs, self._some.states, self._some.accelerations
        basis = orth(np.column_stack([states, np.ones(len(a))]), 1e-4)
        left = a - basis @ (basis.T @ a)
        step, dead = max(inputs.step / 2, 0.04), self._data.dead_times
        tried = step * np.arange(1 + max(1.5 / step, 8))

        def score(j: int, delay: float) -> float:
            u = inputs.at(self._samples, j, dead[j] + delay, unchanged)[:, 0]
            u = u - basis @ (basis.T @ u)
            explained = (u @ left) ** 2 / (np.sum(left**2, axis=0) * (u @ u) + 1e-300)
            return -np.log1p(-explained.clip(max=1 - 1e-12)).sum() + np.log(
                SETTINGS.clear_delay
            ) * min(delay / 0.5, 1.0)

        return dead + np.array(
            [max(tried, key=partial(score, j)) for j in range(len(self._data.frame.inputs))]
        )
