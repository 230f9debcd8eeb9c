"""Running a ``Recipe`` by Numba, and differentiating it in reverse. Compiled once for all recipes.

``work`` has a row for each step, and a column for each of ``LANES`` states of the right side, so
that it stays in the processor's cache. A step that does not vary with those is computed once.
"""

import numpy as np

from .._support.jit import jit
from ..data import Array
from ._recipe import BY_BOTH, BY_LEFT, BY_RIGHT, FIXED, Recipe

LANES = 128

# As in ``Operation``. They are not imported, since Numba's cache would not see them change there.
_CONSTANT, _THETA, _ORIGIN, _LEFT, _RIGHT, _ADD, _SUBTRACT, _MULTIPLY, _DIVIDE = range(9)
_NEGATIVE, _EXP, _EXPM1, _LOG, _LOG1P, _SQRT, _SIN, _COS = range(9, 17)


@jit()
def values(recipe: Recipe, theta: Array, left: Array, right: Array, origin: Array) -> Array:
    """The results [results, N, M], for the states ``left`` [N, D] and ``right`` [D, M]."""
    out = np.empty((len(recipe.results), len(left), right.shape[1]))
    work = np.zeros((len(recipe.steps), LANES))
    run_once(recipe, FIXED, theta, origin, right, work)
    for start in range(0, right.shape[1], LANES):
        lanes = min(LANES, right.shape[1] - start)
        run(recipe, BY_RIGHT, theta, origin, right, start, lanes, work)
        for n in range(len(left)):
            run_once(recipe, BY_LEFT, theta, left[n], right, work)
            run(recipe, BY_BOTH, theta, origin, right, start, lanes, work)
            for k in range(len(recipe.results)):
                row, target = work[recipe.results[k]], out[k, n, start:]
                for m in range(lanes):
                    target[m] = row[m]
    return out


@jit()
def gradient(
    recipe: Recipe, theta: Array, left: Array, right: Array, origin: Array, weights: Array
) -> Array:
    """The gradient in θ of the sum of ``weights`` × ``values``."""
    work = np.zeros((len(recipe.steps), LANES))
    slopes = np.zeros((len(recipe.steps), LANES))
    run_once(recipe, FIXED, theta, origin, right, work)
    for start in range(0, right.shape[1], LANES):
        lanes = min(LANES, right.shape[1] - start)
        run(recipe, BY_RIGHT, theta, origin, right, start, lanes, work)
        for n in range(len(left)):
            run_once(recipe, BY_LEFT, theta, left[n], right, work)
            run(recipe, BY_BOTH, theta, origin, right, start, lanes, work)
            for k in range(len(recipe.results)):
                if recipe.steps[recipe.results[k], 3]:
                    row, given = slopes[recipe.results[k]], weights[k, n, start:]
                    for m in range(lanes):
                        row[m] += given[m]
            _pull_back(recipe, BY_BOTH, lanes, work, slopes)
            _gather(recipe, BY_LEFT, slopes)
            _pull_back(recipe, BY_LEFT, 1, work, slopes)
        _pull_back(recipe, BY_RIGHT, lanes, work, slopes)
    _gather(recipe, FIXED, slopes)
    _pull_back(recipe, FIXED, 1, work, slopes)
    result = np.zeros(len(theta))
    for step in range(recipe.starts[FIXED + 1]):
        if recipe.steps[step, 0] == _THETA:
            result[int(recipe.numbers[step])] = slopes[step, 0]
    return result


@jit(allocates=False)
def run_once(
    recipe: Recipe, variation: int, theta: Array, state: Array, right: Array, work: Array
) -> None:
    """The steps that are the same in all lanes. ``state`` is the origin, or the left state."""
    run(recipe, variation, theta, state, right, 0, 1, work)
    for step in range(recipe.starts[variation], recipe.starts[variation + 1]):
        row = work[step]
        value = row[0]
        for m in range(LANES):
            row[m] = value


