"""Free runs on windows of the fitted data, each from a warm-up of its own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ....data import Array
from ....linalg import triangular_factor
from ...paths import WORST_MISS, LinearModel, interpolated, run_error
from ..samples import Samples
from ..sensors import WhiteError
from ._evidence import FormEvidence
from ._form import RigData
from ._free_runs import FreeRuns
from ._linearisation import Linearisation
from ._posterior import MechanicalPosterior
from ._regression import Regression
from ._state_space import StateSpace

_HORIZON = 40.0, 250.0  # radians of the motion: the least and the most that a window should span
_WARM_UP = 6.0, 10  # in radians, and the least in samples
_WINDOWS, _FOLDS = 12, 3
_MISFIT = 8.0  # times the sensors' error


@dataclass(frozen=True, eq=False)
class Windows:
    """The ``rows`` of the fitted samples that each has. ``is_warm`` [N] marks their warm-ups."""

    samples: Samples
    rows: list[Array]
    is_warm: Array

    @classmethod
    def of(cls, line: Linearisation, modes: int = 0) -> "Windows":
        """About a dozen, spread over the chains. Their warm-ups also suit that many ``modes``."""
        samples, step = line.samples, line.samples.step
        modes_a_sensor = max(max(line.data.d, modes) / len(samples.primary), 1.0)
        warm_up = round(modes_a_sensor * max(_WARM_UP[0] / step, _WARM_UP[1]))
        horizon = np.clip(len(samples.first) * step / _WINDOWS, *_HORIZON)
        horizon = max(horizon, 3 * warm_up * step)
        found, is_warm = [], np.zeros(len(samples), bool)
        for whole in samples.chains():
            chain = whole[np.isfinite(samples.values[whole]).any(axis=1).argmax() :]
            found += np.array_split(chain, max(1, round(len(chain) * step / horizon)))
        usable = []
        for rows in found:
            warm = rows[: min(warm_up, len(rows) // 2)]
            if np.isfinite(samples.values[warm][:, samples.primary]).sum(axis=0).min() >= 3:
                usable.append(rows)
                is_warm[warm] = True
        picks = np.unique(
            np.linspace(0, len(usable) - 1, min(len(usable), 2 * _WINDOWS)).astype(int)
        )
        return cls(samples, [usable[i] for i in picks], is_warm)

    @property
    def can_hold_out(self) -> bool:
        return len(self.rows) >= 2 * _FOLDS

    def folds(self) -> Iterator["Windows"]:
        for fold in range(_FOLDS):
            yield replace(self, rows=self.rows[fold::_FOLDS])

    def stacked(self) -> tuple[Samples, Array]:
        """The windows as chains of their own, and the marks of their warm-ups."""
        rows = np.concatenate(self.rows)
        is_start = np.zeros(len(self.samples), bool)
        is_start[[own[0] for own in self.rows]] = True
        return self.samples.without(links=is_start).part(rows), self.is_warm[rows]


@dataclass(frozen=True, eq=False)
class Misses:
    """The misses of free runs at the primary readings [n, k] after the warm-ups, NaN where none was
    read. ``leads`` [n] is the time since the warm-up, and ``inside`` marks what the 90% bands hold,
    if there are any. ``curves`` [n, 3, k] are the prediction and its band, at these ``rows`` of the
    samples."""

    readings: Array
    misses: Array
    leads: Array
    inside: Array
    rows: Array
    curves: Array

    @classmethod
    def of(cls, windows: Windows, predicted: Array, band: Array | None = None) -> "Misses":
        """``predicted`` and the ends of the ``band`` are [n, k], for the windows' samples."""
        samples, is_warm = windows.stacked()
        primary = windows.samples.primary
        readings = samples.values[:, primary]
        leads = np.zeros(len(samples))
        misses = np.where(np.isnan(predicted), np.inf, predicted) - readings
        lower, upper = np.full((2, *readings.shape), np.nan) if band is None else band
        inside = (lower <= readings) & (readings <= upper)
        for rows in samples.chains():
            leads[rows] = samples.t[rows] - samples.t[rows[is_warm[rows]][-1]]
            readings[rows] -= np.nanmean(readings[rows], axis=0)
        worst = WORST_MISS * np.nanstd(windows.samples.values[:, primary], axis=0)
        scored = readings, misses.clip(-worst, worst), leads, inside
        shown = np.concatenate(windows.rows), np.stack([predicted, lower, upper], axis=1)
        return cls(*(array[~is_warm] for array in (*scored, *shown)))

    @classmethod
    def joined(cls, parts: list["Misses"]) -> "Misses":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @property
    def sizes(self) -> Array:
        """The root mean square of each column's misses."""
        return np.sqrt(np.nanmean(self.misses**2, axis=0))

    @property
    def error(self) -> float:
        """Relative to the spread of each window about its own mean."""
        return run_error(self.misses, np.nanstd(self.readings, axis=0))

    @property
    def coverage(self) -> float:
        return float(self.inside[np.isfinite(self.readings)].mean())


