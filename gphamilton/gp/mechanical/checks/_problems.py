"""Reasons not to trust a fitted rig, each with its likely cause and its cure."""

from collections.abc import Iterator

import numpy as np

from ....fitting import FitStatus
from ..._problems import Problem
from ...paths import FreeRun
from ..likelihood import Windows, exceed_noise, run_misses
from ..search import is_lost
from ..sensors import WhiteError
from ..terms import MOST_TO_PASSIVE
from ._fitted import FittedRig
from ._flaws import clipped_inputs, clock_change, inputs_that_follow, tied_position
from ._vibration import lacking_frequency, rival_count, steady_tones

_MOST_NOISE = {False: 0.7, True: 0.95}  # of a reading's variance, by whether it is shaken at random
_MOST_PHASE = 2.0  # radians from one sample to the next
_FEWEST_PERIODS = 5  # under an unknown random force
_GOOD_LINEAR = 0.5  # an error below which the motion is no noise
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
    if is_lost(evidence):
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
    if tied := tied_position(rig):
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
    for check in (steady_tones, rival_count, inputs_that_follow, clipped_inputs, clock_change):
        yield from map(Problem, check(rig))
    # Where the cause is known already, poor free runs are no news.
    if free_run is None or gains_energy:
        return
    growth = np.median(rig.poles.real.max(axis=1)) / rig.posterior.frame.time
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
    model, ours = linear.fits.model(linear.fits.count), rig.poles.imag.ravel()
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
    if form.excitation:
        return False
    is_white = not any(source.IS_OPTIONAL for source in form.noise) and not rig.tolerance.any()
    return not is_white and exceed_noise(
        evidence, run_misses(rig.posterior, Windows.of(evidence.line))
    )


def _fastest_swing(rig: FittedRig) -> float:
    """The fastest swing's angular frequency. A mode that the sensors hardly see does not count."""
    physics, states = rig.posterior.motion.physics, rig.posterior.estimate.explained_states
    if physics.geometry.is_modal:
        q, v = np.split(states.std(axis=0), 2)
        sizes = (
            (np.abs(physics.readout).max(axis=0) * np.concatenate([q, v, v**2 / q]))
            .reshape(3, -1)
            .sum(axis=0)
        )
        return float((v / q)[sizes >= _FAINT * sizes.max()].max())
    return float(np.percentile(rig.poles.imag.max(axis=1), 90))
