"""Draws of the fitted random forces and errors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....data import Array
from ..sensors import Innovation, Timeline, Wander, Zero
from ._posterior import MechanicalPosterior
from ._state_space import Process, processes, recurrence

Normal = Callable[[tuple[int, ...]], Array]  # gives standard normal numbers of a shape, or zeros


class Steps(NamedTuple):
    """The links of a run: the sample that each starts from, and its duration.

    ``kick_shares`` scale the kicks of an unknown force, whose gain is for the fitted samples.
    """

    first: Array
    durations: Array
    kick_shares: Array


class Disturbances(NamedTuple):
    """``forces`` [links, d] last for each link, and ``kicks`` [links, 2d] follow it. ``errors``
    [N, C] add to the readings, and ``zeros`` are the part of those that moves a sensor's zero."""

    forces: Array
    kicks: Array
    errors: Array
    zeros: Array


def draw_disturbances(
    posterior: MechanicalPosterior,
    sources: list[Process],
    steps: Steps,
    normal: Normal,
    known: tuple[Array, Array] | None = None,
) -> Disturbances:
    """``known`` marks the samples at which the filter's states are given, and holds those."""
    physics, d = posterior.motion.physics, posterior.data.d
    count, links = len(sources[0].variances), len(steps.first)
    errors, zeros = np.zeros((2, count, len(physics.readout)))
    forces, intensities = np.zeros((2, links, d))
    kicks = np.zeros((links, 2 * d))
    for process in sources:
        if process.source.IS_FORCE and not process.source.ORDER:
            intensities += process.variances[steps.first + 1, :, 0, 0]
            continue
        noise = _path(process, normal(process.variances.shape[:3]), known)
        if process.source.IS_FORCE:
            forces += noise[steps.first] @ physics.mass
        elif process.source is Innovation and (excitation := posterior.form.excitation):
            gain, mixing = excitation.matrices(physics)
            kicks += noise[steps.first] @ gain.T * steps.kick_shares[:, None]
            errors[:, process.channels] += noise @ mixing.T
        else:
            errors[:, process.channels] += noise
            if process.source in (Zero, Wander):
                zeros[:, process.channels] += noise
    kicks += _white_kicks(intensities, steps.durations, normal((2, links, d)))
    return Disturbances(forces, kicks, errors, zeros)


def disturbances_along(
    posterior: MechanicalPosterior, states: Array, durations: Array, rng: np.random.Generator
) -> Disturbances:
    """Random forces along a path [N, 2d], whose N − 1 ``durations`` should not exceed the fitted
    step."""
    data, v = posterior.data, np.hsplit(states, 2)[1]
    timeline = Timeline(
        np.append(np.inf, durations)[:, None],
        np.zeros((len(states), 1), bool),
        np.median(data.samples.shares[:, data.sensors], axis=0)[None],
        np.zeros((1, len(data.sensors))),
        np.mean(v**2, axis=1, keepdims=True),
    )
    sources = processes(data, posterior.form, timeline, posterior.values)
    steps = Steps(np.arange(len(durations)), durations, np.sqrt(durations / data.samples.step))
    return draw_disturbances(posterior, sources, steps, rng.standard_normal)


def _path(process: Process, normal: Array, known: tuple[Array, Array] | None) -> Array:
    """A process's values [N, channels], from normal numbers [N, channels, order]."""
    states = np.einsum("ncab,ncb->nca", _roots(process.variances), normal)
    for channel, places in enumerate(process.states if process.source.ORDER else ()):
        decays = process.decays[:, channel]
        if known is not None:
            is_known, values = known
            states[is_known, channel] = values[:, places]
            decays = decays * ~is_known[:, None, None]
        states[:, channel] = recurrence(decays, states[:, channel])
    return states[:, :, 0]


def _white_kicks(intensities: Array, durations: Array, normal: Array) -> Array:
    """What white accelerations add to (q, v) on each link, from normal numbers [2, links, d]."""
    to_speed, apart = np.sqrt(intensities * durations[:, None]) * normal
    return np.hstack([durations[:, None] * (to_speed / 2 + apart / np.sqrt(12)), to_speed])


def _roots(variances: Array) -> Array:
    """Cholesky's factors of matrices of order one or two, which may be singular."""
    roots = np.zeros(variances.shape)
    roots[..., 0] = variances[..., 0] / np.sqrt(variances[..., :1, 0].clip(1e-300))
    roots[..., 1:, 1:] = np.sqrt((variances[..., 1:, 1:] - roots[..., 1:, :1] ** 2).clip(0))
    return roots