def run_misses(posterior: MechanicalPosterior, windows: Windows, draws: int = 0) -> Misses:
    """The misses of the posterior mean, with bands if there are ``draws``."""
    samples, is_warm = windows.stacked()
    rng = np.random.default_rng(0)
    band = None
    states = posterior.estimate.states[np.concatenate(windows.rows)]
    runs = FreeRuns(posterior, samples, posterior.data.inputs, is_warm, states)
    if draws:
        drawn = np.array([runs.draw(posterior.draw(rng), rng).readings for _ in range(draws)])
        drawn = np.where(np.isnan(drawn), rng.choice([-1e9, 1e9], (draws, 1, 1)), drawn)
        band = np.quantile(drawn, [0.05, 0.95], axis=0, method="weibull")[..., samples.primary]
    return Misses.of(windows, runs.mean.readings[:, samples.primary], band)


def exceed_noise(evidence: FormEvidence, misses: Misses) -> bool:
    """Whether free runs miss by far more than the sensors' errors."""
    line, primary = evidence.line, evidence.data.samples.primary
    moved = evidence.means[:, : 2 * evidence.data.d] - line.estimate.states
    read = line.readings.values + (line.readings.by_state @ moved[:, :, None])[:, :, 0]
    errors = (line.samples.values - read)[:, primary]
    steps = np.sqrt(np.nanmean((errors - np.roll(errors, 1, 0)) ** 2, axis=0))
    noise = np.maximum(steps, np.sqrt(evidence.values[WhiteError.HYPERPARAMETERS[0].name][primary]))
    return bool(np.any(misses.sizes > _MISFIT * noise))


def best_linear(data: RigData, windows: Windows, most: int) -> Misses:
    """The misses of the linear model that does best, among those with up to ``most`` modes."""
    linear = data.linear
    samples = linear.converted(windows.samples, data.frame)
    evened = [(rows, *linear.evenly(samples, rows)) for rows in windows.rows]

    def misses_of(model: LinearModel) -> Misses:
        runs = []
        for rows, grid, series in evened:
            warm = np.sum(grid < samples.t[rows[windows.is_warm[rows]][-1]] + 0.5)
            runs.append(interpolated(samples.t[rows], grid, model.run(*series, warm)))
        readings = np.zeros((sum(map(len, runs)), len(samples.orders)))
        readings[:, samples.primary] = np.vstack(runs)
        readings = data.frame.readings_inward(linear.frame.readings_outward(readings))
        return Misses.of(windows, readings[:, samples.primary])

    found = (misses_of(linear.fits.model(count)) for count in range(1, most + 1))
    return min(found, key=lambda misses: misses.error)


def held_out_misses(evidence: FormEvidence, windows: Windows, draws: int = 0) -> Misses:
    """The misses when each window is run with weights from the readings outside its fold. The form,
    the hyperparameters and the linearisation are those of the whole fit."""
    line, parts = evidence.line, []
    for fold in windows.folds():
        is_held = np.zeros((len(line.samples), 1), bool)
        is_held[np.concatenate(fold.rows)] = True
        # With no readings, the covariance of an unstable motion would grow without bound.
        others = line.samples.without(is_held, is_held[:, 0] | np.roll(is_held[:, 0], 1))
        space = StateSpace(line, evidence.values, evidence.form, others)
        factor = triangular_factor(space.kalman.whiten(*line.columns))
        found = Regression(evidence.form.equation, factor, line.estimate.weights, evidence.values)
        posterior = MechanicalPosterior(
            line.data, evidence.estimate, evidence.values, found.weights, found.spread
        )
        parts.append(run_misses(posterior, fold, draws))
    return Misses.joined(parts)


def posterior_of(evidence: FormEvidence) -> MechanicalPosterior:
    regression = evidence.regression
    return MechanicalPosterior(
        evidence.data, evidence.estimate, evidence.values, regression.weights, regression.spread
    )
