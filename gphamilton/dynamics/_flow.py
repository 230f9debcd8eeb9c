"""Integrating the fields of energies, in compiled loops."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any

import numpy as np
import tensorflow as tf

from .._support.progress import tracked
from ..data import Array
from ..errors import IntegrationError
from ..integrators import TABLEAU, integrate
from ..kernels._internal import is_shared, terms_of
from ..prior import Kind, Prior, PriorSpec, Sites, covariance_blocks
from ..structures import applied
from . import _loops
from ._energies import Energies

_INTERVALS = 64  # a call; a fixed number, so that the length of t compiles nothing new
_FUNCTIONS = 8

# The steps' lengths and counts in each interval, and the parameters [intervals, stages, k].
_Plan = tuple[Array, Array, Array]
# From the starts, a plan, and the kicks, over which it writes the paths; to the first interval that
# failed, or −1.
_Advance = Callable[[Array, _Plan, Array], int]
Schedule = Callable[[Array], Array]  # from times [n] to the parameters then, [n, k]


def follow(
    energies: Energies,
    z0: Array,
    t: Array,
    step: float,
    scale: Array,
    schedule: Schedule | None = None,
    rng: np.random.Generator | None = None,
) -> Array:
    """As ``flow``, where something changes from step to step: the parameters by a ``schedule``, or
    with ``rng`` the state by the prior's process noise."""
    rng = rng if np.any(energies.prior.process_noise) else None
    if schedule is None and rng is None:
        return flow(energies, z0, t, step, scale)
    grid, rows = refined(t, step)
    kicks = None if rng is None else random_kicks(energies.prior, grid, z0.shape, rng)
    parameters = None
    if schedule is not None and len(grid) > 1:
        times = grid[:-1, None] + np.diff(grid)[:, None] * TABLEAU.sum(axis=1)
        parameters = schedule(times.ravel()).reshape(*times.shape, -1)
    return flow(energies, z0, grid, step, scale, kicks, parameters)[:, :, rows]


def refined(t: Array, step: float) -> tuple[Array, Array]:
    """Times at most one step apart, and the places of the given ones among them."""
    rows = np.append(0, np.cumsum(np.ceil(np.abs(np.diff(t)) / step).astype(int)))
    return np.interp(np.arange(rows[-1] + 1), rows, t), rows


def flow(
    energies: Energies,
    z0: Array,
    t: Array,
    step: float,
    scale: Array,
    kicks: Array | None = None,
    parameters: Array | None = None,
) -> Array:
    """The paths [K, B, len(t), D] of K energies from their starts ``z0`` [K, B, D].

    ``kicks`` [len(t) − 1, K, B, D] are added to the states at the times after the first.
    ``parameters`` [len(t) − 1, 2, k] hold at the two stages of each step, in place of the prior's.
    """
    counts = np.ceil(np.abs(np.diff(t)) / step * (1 - 1e-9)).clip(1)
    if counts.max(initial=0) >= 2**31:
        raise IntegrationError(f"one interval of t needs {counts.max():.2g} steps of {step:.2g}")
    if parameters is None:
        fixed = np.empty(0) if energies.prior.at is None else energies.prior.at
        parameters = np.tile(fixed, (len(counts), 2, 1))
    plan = np.diff(t) / counts, counts.astype(np.int32), parameters
    advance = _by_numba(energies, scale) if energies.has_loops else _by_xla(energies, z0, scale)
    paths = np.zeros((len(t), *z0.shape))
    paths[0], paths[1:] = z0, 0.0 if kicks is None else kicks
    for start in tracked(range(0, len(counts), _INTERVALS), "Integrating", "stretches"):
        part = slice(start, start + _INTERVALS)
        own = plan[0][part], plan[1][part], plan[2][part]
        if (failed := advance(paths[start], own, paths[1:][part])) >= 0:
            i = start + failed
            raise IntegrationError(
                f"a step of {abs(plan[0][i]):.3g} did not converge between t = {t[i]:g} and "
                f"{t[i + 1]:g}; the path may escape to infinity there, or else pass a smaller step"
            )
    return np.moveaxis(paths, 0, 2)


def _by_numba(energies: Energies, scale: Array) -> _Advance:
    terms = energies.loop_terms(Kind.FIELD)
    theta = energies.prior.theta.copy()
    return lambda z, plan, paths: _loops.integrate(
        terms, theta, z, plan, scale, paths, _loops.workspace(terms)
    )


