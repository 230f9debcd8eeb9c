"""The search behind ``fit``: where to start, when to give up, and what to say about the result."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from tqdm import tqdm

from .._support.deadline import is_late
from .._support.parallel import run_tasks
from .._support.types import Executor, Seed
from ..data import Array
from ..errors import FactorizationError
from ..prior import is_at_floor
from ._cache import EvidenceCache
from ._objective import Objective
from ._optimize import Loss, Minimum, hessian, minimize, polish, settle
from ._plateaus import below_noise_floor, escapes
from ._result import FitResult, FitStatus, result_of, with_notes
from ._space import Space

STRETCHES = (0.5, 1.0, 2.0)  # the lengthscales tried as a start, in units of the data's spread

# A fit is hopeless if it would still be a margin behind after repeating its recent progress a few
# times and then following its present slope a long way. The slope tells a stall from a minimum.
_RECENT_EVALUATIONS, _REPEATS, _DISTANCE, _MARGIN = 6, 3, 10.0, 10.0
_FIRST_FALL = 2.5  # of a lengthscale's logarithm, before the rest has settled


class CannotWin(Exception):
    """Ends a fit that cannot reach its rival's loss."""


@dataclass(frozen=True, eq=False)
class WarmStart:
    """A θ that is probably close to the minimum, and a rough Hessian there, or None to measure one.

    Quasi-Newton steps from it end once they promise less than ``tolerance`` nats.
    """

    theta: Array
    curvature: Array | None
    tolerance: float


@dataclass(frozen=True)
class FitOptions:
    restarts: int = 0
    maxiter: int = 500
    seed: Seed = 0
    start: str = "auto"
    bar: tqdm | None = None
    executor: Executor | None = None
    warm: WarmStart | None = None
    rival: float = np.inf  # the negative log likelihood to beat
    reach: float = np.inf  # how far from its start a search may go, in coordinates
    enough: float | None = None  # if given, searches end by the rule of ``settle``


