"""Reasons not to trust a fit to trajectories."""

import numpy as np

from ...data import burst_problem, degrees_problem, sample_rows, slow_sampling_problem
from ...fitting import FitStatus
from ...prior import Kind, Sites
from .._engine import Engine
from .._problems import Problem, drowned_component
from ..paths import chains
from ._linearised import LinearisedPaths

# Of a coordinate's variance, gained from process noise while the field moves it that far.
_MOST_PROCESS_NOISE = 0.1
_ALIKE = 0.3  # the correlation of neighbours at five samples a period


def trajectory_problems(solver: LinearisedPaths, engine: Engine) -> list[Problem]:
    if problem := burst_problem(solver.data):
        return [Problem(problem)]
    prior, states = engine.prior(), solver.states
    noise = np.maximum(prior.noise, solver.noise_floor(prior))
    counts = np.full(states.shape[1], len(states))
    if drowned := drowned_component(noise, states.var(axis=0), counts, solver.data.names):
        return drowned
    # One noise would at least not trust the position more than its difference.
    problems = [Problem(text) for text in solver.advice()] if len(noise) > 1 else []
    if reason := unexplained_motion(solver, engine):
        problems.append(Problem(reason, FitStatus.UNEXPLAINED))
    return problems


def unexplained_motion(solver: LinearisedPaths, engine: Engine) -> str | None:
    """Why the field does not describe the motion, if noise does that instead."""
    prior, states = engine.prior(), solver.states
    variances = states.var(axis=0)
    moves = np.ptp(states, axis=0) > 0
    if not moves.any():
        return None
    if np.all((prior.noise > 0.7 * variances)[moves]):
        return "noise alone explains the states. They may be too far apart in time, or not in order"
    field = engine.posterior().mean(Sites(Kind.FIELD, states[sample_rows(len(states), 500)]))
    rate = np.sqrt(np.mean(field[:, moves] ** 2 / variances[moves]))
    # A coordinate that is mostly noise is no measure of what process noise does.
    scale = np.maximum(variances, 10 * prior.noise)
    shares = prior.process_noise / scale / max(rate, 1 / solver.links.durations.sum())
    if shares.max() < _MOST_PROCESS_NOISE:
        return None
    cause = degrees_problem(solver.data, solver.angles) or too_slow(solver)
    advice = (
        "Check the times, the units, and that the columns run q1..qd, p1..pd; with friction pass "
        "structure=structures.Dissipative(), and for velocities or motors use MechanicalGP"
    )
    return (
        "process noise, and not the energy, explains the motion of "
        f"{solver.data.names[shares.argmax()]}. {cause or advice}"
    )


def too_slow(solver: LinearisedPaths) -> str | None:
    """Advice for a coordinate with under five samples a period."""
    links = solver.links
    for name, y in zip(solver.data.names, links.samples.T, strict=True):
        before, after = (y[rows] - y.mean() for rows in (links.first, links.first + 1))
        if problem := slow_sampling_problem(name, before, after, _ALIKE):
            return problem
    return None


def differenced_rate(solver: LinearisedPaths) -> str | None:
    """Whether a momentum is a multiple of its position's differences, noise and all."""
    links, names = solver.links, solver.data.names
    chain = max(chains(links.first), key=len)
    d = len(names) // 2
    if len(chain) < 20 or len(names) % 2:
        return None
    rows = np.append(links.first[chain], links.first[chain[-1]] + 1)
    t = np.append(0, np.cumsum(links.durations[chain]))
    for i in range(d):
        q, p = links.samples[rows, i], links.samples[rows, d + i][1:-1]
        roughness = np.std(np.diff(p, 4))
        rougher = np.std(np.diff(p, 6))
        slopes = np.diff(q) / np.diff(t)
        for rate in (slopes[1:], slopes[:-1], (q[2:] - q[:-2]) / (t[2:] - t[:-2])):
            rest = p - rate * (rate @ p) / (rate @ rate or 1.0)
            if rougher > 2 * roughness > 0 and np.std(rest) < 0.02 * roughness:
                return (
                    f"the column {names[d + i]} is a difference of {names[i]}, so it adds nothing "
                    "and their errors are not independent. Use MechanicalGP on the positions alone"
                )
    return None