@jit(allocates=False)
def run(
    recipe: Recipe,
    variation: int,
    theta: Array,
    state: Array,
    right: Array,
    start: int,
    lanes: int,
    work: Array,
) -> None:
    """The steps of one variation, for the right states from ``start`` on."""
    for step in range(recipe.starts[variation], recipe.starts[variation + 1]):
        operation = recipe.steps[step, 0]
        y, a, b = work[step], work[recipe.steps[step, 1]], work[recipe.steps[step, 2]]
        if operation == _MULTIPLY:
            for m in range(lanes):
                y[m] = a[m] * b[m]
        elif operation == _ADD:
            for m in range(lanes):
                y[m] = a[m] + b[m]
        elif operation == _SUBTRACT:
            for m in range(lanes):
                y[m] = a[m] - b[m]
        elif operation == _DIVIDE:
            for m in range(lanes):
                y[m] = a[m] / b[m]
        elif operation == _NEGATIVE:
            for m in range(lanes):
                y[m] = -a[m]
        elif operation == _EXP:
            for m in range(lanes):
                y[m] = np.exp(a[m])
        elif operation == _RIGHT:
            coordinates = right[int(recipe.numbers[step]), start:]
            for m in range(lanes):
                y[m] = coordinates[m]
        elif operation == _CONSTANT:
            y[0] = recipe.numbers[step]
        elif operation < _RIGHT:
            i = int(recipe.numbers[step])
            y[0] = theta[i] if operation == _THETA else state[i]
        else:
            for m in range(lanes):
                y[m] = _function(operation, a[m])


@jit(inline=True, allocates=False)
def _function(operation: int, x: float) -> float:
    if operation == _SIN:
        return np.sin(x)
    if operation == _COS:
        return np.cos(x)
    if operation == _SQRT:
        return np.sqrt(x)
    if operation == _LOG:
        return np.log(x)
    return np.log1p(x) if operation == _LOG1P else np.expm1(x)


@jit(inline=True, allocates=False)
def _derivative(operation: int, x: float, y: float) -> float:
    """The derivative of y = ``_function``(x)."""
    if operation == _SIN:
        return np.cos(x)
    if operation == _COS:
        return -np.sin(x)
    if operation == _SQRT:
        return 0.5 / y
    if operation == _LOG:
        return 1 / x
    return 1 / (1 + x) if operation == _LOG1P else y + 1


@jit("reassoc", allocates=False)
def _gather(recipe: Recipe, variation: int, slopes: Array) -> None:
    """Moves the sum over the lanes into the first."""
    for step in range(recipe.starts[variation], recipe.starts[variation + 1]):
        if recipe.steps[step, 3]:
            row, total = slopes[step], 0.0
            for m in range(LANES):
                total, row[m] = total + row[m], 0.0
            row[0] = total


@jit(allocates=False)
def _pull_back(recipe: Recipe, variation: int, lanes: int, work: Array, slopes: Array) -> None:
    """Hands the slope of each step on to those of its arguments that depend on θ."""
    for step in range(recipe.starts[variation + 1] - 1, recipe.starts[variation] - 1, -1):
        operation, y, g = recipe.steps[step, 0], work[step], slopes[step]
        if not recipe.steps[step, 3] or operation == _THETA:
            continue
        for side in range(2 if operation < _NEGATIVE else 1):
            own, other = recipe.steps[step, 1 + side], work[recipe.steps[step, 2 - side]]
            x, target = work[own], slopes[own]
            if not recipe.steps[own, 3]:
                continue
            if operation == _MULTIPLY:
                for m in range(lanes):
                    target[m] += g[m] * other[m]
            elif operation == _ADD or (operation == _SUBTRACT and side == 0):
                for m in range(lanes):
                    target[m] += g[m]
            elif operation in (_SUBTRACT, _NEGATIVE):
                for m in range(lanes):
                    target[m] -= g[m]
            elif operation == _EXP:
                for m in range(lanes):
                    target[m] += g[m] * y[m]
            elif operation == _DIVIDE and side == 0:
                for m in range(lanes):
                    target[m] += g[m] / other[m]
            elif operation == _DIVIDE:
                for m in range(lanes):
                    target[m] -= g[m] * y[m] / x[m]
            else:
                for m in range(lanes):
                    target[m] += g[m] * _derivative(operation, x[m], y[m])
        for m in range(lanes):
            g[m] = 0.0
