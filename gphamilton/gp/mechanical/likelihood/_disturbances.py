"""Draws of the fitted random forces and errors."""

import numpy as np

from ....data import Array
from ..sensors import Innovation, Timeline
from ._posterior import MechanicalPosterior
from ._state_space import Process, processes, recurrence


def disturbances(
    posterior: MechanicalPosterior, states: Array, durations: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The process noise along a path [N, 2d]: a force [N − 1, d] that lasts for each of the
    ``durations``, and a kick [N − 1, 2d] after it. None should be longer than the fitted step."""
    data, physics, v = posterior.data, posterior.motion.physics, np.hsplit(states, 2)[1]
    timeline = Timeline(
        np.append(np.inf, durations)[:, None],
        np.zeros((len(states), 1), bool),
        np.median(data.samples.shares[:, data.sensors], axis=0)[None],
        np.zeros((1, len(data.sensors))),
        np.mean(v**2, axis=1, keepdims=True),
    )
    forces, intensities = np.zeros((2, len(durations), data.d))
    kicks = np.zeros((len(durations), 2 * data.d))
    for process in processes(data, posterior.form, timeline, posterior.values):
        if process.source.IS_FORCE and not process.source.ORDER:
            intensities += process.variances[1:, :, 0, 0]
            continue
        pushes = process_steps(process, rng.standard_normal(process.variances.shape[:3]))
        if process.source.IS_FORCE:
            paths = [recurrence(process.decays[:, c], pushes[:, c]) for c in range(data.d)]
            forces += np.array(paths)[:, :-1, 0].T @ physics.mass
        elif process.source is Innovation and (excitation := posterior.form.excitation):
            shares = np.sqrt(durations / data.samples.step)[:, None]
            kicks += pushes[:-1, :, 0] @ excitation.matrices(physics)[0].T * shares
    normal = rng.standard_normal((2, *intensities.shape))
    return forces, kicks + white_kicks(intensities, durations, normal)


def white_kicks(intensities: Array, durations: Array, normal: Array) -> Array:
    """What white accelerations add to (q, v) on each link, from normal numbers [2, links, d]."""
    to_speed, apart = np.sqrt(intensities * durations[:, None]) * normal
    return np.hstack([durations[:, None] * (to_speed / 2 + apart / np.sqrt(12)), to_speed])


def process_steps(process: Process, normal: Array) -> Array:
    """What each step adds to a process, from normal numbers [N, channels, order]."""
    return np.einsum("ncab,ncb->nca", _roots(process.variances), normal)


def _roots(variances: Array) -> Array:
    """Cholesky's factors of matrices of order one or two, which may be singular."""
    roots = np.zeros(variances.shape)
    roots[..., 0] = variances[..., 0] / np.sqrt(variances[..., :1, 0].clip(1e-300))
    roots[..., 1:, 1:] = np.sqrt((variances[..., 1:, 1:] - roots[..., 1:, :1] ** 2).clip(0))
    return roots
