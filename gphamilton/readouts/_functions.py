"""A model's mean and its draws, alike as plain functions of states."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..data import Array, spread
from ..dynamics import SampledHamiltonian, mean_field
from ..gp import engine_of, leading
from ..posterior import Predictor, mixture_of, single, traits_of
from ..prior import Kind, Sites

_NUDGE = 1e-3  # of each coordinate's spread, for derivatives
_NEWTON_STEPS, _RESTING = 25, 1e-6


def mean_function(model: Predictor) -> SampledHamiltonian:
    """The posterior mean of H, relative to the reference state."""
    mixture = mixture_of(single(model))
    anchor = model.reference_state[None]

    @cache
    def fields() -> list[Callable[[Sites], Array]]:
        return [mean_field(component()) for component in mixture.components]

    def mean(sites: Sites) -> Array:
        if sites.kind is Kind.FIELD:
            return np.tensordot(mixture.weights, [field(sites) for field in fields()], 1)
        return np.tensordot(
            mixture.weights, [c().mean(sites, anchor) for c in mixture.components], 1
        )

    return SampledHamiltonian(mean, anchor.shape[1])


def nudges(model: Predictor) -> Array:
    return _NUDGE * spread(model.states)


def derivatives(function: Callable[[Array], Array], states: Array, steps: Array) -> Array:
    """A function's derivatives by central differences, with the coordinate on a last axis."""
    shifts = np.vstack([np.diag(steps), -np.diag(steps)])
    values = function((states[:, None] + shifts).reshape(-1, len(steps)))
    ahead, behind = np.moveaxis(values.reshape(len(states), 2, len(steps), *values.shape[1:]), 1, 0)
    return np.moveaxis(ahead - behind, 1, -1) / (2 * steps)


def equilibria(h: SampledHamiltonian, starts: Array, steps: Array) -> Array:
    """Equilibria by Newton's method, from each start; NaN where that finds none."""
    states, scale = starts.copy(), steps / _NUDGE
    moving = np.arange(len(states))
    for _ in range(_NEWTON_STEPS):
        slopes = derivatives(h.field, states[moving], steps) * scale / scale[:, None]
        field = h.field(states[moving]) / scale
        is_lost = ~np.isfinite(slopes).all(axis=(1, 2)) | ~np.isfinite(field).all(axis=1)
        states[moving[is_lost]], moving = np.nan, moving[~is_lost]
        slopes, field = slopes[~is_lost], field[~is_lost]
        step = -(np.linalg.pinv(slopes) @ field[:, :, None])[:, :, 0]
        length = np.linalg.norm(step, axis=1)
        states[moving] += step * scale / np.maximum(1, 2 * length)[:, None]
        is_small = np.linalg.norm(field, axis=1) <= _NUDGE * np.linalg.norm(slopes, axis=(1, 2))
        if not len(moving := moving[(length > _RESTING) | ~is_small]):
            break
    states[moving] = np.nan
    return states * (np.abs(states) > 1e-12 * scale)  # less is rounding about zero


def lost_energy(h: SampledHamiltonian, orbits: Array, moves: Array) -> Array:
    """The fall of H over each of some orbits [B, points, D], given the field times the time that is
    spent at each point."""
    ends = np.array([orbits - 1e-2 * moves, orbits + 1e-2 * moves])
    before, after = h(ends.reshape(-1, orbits.shape[2])).reshape(ends.shape[:3])
    return np.sum(before - after, axis=1) / 2e-2


def angles_of(model: Predictor) -> tuple[int, ...]:
    """The coordinates in which the leading model has period 2π."""
    best = leading(model)
    if (periodic := traits_of(model).periodic) is not None:
        return periodic
    some = engine_of(best).solver.inputs[:: 1 + len(best.states) // 8]
    return tuple(
        i
        for i, turn in enumerate(2 * np.pi * np.eye(best.states.shape[1], some.shape[1]))
        if np.allclose(best.kernel(some + turn, some), own := best.kernel(some), rtol=1e-9, atol=0)
        and not np.allclose(best.kernel(some + turn / 2, some), own, rtol=1e-13, atol=0)
    )
