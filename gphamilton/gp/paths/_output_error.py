"""Linear models that are fitted by free runs. Each column should have a spread of about one.

Modes are added one at a time, the most useful first, and after each all parameters are refined by
Levenberg–Marquardt steps on the error of the runs. Each series has its own start.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._support.deadline import is_late
from ...data import Array
from ._linear import LinearModel, Series, decays, is_known, real_columns, responses, taps_of
from ._subspace import Subspace

_OF_A_MODE = 10.0  # nats, beside one for each number: it can seek out a chance peak anywhere
_WHITE, _MOST_ALIKE = 1.2, 4.0  # residuals that count as one
_GOOD_PART = 0.03  # of the misses
_DETAIL, _LEAST_MISS = 0.02, 1e-3  # of the spread: with residuals that are not white, and with any
_RUN = 500  # samples
_WARM_UPS, _FOR_A_MODE = 6, 10  # a warm-up is a sixth of a run, and has ten readings a mode
_PATIENCE = 2  # modes that gain too little, before the search ends
_FASTEST = 2.0  # decay in a step; the taps hold what is faster
_LEAST_SWING = 0.5  # a pole's frequency, over its decay
_NEARLY_AS_GOOD = 1.1  # times the misses
_STEPS, _SMALL_GAIN = 30, 5e-4  # of the steps after each mode; in nats for each reading
_WIDE = 10.0  # the prior deviation of a start


class LinearFits:
    """Models with one mode, two and so on. The data show ``count`` of them, up to ``most``: that
    model has the lowest of the ``scores``. Its runs have this relative ``error``, and it
    ``is_white`` if they leave only white noise."""

    def __init__(self, series: Sequence[Series], most: int) -> None:
        k, m = (part.shape[1] for part in series[0])
        poles, gains, shapes, starts = (
            np.empty(shape, complex) for shape in (0, (0, m), (k, 0), (0, len(series)))
        )
        direct = np.zeros((taps_of(series[0][1]).shape[1], k))
        self._fits = [_Fit(series, poles, gains, shapes, starts, direct).refined()]
        self._poles = _candidates(series)
        self.count, self.samples = 1, self._fits[0].count
        while len(self._fits) <= min(most, self.count + _PATIENCE):
            self.model(len(self._fits))
            self.scores = np.array([fit.score(self._fits[-1].alike) for fit in self._fits[1:]])
            self.count = 1 + int(self.scores.argmin())
            if is_late():
                break
        self.error = float(self._fits[self.count].run_misses.mean())
        self.is_white = self._fits[self.count].alike < _WHITE

    def model(self, count: int) -> LinearModel:
        while len(self._fits) <= count:
            last = self._fits[-1]
            fit = last.with_best_of(np.append(self._poles, last.peaks)).refined()
            self._fits.append(self._with_real_poles(fit))
        return self._fits[count].model

    def _with_real_poles(self, fit: "_Fit") -> "_Fit":
        """The fit, with a real pole for each pair that hardly swings and is no better. A pair that
        has all but met must be clearly better, since its gains can be huge and nearly cancel."""
        real = self._poles[self._poles.imag == 0]
        for i in reversed(range(len(fit.poles))):
            swing, decay = abs(fit.poles[i].imag), -fit.poles[i].real
            if 0 < swing < decay:
                other = fit.without(i).with_best_of(np.append(real, -decay)).refined()
                is_close = other.misses.mean() < _NEARLY_AS_GOOD * fit.misses.mean()
                has_met = swing < _LEAST_SWING * decay and is_close
                if has_met or other.score(other.alike) < fit.score(fit.alike):
                    fit = other
        return fit


@dataclass(frozen=True, eq=False)
class _Fit:
    """A model's parameters, and the ``starts`` [d, series] of its modes."""

    series: Sequence[Series]
    poles: Array
    gains: Array
    shapes: Array
    starts: Array
    direct: Array

    @cached_property
    def modes(self) -> list[Array]:
        return [
            responses(self.poles, u @ self.gains.T + np.eye(len(u), 1) * start)
            for (_, u), start in zip(self.series, self.starts.T, strict=True)
        ]

    @cached_property
    def residuals(self) -> list[Array]:
        return [
            (y - (z @ self.shapes.T).real - taps_of(u) @ self.direct) * is_known(u)
            for (y, u), z in zip(self.series, self.modes, strict=True)
        ]

    @cached_property
    def misses(self) -> Array:
        return np.sqrt(np.mean(np.vstack(self.residuals) ** 2, axis=0) + _LEAST_MISS**2)

    @property
    def model(self) -> LinearModel:
        sizes = np.sqrt(np.mean(np.abs(np.vstack(self.modes)) ** 2, axis=0))
        return LinearModel(
            self.poles, self.gains, self.shapes, self.direct, sizes, self.misses, self.alike
        )

    @property
    def count(self) -> int:
        return sum(len(y) for y, _ in self.series)

    @property
    def cost(self) -> float:
        """Minus the log posterior, if the residuals are white."""
        of_starts = np.sum(np.abs(self.starts / _WIDE) ** 2) / 2
        return float(self.count * np.log(self.misses).sum() + of_starts)

    @cached_property
    def run_misses(self) -> Array:
        """The ``misses`` of runs that know only their warm-up. A mode that merely lends its start
        to what the others miss gains nothing here."""
        model, misses = self.model, []
        for y, u in self.series:
            for rows in np.array_split(np.arange(len(y)), max(1, round(len(y) / _RUN))):
                least = min(_FOR_A_MODE * len(self.poles) // y.shape[1], len(rows) // 2)
                warmup = max(len(rows) // _WARM_UPS, least)
                misses.append((model.run(y[rows], u[rows], warmup) - y[rows]) * is_known(u[rows]))
        return np.sqrt(np.mean(np.vstack(misses) ** 2, axis=0) + _LEAST_MISS**2)

    def score(self, alike: float) -> float:
        """The cost of its ``run_misses`` and of its modes, where ``alike`` residuals count as one.

        If the residuals are not white, they hold more than noise and the likelihood overrates small
        gains. Then fine detail counts for less, and a mode has to explain a good part of the rest.
        """
        doubt = min(alike - _WHITE, 1.0) if alike > _WHITE else 0.0
        numbers = len(self.shapes) + self.gains.shape[1] + len(self.series)
        nats = (_OF_A_MODE + numbers * (1 + (self.poles.imag != 0))) * min(alike, _MOST_ALIKE)
        of_modes = np.maximum(nats, doubt * _GOOD_PART * self.count * len(self.shapes)).sum()
        squares = self.run_misses**2 + (doubt * _DETAIL) ** 2
        return float(self.count * np.log(squares).sum() / 2 + of_modes)

    @cached_property
    def alike(self) -> float:
        """How many residuals count as one: the sum of their squared autocorrelations."""
        residuals = np.vstack(self.residuals) / self.misses
        power = np.abs(np.fft.rfft(residuals, axis=0)) ** 2 / len(residuals)
        return max(float(np.mean(power[1:] * power[:-1])), 1.0)

    @property
    def peaks(self) -> Array:
        """A sharp and a broad pole at the peak of the residuals' spectrum."""
        spectra = np.abs(np.fft.rfft(np.vstack(self.residuals) / self.misses, axis=0)[1:]) ** 2
        rate = 2 * np.pi * (1 + spectra.sum(axis=1).argmax()) / self.count
        return rate * (1j - np.array([0.003, 0.03]))

    def with_best_of(self, poles: Array) -> "_Fit":
        """The fit with one more mode, at whichever of the poles explains most of the residuals."""
        poles, residuals = _stable(poles), np.vstack(self.residuals) / self.misses
        present = np.linalg.qr(np.hstack([self._taps, *self._signals(self.poles)]))[0]
        residuals = residuals - present @ (present.T @ residuals)
        found = []
        for pole, signals in zip(poles, self._signals(poles), strict=True):
            sizes = np.linalg.norm(signals, axis=0).clip(1e-100)
            own = signals / sizes
            shared, pulls = present.T @ own, own.T @ residuals
            gram = own.T @ own - shared.T @ shared + 1e-4 * np.eye(len(sizes))
            weights = np.linalg.solve(gram, pulls)
            found.append((np.sum(weights * pulls), pole, weights / sizes[:, None] * self.misses))
        _, pole, weights = max(found, key=lambda each: each[0])
        residues = weights[::2] + 1j * weights[1::2] if pole.imag else weights[::2]
        left, values, right = np.linalg.svd(residues)
        gains, starts = np.split(left[:, 0] * values[0], [self.gains.shape[1]])
        return replace(
            self,
            poles=np.append(self.poles, pole),
            gains=np.vstack([self.gains, gains]),
            shapes=np.column_stack([self.shapes, right[0]]),
            starts=np.vstack([self.starts, starts]),
        )._stepped_linearly()

    def without(self, mode: int) -> "_Fit":
        kept = np.arange(len(self.poles)) != mode
        parts = self.poles[kept], self.gains[kept], self.shapes[:, kept], self.starts[kept]
        return _Fit(self.series, *parts, self.direct)

    def _stepped_linearly(self) -> "_Fit":
        """The fit with the best gains, starts and direct part for its poles and shapes."""
        information, pull = self._normal_equations()
        d = len(self.poles)
        free = np.ones(len(pull), bool)
        free[: 2 * d + 2 * self.shapes.size] = False
        step = np.zeros(len(pull))
        step[free] = _damped_solve(information[np.ix_(free, free)], pull[free], 1e-8)
        return self._moved(step)

    def refined(self) -> "_Fit":
        """The fit after Levenberg–Marquardt steps in all its parameters."""
        fit, damping = self, 1e-4
        for _ in range(_STEPS):
            information, pull = fit._normal_equations()
            while (
                not (moved := fit._moved(_damped_solve(information, pull, damping))).cost
                <= fit.cost
            ):
                if (damping := 10 * damping) > 1e3:
                    return fit
            fit, gain, damping = moved, fit.cost - moved.cost, max(damping / 10, 1e-9)
            if gain < _SMALL_GAIN * self.count * len(self.shapes) and damping < 1e-4:
                break
        return fit

    @property
    def _taps(self) -> Array:
        return np.vstack([taps_of(u) for _, u in self.series])

    def _signals(self, poles: Array) -> Iterator[Array]:
        """For each pole, real columns of its response to each input and to each series' start."""
        pushes = [
            np.column_stack([u, np.eye(len(u), 1) * own])
            for (_, u), own in zip(self.series, np.eye(len(self.series)), strict=True)
        ]
        for pole in poles:
            yield real_columns(np.vstack([responses(pole, own) for own in pushes]))

    def _normal_equations(self) -> tuple[Array, Array]:
        """Gauss and Newton's, in the two parts of each number in the order of ``_moved``."""
        k, d = self.shapes.shape
        shared = 2 * (d + self.shapes.size + self.gains.size) + self.direct.size
        size = shared + 2 * self.starts.size
        information, pull = np.zeros((size, size)), np.zeros(size)
        starts = np.arange(shared, size)
        information[starts, starts] = _WIDE**-2
        pull[starts] = -self.starts.T.ravel().view(float) / _WIDE**2
        for i, (_, u) in enumerate(self.series):
            z, count = self.modes[i], len(u)
            by_pole = responses(self.poles, z) - z
            by_gain = responses(self.poles, u[:, :, None] * np.ones(d)).reshape(count, -1)
            by_start, taps = decays(self.poles, count), taps_of(u)
            for j, shape in enumerate(self.shapes):
                parts = by_pole * shape, z, by_gain * np.tile(shape, u.shape[1])
                columns = np.hstack(
                    [*map(real_columns, parts), taps, real_columns(by_start * shape)]
                )
                columns *= is_known(u) / self.misses[j]
                first = 2 * (d + self.shapes.size)
                places = np.concatenate(
                    [
                        np.arange(2 * d),
                        2 * d * (1 + j) + np.arange(2 * d),
                        first + np.arange(2 * self.gains.size),
                        first + 2 * self.gains.size + j + k * np.arange(len(self.direct)),
                        shared + 2 * d * i + np.arange(2 * d),
                    ]
                )
                information[np.ix_(places, places)] += columns.T @ columns
                pull[places] += columns.T @ self.residuals[i][:, j] / self.misses[j]
        return information, pull

    def _moved(self, step: Array) -> "_Fit":
        ends = np.cumsum(
            [2 * self.poles.size, 2 * self.shapes.size, 2 * self.gains.size, self.direct.size]
        )
        poles, shapes, gains, direct, starts = np.split(step, ends)
        shapes = self.shapes + shapes.view(complex).reshape(self.shapes.shape)
        sizes = np.linalg.norm(shapes, axis=0)
        return _Fit(
            self.series,
            _stable(self.poles + poles.view(complex)),
            (self.gains + gains.view(complex).reshape(self.gains.T.shape).T) * sizes[:, None],
            shapes / sizes,
            (self.starts + starts.view(complex).reshape(self.starts.T.shape).T) * sizes[:, None],
            self.direct + direct.reshape(self.direct.shape),
        )


def _damped_solve(information: Array, pull: Array, damping: float) -> Array:
    unit = (information.diagonal() + 1e-12) ** -0.5
    scaled = information * np.outer(unit, unit) + damping * np.eye(len(pull))
    return unit * np.linalg.solve(scaled, unit * pull)


def _stable(poles: Array) -> Array:
    return poles.real.clip(-_FASTEST, 0.0) + 1j * poles.imag.clip(-3.0, 3.0)


def _candidates(series: Sequence[Series]) -> Array:
    """The poles of subspace models of a low and a high order, and broad ones of all rates."""
    subspace = Subspace(series, 2)
    found = [np.linalg.eigvals(subspace.realization(min(n, subspace.order)).A) for n in (8, 40)]
    factors = np.concatenate(found).astype(complex)
    poles = np.log(factors[(factors.imag > 0) & (np.abs(factors) > 0.3)])
    rates = np.geomspace(1 / max(len(y) for y, _ in series), 1.0, 8)
    return np.concatenate([poles, -rates, (1j - 0.3) * 2 * rates])
