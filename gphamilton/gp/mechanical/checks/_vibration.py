"""Checks of a rig that is known by its vibration: modes that are none, and modes that it lacks."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve_toeplitz

from ....data import Array
from ..likelihood import FormEvidence
from ..search import SETTINGS
from ..terms import Viscous
from ._fitted import FittedRig
from ._quoting import numbers

_LAGS = 30
_PREDICTABLE = 0.15  # of the innovations' variance, beyond what chance gives
_STEADY = 0.2  # an amplitude's deviation over its mean; under a random force it is 0.52
_SETTLED = 0.1  # of the samples: the filter needs these to find a tone
_FEWEST_DECAYS = 1.0  # by a factor e, over all the data: with fewer, no damping shows
_DAMPED = 3.0  # standard deviations


def lacking_frequency(evidence: FormEvidence) -> float | None:
    """The frequency at which the innovations have most power, if their past says much about
    them."""
    kalman, data = evidence.space.kalman, evidence.data
    innovations = np.zeros(kalman.seen.shape)
    innovations[kalman.seen] = evidence.smoother(with_spread=False).innovations[:, 0]
    for column, seen in zip(innovations.T, kalman.seen.T, strict=True):
        series = column[seen]
        lags = min(_LAGS, len(series) // 10 + 1)
        covariances = np.array([series[n:] @ series[: len(series) - n] for n in range(lags + 1)])
        coefficients = solve_toeplitz(covariances[:-1], covariances[1:])
        if coefficients @ covariances[1:] / covariances[0] > _PREDICTABLE + 3 * lags / len(series):
            step = np.median(np.diff(data.samples.t[seen])) * data.frame.time
            response = np.abs(np.fft.rfft(np.append(1.0, -coefficients), 4096))
            return float(np.fft.rfftfreq(4096, step)[response.argmin()])
    return None


def steady_tones(rig: FittedRig) -> Iterator[str]:
    """Modes whose amplitude stays as it is. A true one rises and falls under a random force, and
    else it decays."""
    posterior, form = rig.posterior, rig.posterior.form
    if not (form.equation.geometry.is_modal or form.excitation) or not form.equation.has(Viscous):
        return
    states = posterior.estimate.explained_states
    q, v = np.hsplit(states[int(_SETTLED * len(states)) :], 2)
    rates = v.std(axis=0) / q.std(axis=0)
    amplitudes = np.hypot((q - q.mean(axis=0)) * rates, v)
    is_steady = amplitudes.std(axis=0) < _STEADY * amplitudes.mean(axis=0)
    friction, error = _friction(rig)
    if form.excitation:
        duration = posterior.data.samples.links.durations.sum()
        is_steady |= friction / 2 * duration < _FEWEST_DECAYS
    else:
        is_steady &= friction < _DAMPED * error
    for rate in rates[is_steady]:
        yield (
            f"the mode near a frequency of {rate / (2 * np.pi * posterior.frame.time):.3g} hardly "
            "dies away, so it may be a steady tone, as from a nearby machine or the mains, and no "
            "mode of the rig; its damping means nothing"
        )


def rival_count(rig: FittedRig) -> Iterator[str]:
    """A warning of one more mode, if the linear model has it and it lost only by the price of a
    mode."""
    d, scores, linear = rig.evidence.data.d, rig.mode_scores, rig.evidence.data.linear
    is_close = len(scores) > d and scores[d] > -SETTINGS.of_a_mode - 2 * SETTINGS.close
    if is_close and linear.follows and linear.fits.count > d:
        poles = np.sort(np.abs(linear.fits.model(d + 1).poles.imag)) / linear.frame.time
        yield (
            f"{d + 1} linear modes, at frequencies of {numbers(poles / (2 * np.pi))}, fit about as "
            f"well as this model's {d}, and would have another damping; to see them, pass "
            f"hidden={rig.options.hidden + 1}"
        )


def _friction(rig: FittedRig) -> Array:
    """The friction on each mode at its usual speed and its error, [2, d]. They are per unit of
    mass and speed, in the frame's units."""
    posterior, frame = rig.posterior, rig.posterior.frame
    mean, variance = posterior.friction(np.diag(frame.length / frame.time))
    masses = posterior.motion.physics.mass.diagonal() * frame.energy / frame.length
    return np.array([mean.diagonal(), np.sqrt(variance.diagonal())]) / masses
