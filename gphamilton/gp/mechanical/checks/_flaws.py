"""Flaws of the experiment that a fitted rig brings to light: in its positions, inputs and clock."""

import itertools
from collections.abc import Iterator

import numpy as np

from ....data import sample_rows
from ..samples import unchanged
from ..sensors import WhiteError
from ._fitted import FittedRig

_LEAST_DITHER = 1e-3  # of an input's variance, that does not follow from the state
_CLOCK_PARTS, _CLOCK_SIGMAS, _CLOCK_CHANGE = 16, 5.0, 0.02
_ABRUPT = 0.7  # of all the change of pace, that one step explains


def tied_position(rig: FittedRig) -> str | None:
    """A position that is a polynomial of one other, so that the rig has fewer degrees of
    freedom."""
    if rig.posterior.equation.geometry.is_modal:
        return None
    states, d = rig.posterior.estimate.explained_states, rig.evidence.data.d
    q = states[sample_rows(len(states), 2000), :d]
    noise = rig.evidence.values[WhiteError.HYPERPARAMETERS[0].name]
    for i, j in itertools.permutations(reversed(range(d)), 2):
        rest = q[:, i] - np.polynomial.Chebyshev.fit(q[:, j], q[:, i], 4)(q[:, j])
        if rest.var() < min(4 * noise[i], 0.02 * q[:, i].var()):
            return rig.names.states[i]
    return None


def inputs_that_follow(rig: FittedRig) -> Iterator[str]:
    """Warnings of inputs that are a linear function of the state and of the last readings."""
    data, states = rig.evidence.data, rig.posterior.estimate.states
    samples = data.samples
    errors = rig.evidence.line.misses[:, samples.orders[data.sensors] == 0]
    design = np.hstack([np.ones((len(states), 1)), states, errors, np.roll(errors, 1, 0)])
    for j in range(len(data.frame.inputs)):
        u = data.inputs.at(samples, j, 0.0, unchanged)[:, 0]
        rest = u - design @ np.linalg.lstsq(design, u, rcond=None)[0]
        if rest.var() < _LEAST_DITHER * u.var():
            yield (
                f"input {j + 1} follows from the state, as under feedback or a single steady tone, "
                "so its effect cannot be told from the rig's own stiffness and damping; add a "
                "dither, a small independent signal, to the command"
            )


def clipped_inputs(rig: FittedRig) -> Iterator[str]:
    """Warnings of inputs that act in brief pulses with flat tops."""
    data = rig.evidence.data
    for j, (unit, centre) in enumerate(
        zip(data.frame.inputs, data.frame.input_centre, strict=True)
    ):
        u = data.inputs.values(j)
        top = u[np.abs(u).argmax()]
        is_top = np.abs(u - top) < 0.005 * abs(top)
        is_flat = np.any(is_top[2:] & is_top[1:-1] & is_top[:-2]) and len(np.unique(u)) > 10
        flanks = np.sum((u / top > 0.1) & (u / top < 0.9))
        if is_flat and is_top.mean() < 0.05 and flanks and is_top @ u**2 > 0.6 * (u @ u):
            yield (
                f"input {j + 1} stops at {top * unit + centre:.4g} in {is_top.sum()} rows, as if "
                "it were clipped; if the true force went further, the gains are too high"
            )


def clock_change(rig: FittedRig) -> Iterator[str]:
    """A score test of whether all the motion runs at another pace from some sample on."""
    evidence = rig.evidence
    line, samples = evidence.line, evidence.line.samples
    starts = np.linspace(0, len(samples), _CLOCK_PARTS + 1).astype(int)[1:-1]
    inputs = line.by_pace[:, :, None] * (np.arange(len(samples))[:, None] >= starts)[:, None]
    white = evidence.space.kalman.whiten(inputs, np.zeros((*line.misses.shape, len(starts))))
    innovations = evidence.innovations()
    explained = innovations[:, 1:].T @ white
    information = white.T @ white - explained.T @ explained
    pulls, own = -(innovations[:, 0] @ white), information.diagonal().clip(1e-300)
    best = np.argmax(pulls**2 / own)
    change, score = pulls[best] / own[best], pulls[best] ** 2 / own[best]
    if score > _CLOCK_SIGMAS**2 and abs(change) > _CLOCK_CHANGE:
        recording, row = samples.source[starts[best]], samples.rows[starts[best]]
        text = (
            f"the motion {'speeds up' if change > 0 else 'slows down'} around t = "
            f"{rig.recordings[recording].t[row]:.4g} of recording {recording}, more than the "
            "equation explains"
        )
        of_all = pulls @ np.linalg.lstsq(information, pulls, rcond=1e-9)[0]
        of_ramp = pulls.sum() ** 2 / information.sum()
        if score > max(_ABRUPT * of_all, of_ramp) and not evidence.form.equation.inputs:
            text += ". It does so at once. The times may be wrong from there, or the rig changed"
        yield text
