"""Reasons not to trust a fitted rig, each with its likely cause and its cure."""

import itertools
from collections.abc import Iterator

import numpy as np

from ....data import sample_rows
from ...paths import FreeRun
from ..samples import unchanged
from ..sensors import CorrelatedForce, ProportionalForce, WhiteError, WhiteForce
from ._fitted import FittedRig

_MOST_TO_PASSIVE = 6.0  # standard deviations, by which passivity may move the friction
_MOST_DRIFT = 0.05  # of a velocity's mean square, gained from process noise in one radian
_MOST_PHASE = 2.0  # radians from one sample to the next
_LEAST_DITHER = 1e-3  # of an input's variance, that does not follow from the state
_GOOD_LINEAR = 0.5  # an error below which the motion is no noise
_CLOCK_PARTS, _CLOCK_SIGMAS, _CLOCK_CHANGE = 16, 5.0, 0.02


def unexplained(rig: FittedRig) -> str | None:
    """Why the equation does not describe the motion, if noise does that instead."""
    data, values, form, d = (
        rig.evidence.data,
        rig.evidence.values,
        rig.evidence.form,
        rig.evidence.data.d,
    )
    noise = values[WhiteError.HYPERPARAMETERS[0].name][:d] / np.nanvar(
        data.samples.values[:, :d], axis=0
    )
    if noise.max() > 0.7 * rig.cleaning.averaged:
        return (
            f"noise alone explains {rig.names[noise.argmax()]}. Check that it is a position, and "
            "that the times and the inputs belong to it"
        )
    drift = sum(
        values[s.HYPERPARAMETERS[0].name] for s in (WhiteForce, ProportionalForce) if s in form
    )
    if CorrelatedForce in form:
        variance, time = (values[each.name] for each in CorrelatedForce.HYPERPARAMETERS)
        drift = drift + 2 * variance * time / (1 + time**2)  # at the frequency of the motion
    if np.max(drift) > _MOST_DRIFT:
        return (
            f"process noise, and not the equation, explains the motion of "
            f"{rig.names[np.argmax(drift)]}. An input or a position may be missing, the times may "
            "be wrong, or an angle may wrap without being listed in angles"
        )
    return None


def problems(rig: FittedRig, free_run: FreeRun | None) -> Iterator[str]:
    line = rig.evidence.line
    yield from rig.cleaning.problems
    if tied := _tied_position(rig):
        yield (
            f"{tied} follows from the other positions to within its noise, as a pendulum's height "
            "does from its sway. Leave it out; or if it is free, record other starts as well"
        )
    if reason := unexplained(rig):
        yield reason
    if (phase := _fastest_swing(rig) * line.samples.step) > _MOST_PHASE:
        yield (
            f"the fastest motion found has only {2 * np.pi / phase:.2g} samples a period, so "
            "it may be aliased; record at least five"
        )
    if gains_energy := rig.posterior.distance_to_passive > _MOST_TO_PASSIVE:
        yield (
            "the motion gains energy that the inputs do not account for, and the friction is held "
            "from adding it; if a motor drives the rig, pass its signal as inputs"
        )
    yield from _inputs_that_follow(rig)
    yield from _clock_change(rig)
    # Where the cause is known already, poor free runs are no news.
    if free_run is not None and not gains_energy:
        is_news = not reason or (free_run.loses and free_run.linear_error < _GOOD_LINEAR)
        if is_news and (free_run.loses or free_run.misses):
            yield _free_run_verdict(free_run)


def _free_run_verdict(run: FreeRun) -> str:
    if run.loses:
        return (
            f"a linear model follows the data better: its free runs err by {run.linear_error:.2g} "
            f"of the spread, and this model's by {run.error:.2g}. The likely cause is a mode that "
            "the sensors do not resolve, such as a flexible link or a slow motor, or a column that "
            "is not a position; record every part that moves"
        )
    return (
        f"the 90% bands of free runs hold only {run.coverage:.0%} of the readings, so the error "
        "bars are too narrow. The likely cause is an input that was not recorded, a rig that "
        "changes while it runs, or times that are wrong"
    )


def _fastest_swing(rig: FittedRig) -> float:
    """The highest angular frequency of the linearised motion, at some of the states."""
    states = rig.posterior.estimate.explained_states
    states = states[sample_rows(len(states), 100)]
    nudges, field = 1e-4 * np.eye(states.shape[1]), rig.posterior.motion.field
    slopes = (
        np.stack([field(states + nudge) - field(states - nudge) for nudge in nudges], axis=2) / 2e-4
    )
    return float(np.percentile(np.linalg.eigvals(np.nan_to_num(slopes)).imag.max(axis=1), 90))


def _tied_position(rig: FittedRig) -> str | None:
    """A position that is a polynomial of one other, so that the rig has fewer degrees of
    freedom."""
    states, d = rig.posterior.estimate.explained_states, rig.evidence.data.d
    q = states[sample_rows(len(states), 2000), :d]
    noise = rig.evidence.values[WhiteError.HYPERPARAMETERS[0].name]
    for i, j in itertools.permutations(reversed(range(d)), 2):
        rest = q[:, i] - np.polynomial.Chebyshev.fit(q[:, j], q[:, i], 4)(q[:, j])
        if rest.var() < min(4 * noise[i], 0.02 * q[:, i].var()):
            return rig.names[i]
    return None


def _inputs_that_follow(rig: FittedRig) -> Iterator[str]:
    """Those that are a linear function of the state and of the last readings."""
    data, states = rig.evidence.data, rig.posterior.estimate.states
    samples, d = data.samples, data.d
    errors = np.nan_to_num(samples.values - states)[:, :d]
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


def _clock_change(rig: FittedRig) -> Iterator[str]:
    """A score test of whether all the motion runs at another pace from some sample on."""
    evidence = rig.evidence
    line, samples = evidence.line, evidence.line.samples
    starts = np.linspace(0, len(samples), _CLOCK_PARTS + 1).astype(int)[1:-1]
    inputs = line.by_pace[:, :, None] * (np.arange(len(samples))[:, None] >= starts)[:, None]
    white = evidence.space.kalman.whiten(inputs, np.zeros((*line.misses.shape, len(starts))))
    innovations = evidence.smoother().innovations
    explained = innovations[:, 1:].T @ white
    information = (np.sum(white**2, axis=0) - np.sum(explained**2, axis=0)).clip(1e-300)
    changes = -(innovations[:, 0] @ white) / information
    best = np.argmax(np.abs(changes) * np.sqrt(information))
    if abs(changes[best]) > max(_CLOCK_SIGMAS / np.sqrt(information[best]), _CLOCK_CHANGE):
        recording, row = samples.source[starts[best]], samples.rows[starts[best]]
        yield (
            f"the motion {'speeds up' if changes[best] > 0 else 'slows down'} around t = "
            f"{rig.recordings[recording].t[row]:.4g} of recording {recording}. The times may be "
            "wrong, as when a camera's frame rate varies under even stamps, or else the rig changed"
        )
