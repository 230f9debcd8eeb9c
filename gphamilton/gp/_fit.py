"""The search behind ``fit``: where to start, when to give up, and what to say about the result."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from .._parallel import run_tasks
from ..data import Array
from ..errors import FactorizationError
from ..optimize import CLOSE, NEGLIGIBLE, Loss, Minimum, minimize, polish
from ._noise import is_at_floor
from ._objective import Objective
from ._plateaus import escapes, off_the_kink
from ._result import FitResult

STRETCHES = (0.5, 1.0, 2.0)  # the lengthscales tried as a start, in units of the data's spread

# A fit is hopeless if it would still be a margin behind after repeating its recent progress a few
# times and then following its present slope a long way. The slope tells a stall from a minimum.
_RECENT_EVALUATIONS, _REPEATS, _DISTANCE, _MARGIN = 6, 3, 10.0, 10.0


class Hopeless(Exception):
    """Ends a fit that cannot reach its rival's loss."""


@dataclass(frozen=True)
class FitOptions:
    restarts: int = 0
    maxiter: int = 500
    seed: Any = 0
    start: str = "auto"
    bar: tqdm | None = None
    executor: Any = None
    curvature: Array | None = None  # the Hessian, where the start is known to be close
    rival: float = np.inf  # the negative log likelihood to beat
    reach: float = np.inf  # how far from its start a search may go, in coordinates


@dataclass(frozen=True, eq=False)
class HeadStart:
    """A point that is probably close to the minimum, and a rough Hessian there."""

    x: Array
    curvature: Array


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
            if value - hope > rival + _MARGIN - self._log_prior(x):
                raise Hopeless
        return value, gradient

    def run(self, starts: list[Array], head: HeadStart | None = None) -> Minimum:
        """Descends from the best of ``starts`` and from random points; keeps the lowest.

        A head start has already been tried against all of ``starts`` but the first.
        """
        space = self.objective.space
        options, rng = self.options, np.random.default_rng(self.options.seed)
        scattered = space.centre + rng.standard_normal((options.restarts, len(space.centre)))
        starts = starts if head is None else [starts[0], head.x]
        first = starts[0] if len(starts) == 1 else min(starts, key=self.value)
        if options.curvature is not None:
            minima = [self._polish(first, options.curvature, CLOSE)]
        elif head is not None and first is head.x:
            near = self._polish(first, head.curvature, NEGLIGIBLE / 10)
            minima = [near] if near.converged else self._descents([near.x])
            minima += self._descents(list(scattered))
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
        prior = self.objective.prior(x)
        theta = prior.theta.copy()
        theta[list(prior.form.noise)] = np.maximum(prior.noise, self.objective.noise_floor(prior))
        space = self.objective.space
        return np.where(space.allows(theta), theta, prior.theta)

    def report(self, minimum: Minimum, loss: float) -> FitResult:
        space, x = self.objective.space, minimum.x
        converged = minimum.converged
        notes = [f"{'Converged' if converged else 'Not converged'}: {minimum.message}."]
        if converged and self._found_no_signal(minimum):
            converged = False
            notes = ["Not converged: noise alone explains the data as well as any energy does."]

        prior = self.objective.prior(x)
        floor = self.objective.noise_floor(prior)
        floored = is_at_floor(prior.noise, floor)
        if floored.any():
            levels = ", ".join(f"{level:.2g}" for level in floor[floored])
            notes.append(f"The noise variance is at its floor of {levels}, as for noise-free data.")
        at_floor = np.isin(space.index, np.array(prior.form.noise)[floored])
        low, high = (x <= space.lower + 1e-6) & ~at_floor, x >= space.upper - 1e-6
        names = np.array(space.names, dtype=object)
        for side, which in (("lower", low), ("upper", high)):
            if which.any():
                notes.append(f"At the {side} bound: {', '.join(names[which])}.")
        return FitResult(
            converged,
            " ".join(notes),
            loss,
            self.objective.evaluations,
            tuple(names[low | high | at_floor]),
            minimum.iterations,
            self.objective.failures,
        )

    def _polish(self, start: Array, curvature: Array, close: float) -> Minimum:
        space, steps = self.objective.space, min(self.options.maxiter, 30)
        start, ways_out = off_the_kink(self.objective, start), partial(escapes, self.objective)
        return polish(self, start, space.lower, space.upper, steps, curvature, close, ways_out)

    def _descents(self, starts: list[Array]) -> list[Minimum]:
        options = self.options
        if options.executor is not None:
            return list(self._elsewhere(starts))
        return [descend(self, self.objective, x, options.maxiter, options.reach) for x in starts]

    def _elsewhere(self, starts: list[Array]) -> Iterator[Minimum]:
        search = partial(_search, self.objective, self.options.maxiter, self.options.reach)
        for minimum, evaluations, failures in run_tasks(self.options.executor, search, starts):
            self.objective.evaluations += evaluations
            self.objective.failures += failures
            self._record(minimum.x, minimum.loss)
            yield minimum

    def _log_prior(self, x: Array) -> float:
        return self.objective.hyperprior.value_and_gradient(self.objective.space.theta(x))[0]

    def _found_no_signal(self, minimum: Minimum) -> bool:
        """Whether the gain over pure noise is no more than chance gives this many parameters."""
        if self.noise_only_loss is None:
            return False
        return minimum.loss + self._log_prior(minimum.x) > self.noise_only_loss - 2 - len(minimum.x)

    def _record(self, x: Array, value: float) -> float:
        if value < self.best_loss:
            self.best, self.best_loss = x.copy(), value
        if (bar := self.options.bar) is not None:
            bar.set_postfix_str(f"loss {self.best_loss:.6g}", refresh=False)
            bar.update()
        return value


def _search(
    objective: Objective, maxiter: int, reach: float, start: Array
) -> tuple[Minimum, int, int]:
    own = replace(objective, evaluations=0, failures=0)
    return descend(own, own, start, maxiter, reach), own.evaluations, own.failures


def descend(
    loss: Loss, objective: Objective, start: Array, maxiter: int, reach: float = np.inf
) -> Minimum:
    """Minimises ``loss``, which evaluates ``objective``, minding its plateaus."""
    space, ways_out = objective.space, partial(escapes, objective)
    start = np.clip(start, space.lower, space.upper)
    box = np.maximum(space.lower, start - reach), np.minimum(space.upper, start + reach)
    found = minimize(loss, off_the_kink(objective, start), *box, maxiter, ways_out)
    moved = off_the_kink(objective, found.x)
    if found.converged or found.iterations >= maxiter or np.array_equal(moved, found.x):
        return found
    return minimize(loss, moved, *box, maxiter, ways_out, found.iterations)