def _by_xla(energies: Energies, z0: Array, scale: Array) -> _Advance:
    count = len(energies)  # some are repeated, so that groups of like size share a loop
    rows = np.resize(range(count), count + (-count % _FUNCTIONS if count > 1 else 0))
    prior = energies.prior
    kinds = tuple(basis.kind for basis, _ in energies.sections)
    terms = [_padded(basis, weights[rows]) for basis, weights in energies.sections]
    run = _loop(prior.spec, kinds, (z0[rows].shape, *(weights.shape for _, weights in terms)))

    def advance(z: Array, plan: _Plan, paths: Array) -> int:
        size, width = len(paths), z.shape[-1]
        kicks = paths[:, rows].reshape(size, -1, width)
        padded = [_pad(array, 0, _INTERVALS) for array in (*plan, kicks)]
        found = run(prior.theta, terms, z[rows].reshape(-1, width), *padded, scale)
        states, converged = (np.asarray(array)[:size] for array in found)
        paths[:] = states.reshape(size, len(rows), -1, width)[:, :count]
        return -1 if converged.all() else int(converged.argmin())

    return advance


def random_kicks(prior: Prior, t: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """What the process noise adds to states of this shape between the times, [len(t) − 1, ...]."""
    gained = prior.process_noise * np.abs(np.diff(t))[:, None, None, None]
    return np.sqrt(gained) * rng.standard_normal((len(t) - 1, *shape))


@lru_cache(maxsize=64)
def _loop(spec: PriorSpec, kinds: tuple[Kind, ...], shapes: Hashable) -> Callable[..., Any]:
    """One function for each set of ``shapes``, as XLA compiles for each anyway."""

    width = spec.covariance.width
    kernel, structure = spec.covariance.parts()
    has_shared = any(map(is_shared, terms_of(kernel)))

    def run(theta: tf.Tensor, terms: list[Any], z: tf.Tensor, *plan: tf.Tensor) -> Any:
        kernel, structure = spec.covariance.parts(theta)

        def sums(left: Kind, Z: tf.Tensor) -> list[tf.Tensor]:
            """Each component of the values or the fields, of each state's own function."""
            columns = tf.unstack(spec.mean_tensor(theta, left, Z), axis=1)
            for kind, (states, weights) in zip(kinds, terms, strict=True):
                _, functions, count = weights.shape
                rows: dict[int, tf.Tensor] = {}
                blocks = covariance_blocks(kernel, structure, left, Z, kind, states, width)
                for (a, b), block in blocks.items():
                    full = tf.reshape(
                        tf.broadcast_to(block, [Z.shape[0], count]), [2, functions, -1, count]
                    )
                    rows[a] = rows.get(a, 0.0) + full * weights[b, :, None]
                for a, row in rows.items():
                    columns[a] += tf.reshape(tf.reduce_sum(row, axis=-1), [-1])
            return columns

        def field(stages: tf.Tensor, parameters: tf.Tensor) -> tf.Tensor:
            beside = tf.repeat(parameters, z.shape[0], axis=0)
            Z = tf.concat([tf.reshape(stages, [-1, width]), beside], axis=1)
            if not has_shared:
                return tf.reshape(tf.stack(sums(Kind.FIELD, Z), axis=1), stages.shape)
            with tf.GradientTape() as tape:  # the gradient of H takes D blocks, and not D²
                tape.watch(Z)
                (energies,) = sums(Kind.VALUE, Z)
            gradient = tf.convert_to_tensor(tape.gradient(energies, Z))
            return tf.reshape(applied(structure, Z[:, :width], gradient[:, :width]), stages.shape)

        return integrate(field, z, *plan)

    # XLA cannot call back into Python, as a structure written in NumPy does. A graph can.
    in_numpy = str(getattr(structure, "_style", "")).startswith("array")
    compiled = tf.function(run, jit_compile=not in_numpy, autograph=False)
    return lambda *arguments: compiled(*tf.nest.map_structure(tf.constant, arguments))


def _padded(basis: Sites, weights: Array) -> tuple[Array, Array]:
    """States [N, D] and weights [components, K, N], with N rounded up to share compilations."""
    table = np.transpose([basis.unflatten(row) for row in weights], (2, 0, 1))
    size = -(-len(basis.states) // 32) * 32
    return np.resize(basis.states, (size, basis.states.shape[1])), _pad(table, 2, size)


def _pad(array: Array, axis: int, size: int) -> Array:
    return np.pad(array, [(0, (size - n) * (i == axis)) for i, n in enumerate(array.shape)])