@dataclass(eq=False)
class Fit:
    """One call of ``fit``. ``best`` is kept up to date, so an interrupt loses nothing."""

    objective: Objective
    noise_only_loss: float | None  # the loss of explaining the data as nothing but noise
    options: FitOptions
    best: Array | None = None
    best_loss: float = np.inf
    _history: list[float] = field(default_factory=list)

    def value(self, x: Array) -> float:
        return self._record(x, self.objective.value(x))

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        value, gradient = self.objective.value_and_gradient(x)
        self._record(x, value)
        self._history.append(self.best_loss)
        rival = self.options.rival
        if rival < value == self.best_loss and len(self._history) > _RECENT_EVALUATIONS + 1:
            recent = self._history[-1 - _RECENT_EVALUATIONS] - value
            hope = _REPEATS * recent + _DISTANCE * np.linalg.norm(gradient)
            if value - hope > rival + _MARGIN - self.log_prior(x):
                raise CannotWin
        return value, gradient

    def run(self, starts: list[Array]) -> Minimum:
        """Descends from the best of ``starts`` and from random points; keeps the lowest.

        A warm start has already been tried against all of ``starts`` but the first.
        """
        space, options, warm = self.objective.space, self.options, self.options.warm
        rng = np.random.default_rng(options.seed)
        scattered = list(space.centre + rng.standard_normal((options.restarts, len(space.centre))))
        if warm is not None:
            near = space.coordinates(warm.theta)
            starts = [near] if np.array_equal(near, starts[0]) else [starts[0], near]
        first = starts[0] if len(starts) == 1 else min(starts, key=self.value)
        if warm is not None and first is near:
            polished = self._polish(first, warm)
            is_final = polished.converged or options.start == "current"
            minima = [polished] if is_final else self._descents([polished.x])
            minima += self._descents(scattered)
        else:
            minima = self._descents([first, *scattered])
        best = min(minima, key=lambda minimum: minimum.loss)
        if not np.isfinite(best.loss):
            raise FactorizationError(
                "the loss is not finite at any starting point: the covariance matrix does not "
                "factorise, or a prior rules the starting values out; the model is unchanged"
            )
        return best

    def settled(self, x: Array) -> Array:
        """θ at ``x``, with a noise variance below its floor raised to it."""
        prior, space = self.objective.prior(x), self.objective.space
        theta, noise = space.theta(x), list(prior.spec.noise)
        # Just short of it, so that the parameter's rounding cannot change the noise in use.
        floor = (1 - 1e-13) * self.objective.noise_floor(prior)
        theta[noise] = np.where(prior.noise < floor, floor, theta[noise])
        return np.where(space.allows(theta), theta, space.theta(x))

    def report(self, minimum: Minimum, loss: float) -> FitResult:
        space, x = self.objective.space, minimum.x
        status, reason, notes = FitStatus.CONVERGED, minimum.message, []
        if not minimum.converged:
            status = FitStatus.STOPPED
        elif self._found_no_signal(minimum):
            status = FitStatus.NO_SIGNAL
            reason = "noise alone explains the data as well as any energy does"

        prior = self.objective.prior(x)
        floor = self.objective.noise_floor(prior)
        floored = is_at_floor(prior.noise, floor)
        if floored.any():
            levels = ", ".join(f"{level:.2g}" for level in floor[floored])
            notes.append(f"The noise variance is at its floor of {levels}, as for noise-free data.")
        at_floor = np.isin(space.index, np.array(prior.spec.noise)[floored])
        low, high = (x <= space.lower + 1e-6) & ~at_floor, x >= space.upper - 1e-6
        names = np.array(space.names, dtype=object)
        for side, which in (("lower", low), ("upper", high)):
            if which.any():
                notes.append(f"At the {side} bound: {', '.join(names[which])}.")
        return replace(
            with_notes(result_of(status, reason, loss, self.objective.evaluations), *notes),
            at_bounds=tuple(names[low | high | at_floor]),
            iterations=minimum.iterations,
            failures=self.objective.failures,
        )

    def _polish(self, start: Array, warm: WarmStart) -> Minimum:
        space = self.objective.space
        steps = min(self.options.maxiter, 30)
        start = below_noise_floor(self.objective, start)
        ways_out = partial(escapes, self.objective)
        box = _within(space, np.clip(start, space.lower, space.upper), self.options.reach)
        if (curvature := warm.curvature) is None:
            curvature = hessian(self, start, np.eye(len(start)))
            start = start if self.best is None else self.best
        return polish(self, start, *box, steps, curvature, warm.tolerance, ways_out)

    def _descents(self, starts: list[Array]) -> list[Minimum]:
        options = self.options
        if options.executor is not None:
            return list(self._elsewhere(starts))
        due = (x for i, x in enumerate(starts) if not (i and is_late() and self.best is not None))
        return [descend(self, self.objective, x, options) for x in due]

    def _elsewhere(self, starts: list[Array]) -> Iterator[Minimum]:
        search = partial(_search, self.objective, replace(self.options, bar=None, executor=None))
        for minimum, evaluations, failures in run_tasks(self.options.executor, search, starts):
            self.objective.evaluations += evaluations
            self.objective.failures += failures
            self._record(minimum.x, minimum.loss)
            yield minimum

    def log_prior(self, x: Array) -> float:
        return self.objective.hyperprior.value_and_gradient(self.objective.prior(x).theta)[0]

    def _found_no_signal(self, minimum: Minimum) -> bool:
        """Whether the gain over pure noise is no more than chance gives this many parameters."""
        if self.noise_only_loss is None:
            return False
        return minimum.loss + self.log_prior(minimum.x) > self.noise_only_loss - 2 - len(minimum.x)

    def _record(self, x: Array, value: float) -> float:
        if value < self.best_loss:
            self.best, self.best_loss = x.copy(), value
        if (bar := self.options.bar) is not None:
            bar.set_postfix_str(f"loss {self.best_loss:.6g}", refresh=False)
            bar.update()
        return value


def _search(objective: Objective, options: FitOptions, start: Array) -> tuple[Minimum, int, int]:
    own = replace(objective, cache=EvidenceCache(), lowest=np.inf, evaluations=0, failures=0)
    return descend(own, own, start, options), own.evaluations, own.failures


def descend(loss: Loss, objective: Objective, start: Array, options: FitOptions) -> Minimum:
    """Minimises ``loss``, which evaluates ``objective``, minding its plateaus."""
    space, maxiter = objective.space, options.maxiter
    ways_out = partial(escapes, objective)
    start = np.clip(start, space.lower, space.upper)
    box = _within(space, start, options.reach)
    if options.enough is not None:
        return settle(loss, start, *box, maxiter, options.enough)
    # While precise data send the noise down, the steps are long. One could shrink a lengthscale
    # until its part of the kernel acts as noise, and from there no slope leads back.
    may_be_length = np.isin(space.roles, ("length", ""))
    least = np.maximum(box[0], np.where(may_be_length, start - _FIRST_FALL, -np.inf))
    found = minimize(loss, below_noise_floor(objective, start), least, box[1], maxiter, ways_out)
    if np.any((found.x < least + 1e-3) & (least > box[0])) and found.iterations < maxiter:
        found = minimize(loss, found.x, *box, maxiter, ways_out, found.iterations)
    moved = below_noise_floor(objective, found.x)
    if found.converged or found.iterations >= maxiter or np.array_equal(moved, found.x):
        return found
    return minimize(loss, moved, *box, maxiter, ways_out, found.iterations)


def _within(space: Space, start: Array, reach: float) -> tuple[Array, Array]:
    return np.maximum(space.lower, start - reach), np.minimum(space.upper, start + reach)
