"""The search behind ``fit``: where to start, what counts as done, and what to say about it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from ..data import Array
from ..errors import FactorizationError
from ..optimize import Minimum, minimize
from ._objective import Objective
from ._prior import Prior
from ._result import FitResult

STRETCHES = (0.5, 1.0, 2.0)  # the lengthscales tried as a start, in units of the data's spread


@dataclass(eq=False)
class Fit:
    """One call of ``fit``. ``best`` is kept up to date, so an interrupt loses nothing."""

    objective: Objective
    noise_floor: Callable[[Prior], Array]
    noise_only_loss: float | None  # the loss of explaining the data as nothing but noise
    bar: tqdm
    best: Array | None = None
    best_loss: float = np.inf

    def value(self, x: Array) -> float:
        return self._record(x, self.objective.value(x))

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        value, gradient = self.objective.value_and_gradient(x)
        return self._record(x, value), gradient

    def run(
        self, starts: list[Array], restarts: int, maxiter: int, rng: np.random.Generator
    ) -> Minimum:
        """Descends from the best of ``starts`` and from random points; keeps the lowest."""
        space = self.objective.space
        starts = [np.clip(start, space.lower, space.upper) for start in starts]
        scattered = space.centre + rng.standard_normal((restarts, len(space.centre)))
        minima = [self._descend(x, maxiter) for x in [min(starts, key=self.value), *scattered]]
        best = min(minima, key=lambda minimum: minimum.loss)
        if not np.isfinite(best.loss):
            raise FactorizationError(
                "the loss is not finite at any starting point: the covariance matrix does not "
                "factorise, or a prior rules the starting values out; the model is unchanged"
            )
        return best

    def settled(self, x: Array) -> Array:
        """θ at ``x``, with a trainable noise variance below its floor raised to it."""
        prior = self.objective.prior(x)
        theta = prior.theta.copy()
        theta[list(prior.form.noise)] = np.maximum(prior.noise, self.noise_floor(prior))
        return theta

    def report(self, minimum: Minimum, loss: float) -> FitResult:
        space, x = self.objective.space, minimum.x
        converged = minimum.converged
        notes = [f"{'Converged' if converged else 'Not converged'}: {minimum.message}."]
        if converged and self._found_no_signal(minimum):
            converged = False
            notes = ["Not converged: noise alone explains the data as well as any energy does."]

        prior = self.objective.prior(x)
        floor = self.noise_floor(prior)
        floored = prior.noise <= floor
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

    def _descend(self, start: Array, maxiter: int) -> Minimum:
        box = self.objective.space.lower, self.objective.space.upper
        found = minimize(self, self._off_the_kink(start), *box, maxiter, self._above_floor)
        moved = self._off_the_kink(found.x)
        if found.converged or found.iterations >= maxiter or np.array_equal(moved, found.x):
            return found
        return minimize(self, moved, *box, maxiter, self._above_floor, found.iterations)

    def _off_the_kink(self, x: Array) -> Array:
        """The loss has a kink where the noise meets its floor. Just below, it is smooth."""
        prior, index = self.objective.prior(x), self.objective.space.index
        at_kink = np.isclose(prior.noise, self.noise_floor(prior), rtol=0.1, atol=0)
        return x - 3.0 * np.isin(index, np.array(prior.form.noise)[at_kink])

    def _found_no_signal(self, minimum: Minimum) -> bool:
        """Whether the gain over pure noise is no more than chance gives this many parameters."""
        if self.noise_only_loss is None:
            return False
        log_prior = self.objective.hyperprior.value_and_gradient(
            self.objective.space.theta(minimum.x)
        )[0]
        return minimum.loss + log_prior > self.noise_only_loss - 2 - len(minimum.x)

    def _above_floor(self, x: Array) -> Iterator[Array]:
        """Below its floor the noise has no gradient, so the way back up has to be tried."""
        prior = self.objective.prior(x)
        for place, floor in zip(prior.form.noise, self.noise_floor(prior), strict=True):
            if prior.theta[place] < floor and place in self.objective.space.index:
                theta = prior.theta.copy()
                theta[place] = 2 * floor
                yield self.objective.space.coordinates(theta)

    def _record(self, x: Array, value: float) -> float:
        if value < self.best_loss:
            self.best, self.best_loss = x.copy(), value
            self.bar.set_postfix_str(f"loss {value:.6g}", refresh=False)
        self.bar.update()
        return value
