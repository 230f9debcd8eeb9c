"""Energies and their paths by Numba, from the recorded steps of any kernel's formula.

The loops are compiled once for all kernels. They do what ``integrators.py`` does in TensorFlow, and
the tests hold the two against each other.
"""

from typing import NamedTuple

import numpy as np

from .._elementwise import BY_BOTH, BY_LEFT, BY_RIGHT, FIXED, LANES, Recipe, run, run_once
from .._support.jit import jit
from ..data import Array
from ..integrators import ACCEPTABLE, EXACT, MOST_ITERATIONS, TABLEAU


class EnergyTerm(NamedTuple):
    """A sum of kernel sections. ``keys`` has the components of both sides for each result."""

    recipe: Recipe
    keys: Array
    states: Array  # [D, M]
    weights: Array  # [functions, components, M]


def workspace(terms: tuple[EnergyTerm, EnergyTerm]) -> Array:
    return np.zeros((max(len(term.recipe.steps) for term in terms), LANES))


@jit()
def evaluate(
    terms: tuple[EnergyTerm, EnergyTerm], theta: Array, states: Array, out: Array, work: Array
) -> None:
    """Writes the first function at each of the states into a row of ``out``."""
    for n in range(len(states)):
        _at(terms, 0, theta, states[n], out[n], work)


@jit()
def integrate(
    terms: tuple[EnergyTerm, EnergyTerm],
    theta: Array,
    starts: Array,
    plan: tuple[Array, Array, Array],
    scale: Array,
    paths: Array,
    work: Array,
) -> int:
    """From ``starts`` [functions, B, D], takes ``plan[1][k]`` steps of length ``plan[0][k]`` and
    adds the result to ``paths[k]``, which holds the kicks. ``plan[2][k]`` has the parameters at
    each stage. Returns the first k that fails, or −1."""
    slopes = np.zeros((2, len(scale)))
    new = np.zeros((2, len(scale)))
    stages = np.zeros((2, len(scale) + plan[2].shape[2]))
    failed = len(plan[0])
    for function in range(starts.shape[0]):
        for start in range(starts.shape[1]):
            z = starts[function, start].copy()
            slopes[:] = 0.0
            for k in range(failed):
                h, is_solved = plan[0][k], True
                for s in range(2):
                    for j in range(plan[2].shape[2]):
                        stages[s, len(z) + j] = plan[2][k, s, j]
                for _ in range(plan[1][k]):
                    is_solved = _solve(
                        terms, function, theta, z, h, scale, slopes, new, stages, work
                    )
                    if not is_solved:
                        break
                    for i in range(len(z)):
                        z[i] += h * (slopes[0, i] + slopes[1, i]) / 2
                if not is_solved:
                    failed = k
                    break
                for i in range(len(z)):
                    z[i] = paths[k, function, start, i] = z[i] + paths[k, function, start, i]
    return failed if failed < len(plan[0]) else -1


@jit(allocates=False)
def _solve(
    terms: tuple[EnergyTerm, EnergyTerm],
    function: int,
    theta: Array,
    z: Array,
    h: float,
    scale: Array,
    slopes: Array,
    new: Array,
    stages: Array,
    work: Array,
) -> bool:
    """The slopes of one step, from those of the last."""
    change = np.inf
    for _ in range(MOST_ITERATIONS):
        before, change = change, 0.0
        for s in range(2):
            stage = stages[s]
            for i in range(len(z)):
                stage[i] = z[i] + h * (TABLEAU[s, 0] * slopes[0, i] + TABLEAU[s, 1] * slopes[1, i])
            _at(terms, function, theta, stage, new[s], work)
        for s in range(2):
            for i in range(len(z)):
                size = abs(h * (new[s, i] - slopes[s, i])) / (scale[i] + 1e-6 * abs(z[i]))
                change = np.inf if np.isnan(size) else max(change, size)
                slopes[s, i] = new[s, i]
        if change <= EXACT or before <= change < ACCEPTABLE:
            break
    return change < ACCEPTABLE


@jit("reassoc", allocates=False)
def _at(
    terms: tuple[EnergyTerm, EnergyTerm],
    function: int,
    theta: Array,
    z: Array,
    out: Array,
    work: Array,
) -> None:
    for a in range(len(out)):
        out[a] = 0.0
    for term in terms:
        recipe, states = term.recipe, term.states
        if states.shape[1]:
            run_once(recipe, FIXED, theta, z, states, work)
            run_once(recipe, BY_LEFT, theta, z, states, work)
        for start in range(0, states.shape[1], LANES):
            lanes = min(LANES, states.shape[1] - start)
            run(recipe, BY_RIGHT, theta, z, states, start, lanes, work)
            run(recipe, BY_BOTH, theta, z, states, start, lanes, work)
            for k in range(len(term.keys)):
                row, part = work[recipe.results[k]], 0.0
                weights = term.weights[function, term.keys[k, 1], start:]
                for m in range(lanes):
                    part += row[m] * weights[m]
                out[term.keys[k, 0]] += part
