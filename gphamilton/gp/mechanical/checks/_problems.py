"""Reasons not to trust a fitted rig, each with its likely cause and its cure."""

import itertools
from collections.abc import Iterator

import numpy as np

from ....data import Array, sample_rows
from ....fitting import FitStatus
from ..._problems import Problem
from ...paths import FreeRun
from ..likelihood import Windows, exceed_noise, run_misses
from ..samples import unchanged
from ..search import SETTINGS
from ..sensors import WhiteError
from ..terms import MOST_TO_PASSIVE
from ._fitted import FittedRig
from ._vibration import lacking_frequency, rival_count, steady_tones

_MOST_NOISE = {False: 0.7, True: 0.95}  # of a reading's variance, by whether it is shaken at random
_MOST_PHASE = 2.0  # radians from one sample to the next
_FEWEST_PERIODS = 5  # under an unknown random force
_LEAST_DITHER = 1e-3  # of an input's variance, that does not follow from the state
_GOOD_LINEAR = 0.5  # an error below which the motion is no noise
_CLOCK_PARTS, _CLOCK_SIGMAS, _CLOCK_CHANGE = 16, 5.0, 0.02
_ABRUPT = 0.7  # of all the change of pace, that one step explains
_STRONG, _SAME_MODE = 0.15, 1.15  # of a reading's spread; and a ratio of frequencies
_RUNS_AWAY = 2.0  # the logarithm of an error's growth over a free run
_FAINT = 0.05  # of the strongest mode
_EFFECTIVE = 0.05  # the error of free runs, from which an equation's misfit matters


def unexplained(rig: FittedRig) -> str | None:
    """Why the equation does not describe the motion, if noise does that instead."""
    evidence, names, samples = rig.evidence, rig.names, rig.evidence.data.samples
    primary, is_modal = samples.primary, evidence.form.equation.geometry.is_modal
    noise = evidence.values[WhiteError.HYPERPARAMETERS[0].name][primary]
    shares = noise / np.nanvar(samples.values[:, primary], axis=0) / rig.cleaning.averaged
    # One sensor of a mode's may well sit where nothing moves.
    worst = shares.argmin() if is_modal else shares.argmax()
    if shares[worst] > _MOST_NOISE[evidence.form.excitation is not None]:
        kind = "reads the motion" if is_modal else "is a position"
        return (
            f"noise alone explains {names.readings[primary[worst]]}, so the equation's numbers "
            f"mean nothing. It may move too little; or else check that it {kind}, and that the "
            "times and the inputs belong to it"
        )
    if evidence.form.excitation and (frequency := lacking_frequency(evidence)) is not None:
        return (
            "process noise, and not the equation, explains the motion, and that noise is not white "
            f"but has most power near a frequency of {frequency:.3g}. If a mode is missing there, "
            f"{_more_modes(rig)}"
        )
    duration = samples.links.durations.sum()
    if evidence.form.excitation and _fastest_swing(rig) * duration < 2 * np.pi * _FEWEST_PERIODS:
        return (
            "process noise, and not the equation, explains the motion, which has too few swings to "
            "tell a mode from that noise. Record for longer, or record the force"
        )
    if evidence.process_noise.max() > SETTINGS.most_process_noise:
        name = names.states[evidence.process_noise.argmax()]
        return (
            f"process noise, and not the equation, explains the motion of {name}, so its numbers "
            "cannot be trusted. The manual's page on troubleshooting says what to check; if a mode "
            f"is missing, {_more_modes(rig)}"
        )
    return None


