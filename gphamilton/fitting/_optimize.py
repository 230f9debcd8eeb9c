"""Bounded minimisation that does not trust a line search to know when it is done.

The losses are negative log probabilities, so tolerances are absolute, in nats. Close to a noise
floor they carry rounding noise, on which L-BFGS-B stops long before the minimum. Each stop is
therefore checked with a Newton step, and the search resumes for as long as that gains anything.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.optimize

from .._support.deadline import LATE, is_late
from ..data import Array

NEGLIGIBLE = 0.01  # nats
_FLAT = 5e-3  # nats per unit of x: a gradient this small needs no further check
CLOSE = 0.05  # nats; along a curved ridge the true gain can be several times the promised one
_BENT = 10.0  # a coordinate with this much curvature is on no plateau
_AT_BOUND = 1e-9  # the probes of the rounding noise may leave a coordinate this far from one
_REACH, _LEAST_REACH = 1.0, 1e-4  # of a Newton step, in units of x

# From x and the gradient there, to points off the plateaus that x may lie on.
Escapes = Callable[[Array, Array], Iterable[Array]]


class Loss(Protocol):
    """A function of coordinates of order one. It is infinite where it cannot be evaluated."""

    def value(self, x: Array) -> float: ...

    def value_and_gradient(self, x: Array) -> tuple[float, Array]: ...


@dataclass(frozen=True, eq=False)
class Minimum:
    x: Array
    loss: float
    converged: bool
    message: str
    iterations: int
    curvature: Array | None = None  # a rough Hessian, where the search built one


def minimize(
    loss: Loss,
    start: Array,
    lower: Array,
    upper: Array,
    maxiter: int,
    escapes: Escapes = lambda x, gradient: (),
    iterations: int = 0,
) -> Minimum:
    """Minimises ``loss`` over a box, with ``iterations`` of ``maxiter`` already spent."""
    search = _Descent(loss, np.clip(start, lower, upper), lower, upper)
    search.iterations = iterations
    verdict = None if np.isfinite(search.value) else (False, "the loss is not finite at the start")
    while verdict is None:
        search.descend(maxiter)
        if is_late():
            verdict = (False, LATE)
        elif search.iterations >= maxiter and not search.is_flat():
            verdict = (False, f"stopped at maxiter={maxiter} while the loss was still falling")
        elif not search.escape(escapes(search.x, search.gradient)):
            verdict = search.check()
        search.iterations += verdict is None
    if verdict[0]:
        search.slide_to_bounds()
    curvature = search.measured.get(search.x.tobytes())
    return Minimum(search.x, search.value, *verdict, search.iterations, curvature)


def settle(
    loss: Loss, start: Array, lower: Array, upper: Array, maxiter: int, enough: float
) -> Minimum:
    """Minimises a loss of so many parameters that a Newton step would cost more than the search.

    It ends once a few steps of L-BFGS-B together gain less than ``enough``.
    """
    search = _Descent(loss, np.clip(start, lower, upper), lower, upper)
    while np.isfinite(before := search.value) and search.iterations < maxiter:
        has_settled = search.descend(maxiter, enough)
        if is_late():
            return Minimum(search.x, search.value, False, LATE, search.iterations)
        if has_settled or (before - search.value < enough and search.iterations < maxiter):
            message = f"the last steps gained less than {enough}"
            return Minimum(search.x, search.value, True, message, search.iterations)
    message = f"stopped at maxiter={maxiter} while the loss was still falling"
    return Minimum(search.x, search.value, False, message, search.iterations)


def polish(
    loss: Loss,
    start: Array,
    lower: Array,
    upper: Array,
    maxiter: int,
    curvature: Array,
    close: float,
    escapes: Escapes = lambda x, gradient: (),
) -> Minimum:
    """Minimises a costly loss from close by, with BFGS steps that start from a rough Hessian.

    It ends when a step promises less than ``close``. The result holds the improved Hessian, from
    which the next such search can start.
    """
    search = _Descent(loss, np.clip(start, lower, upper), lower, upper)
    reach = _REACH
    values, vectors = np.linalg.eigh(curvature)
    curvature = (vectors * np.maximum(np.abs(values), 0.5)) @ vectors.T
    for iterations in range(maxiter + 1):
        x = search.x
        value = search.value
        gradient = search.gradient
        if is_late():
            return Minimum(x, value, False, LATE, iterations, curvature)
        free = search.movable()
        step = np.zeros_like(x)
        step[free] = -np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
        promised = -gradient @ step / 2
        if promised < close:
            on_plateaus = gradient * (curvature.diagonal() < _BENT)
            if iterations < maxiter and search.escape(escapes(x, on_plateaus)):
                continue
            message = f"a quasi-Newton step promises less than {close}"
            return Minimum(x, value, bool(np.isfinite(value)), message, iterations, curvature)
        if reach < _LEAST_REACH:  # the loss's rounding noise hides what is left
            message = f"no step lowers the loss, whose slope promises {promised:.2g} more"
            return Minimum(x, value, bool(promised < 10 * close), message, iterations, curvature)
        if iterations < maxiter:
            step = np.clip(x + step / max(1.0, np.abs(step).max() / reach), lower, upper) - x
            reached, slope = search.visit(x + step)
            change, bent = slope - gradient, curvature @ step
            if np.isfinite(reached) and change @ step > 0:
                curvature += np.outer(change, change) / (change @ step) - np.outer(bent, bent) / (
                    step @ bent
                )
            reach = min(2 * reach, 2 * _REACH) if reached < value else np.abs(step).max() / 2
    message = f"stopped after {maxiter} steps with {promised:.2g} still to gain"
    return Minimum(x, value, False, message, maxiter, curvature)


def hessian(
    loss: Loss, x: Array, directions: Array, *, step: float = 0.02, central: bool = False
) -> Array:
    """The Hessian along the rows of ``directions``, from differences of the gradient.

    Steps are long, to rise above rounding noise, and shrink where the loss is sharply curved.
    """
    value, gradient = loss.value_and_gradient(x)
    rows = []
    for direction in directions:
        length = step
        for _ in range(8):
            ahead, slope = loss.value_and_gradient(x + length * direction)
            excess = ahead - value - length * gradient @ direction
            if excess < 2.0:
                break
            length /= np.clip(2 * np.sqrt(excess), 2.0, 100.0)
        behind = loss.value_and_gradient(x - length * direction)[1] if central else gradient
        rows.append(directions @ (slope - behind) / ((1 + central) * length))
    matrix = np.reshape(rows, (len(directions), len(directions)))
    return (matrix + matrix.T) / 2


class _Descent:
    """The best point so far, and the ways of improving on it."""

    def __init__(self, loss: Loss, x: Array, lower: Array, upper: Array) -> None:
        self.loss, self.lower, self.upper = loss, lower, upper
        self.x = x
        self.value, self.gradient = loss.value_and_gradient(x)
        self.iterations = 0
        self.measured: dict[bytes, Array] = {}  # whole Hessians, by their x

    def visit(self, x: Array) -> tuple[float, Array]:
        if np.array_equal(x, self.x):
            return self.value, self.gradient
        value, gradient = self.loss.value_and_gradient(x)
        if value < self.value:
            self.x = x.copy()
            self.value = value
            self.gradient = gradient
        return value, gradient

    def movable(self) -> Array:
        """Marks the coordinates that the gradient does not press against a bound."""
        return np.where(self.gradient > 0, self.x - self.lower, self.upper - self.x) > _AT_BOUND

    def is_flat(self) -> bool:
        return bool(np.all(np.abs(self.gradient[self.movable()]) < _FLAT))

    def descend(self, maxiter: int, enough: float = NEGLIGIBLE / 10) -> bool:
        """One run of L-BFGS-B. Returns whether it ended for want of a slope, or because four steps
        gained less than ``enough``."""
        if self.is_flat() or self.iterations >= maxiter or is_late():
            return self.is_flat()
        # In a box, L-BFGS-B first steps by the whole gradient; scaled, that step has length one.
        scale = float(np.linalg.norm(self.gradient[self.movable()]))
        origin, history = self.value, [self.value]

        def scaled(x: Array) -> tuple[float, Array]:
            value, gradient = self.visit(x)
            if not np.isfinite(value):
                # A wall: the parabola that leaves the best point downhill and is as far above it
                # here as its slope promised below. The line search answers with a shorter step.
                rise = abs(self.gradient @ (x - self.x))
                value = self.value + float(rise)
                gradient = -3 * self.gradient
            return (value - origin) / scale, gradient / scale

        def has_settled() -> bool:
            return self.is_flat() or (len(history) > 4 and history[-5] - self.value < enough)

        def after_iteration(_: Array) -> None:
            self.iterations += 1
            history.append(self.value)
            if has_settled() or is_late():
                raise StopIteration

        scipy.optimize.minimize(
            scaled,
            self.x,
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(self.lower, self.upper),
            callback=after_iteration,
            options={
                "maxiter": maxiter - self.iterations,
                "maxcor": 30,
                "maxls": 6,
                "ftol": 0.0,
                "gtol": 0.0,
            },
        )
        return has_settled()

    def escape(self, points: Iterable[Array]) -> bool:
        """Moves to the first of ``points`` that is clearly better, if any is."""
        for point in points:
            point = np.clip(point, self.lower, self.upper)
            if self.loss.value(point) < self.value - NEGLIGIBLE:
                before = self.value
                return self.visit(point)[0] < before
        return False

    def check(self) -> tuple[bool, str] | None:
        """Whether this is a minimum, and why; None if a Newton step found more to gain."""
        if self.is_flat():
            return True, "the gradient vanishes"
        rounding = self._rounding()
        x, before = self.x, self.value
        enough = max(NEGLIGIBLE, 4 * rounding)
        step, promised = self._newton_step()
        for fraction in (1.0, 0.25, 0.05, 1e-3):
            self.visit(np.clip(x + fraction * step, self.lower, self.upper))
            if before - self.value > enough:
                return None
            if fraction * promised < enough:
                break
        if not promised <= max(10 * NEGLIGIBLE, 3 * enough):
            return False, f"no step lowers the loss, though its slope promises {promised:.2g} more"
        if enough > NEGLIGIBLE:
            return True, f"no step gains more than the loss's rounding noise of {rounding:.1g}"
        return True, f"no step gains more than {NEGLIGIBLE}"

    def slide_to_bounds(self) -> None:
        """Moves a coordinate to its bound where that costs nothing, so that it shows as such."""
        for i in np.flatnonzero((self.gradient != 0) & (np.abs(self.gradient) < 10 * NEGLIGIBLE)):
            x = self.x.copy()
            x[i] = self.lower[i] if self.gradient[i] > 0 else self.upper[i]
            if np.isfinite(x[i]) and (value := self.loss.value(x)) < self.value:
                self.x, self.value = x, value

    def _rounding(self) -> float:
        """How much the loss scatters between points too close for its slope to matter."""
        shifts = 1e-11 * np.array([-1.0, 1.0, 2.0])
        points = self.x + shifts[:, None]
        values = np.array([self.loss.value(point) for point in points])
        scatter = values[np.isfinite(values)] - self.value
        if values.min() < self.value:  # the lowest evaluation is the one that a fit holds on to
            self.x = np.clip(points[values.argmin()], self.lower, self.upper)
            self.value = float(values.min())
        return float(np.sqrt(np.mean(scatter**2) / 2)) if len(scatter) else 0.0

    def _newton_step(self) -> tuple[Array, float]:
        """A Newton step of limited reach, and the gain that it promises."""
        which = np.flatnonzero(self.movable() & (self.gradient != 0))
        matrix = hessian(self.loss, self.x, np.eye(len(self.x))[which])
        if len(which) == len(self.x):
            self.measured[self.x.tobytes()] = matrix
        curvatures, axes = np.linalg.eigh(matrix)
        slopes = axes.T @ self.gradient[which]
        curvatures = np.maximum(np.abs(curvatures), np.abs(slopes) / _REACH + 1e-12)
        step = np.zeros_like(self.x)
        step[which] = -axes @ (slopes / curvatures)
        return step, float(np.sum(slopes**2 / curvatures) / 2)