def problems(rig: FittedRig, free_run: FreeRun | None) -> Iterator[Problem]:
    line = rig.evidence.line
    yield from map(Problem, rig.cleaning.problems)
    if tied := _tied_position(rig):
        yield Problem(
            f"{tied} follows from the other positions to within its noise, as a pendulum's height "
            "does from its sway. Leave it out; or if it is free, record other starts as well"
        )
    if reason := unexplained(rig):
        yield Problem(reason, FitStatus.UNEXPLAINED)
    if (phase := _fastest_swing(rig) * line.samples.step) > _MOST_PHASE:
        yield Problem(
            f"the fastest motion found has only {2 * np.pi / phase:.2g} samples a period, so "
            "it may be aliased; record at least five"
        )
    if gains_energy := rig.gains_energy or rig.posterior.distance_to_passive > MOST_TO_PASSIVE:
        yield Problem(
            "the motion gains energy that the inputs do not account for, and the friction is held "
            "from adding it; if a motor drives the rig, pass its signal as inputs"
        )
    for check in (steady_tones, rival_count, _inputs_that_follow, _clipped_inputs, _clock_change):
        yield from map(Problem, check(rig))
    # Where the cause is known already, poor free runs are no news.
    if free_run is None or gains_energy:
        return
    growth = np.median(_poles(rig).real.max(axis=1)) / rig.posterior.frame.time
    if (
        rig.evidence.form.equation.inputs
        and growth * free_run.horizon > _RUNS_AWAY
        and free_run.error > _GOOD_LINEAR
    ):
        yield Problem(
            f"the fitted rig is unstable where it was recorded, with a growth rate of "
            f"{growth:.2g}, as if feedback held it there. So its free runs leave the data, and "
            "cannot check the fit"
        )
    elif free_run.loses and (not reason or free_run.linear_error < _GOOD_LINEAR):
        yield Problem(_behind_linear(rig, free_run))
    elif free_run.misses and not reason:
        yield Problem(
            f"the 90% bands of free runs hold only {free_run.coverage:.0%} of the readings, so the "
            "error bars are too narrow"
        )
    elif free_run.error > _EFFECTIVE and not reason and _leaves_more_than_noise(rig):
        yield Problem(
            f"the equation leaves much more than noise: its free runs err by {free_run.error:.2g} "
            "of the spread. So its frequencies, damping and forces are effective values for "
            "motion like this, and their errors do not allow for what it misses"
        )


def _more_modes(rig: FittedRig) -> str:
    if len(rig.mode_scores):
        return f"try hidden={rig.options.hidden + 1}"
    return 'pass hidden="auto"'


def _behind_linear(rig: FittedRig, run: FreeRun) -> str:
    text = (
        f"a linear model follows the data better: its free runs err by {run.linear_error:.2g} of "
        f"the spread, and this model's by {run.error:.2g}"
    )
    linear = rig.evidence.data.linear
    model, ours = linear.fits.model(linear.fits.count), _poles(rig).imag.ravel()
    theirs = np.abs(model.poles.imag[model.sizes > _STRONG]) / linear.frame.time
    apart = np.abs(
        np.log(np.divide.outer(theirs[theirs > 0], ours[ours > 0] / rig.posterior.frame.time))
    )
    if (lacking := theirs[theirs > 0][np.all(apart > np.log(_SAME_MODE), axis=1)]).size:
        text += (
            f". It has a mode at a frequency of {lacking[0] / (2 * np.pi):.3g} that this model "
            "lacks, so there may be a mode that the sensors do not resolve"
        )
    if len(rig.mode_scores):
        return text
    return f'{text}; pass hidden="auto" to start from it, and err by about {run.linear_error:.2g}'


def _leaves_more_than_noise(rig: FittedRig) -> bool:
    """White random forces are noise too, however far they take the motion from a free run."""
    evidence, form = rig.evidence, rig.evidence.form
    if lacking_frequency(evidence) is not None:
        return True
    is_white = not any(source.IS_OPTIONAL for source in form.noise) and not rig.tolerance.any()
    return not is_white and exceed_noise(
        evidence, run_misses(rig.posterior, Windows.of(evidence.line))
    )


def _poles(rig: FittedRig) -> Array:
    """The poles [n, 2d] of the linearised motion, at some of the states."""
    states = rig.posterior.estimate.explained_states
    states = states[sample_rows(len(states), 100)]
    field = rig.posterior.motion.field
    nudges = 1e-4 * np.eye(states.shape[1])
    slopes = np.stack([field(states + nudge) - field(states - nudge) for nudge in nudges], axis=2)
    return np.linalg.eigvals(np.nan_to_num(slopes) / 2e-4)


def _fastest_swing(rig: FittedRig) -> float:
    """Its angular frequency. A mode that the sensors hardly see does not count."""
    physics, states = rig.posterior.motion.physics, rig.posterior.estimate.explained_states
    if physics.geometry.is_modal:
        q, v = np.split(states.std(axis=0), 2)
        sizes = (
            (np.abs(physics.readout).max(axis=0) * np.concatenate([q, v, v**2 / q]))
            .reshape(3, -1)
            .sum(axis=0)
        )
        return float((v / q)[sizes >= _FAINT * sizes.max()].max())
    return float(np.percentile(_poles(rig).imag.max(axis=1), 90))


def _tied_position(rig: FittedRig) -> str | None:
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


def _inputs_that_follow(rig: FittedRig) -> Iterator[str]:
    """Those that are a linear function of the state and of the last readings."""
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


def _clipped_inputs(rig: FittedRig) -> Iterator[str]:
    """Those that act in brief pulses with flat tops."""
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


def _clock_change(rig: FittedRig) -> Iterator[str]:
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
