"""The random errors of the sensors, and the random forces on the rig: one class for each source.

A source has a channel for each sensor, or for each coordinate, and so has each of its
hyperparameters. It is white, or else a Markov process of some order, for which the filter gets that
many states. The first of them is the error or the force.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from ....data import Array
from ..samples import Samples
from ..terms import Hyperparameter

SOURCES: dict[str, type["Noise"]] = {}  # every class by its name


@dataclass(frozen=True, eq=False)
class Timeline:
    """What a source's strength may depend on, at each sample."""

    elapsed: Array  # [N, 1]: since the last sample; infinite where a recording starts
    is_rezeroed: Array  # [N, 1]: whether a run starts here that may have a zero of its own
    shares: Array  # [N, C]: a sample's white variance, over that of one reading
    rates: Array  # [N, C]: how fast each sensor's position changes
    activity: Array  # [N, 1]: the mean square velocity on the way here

    @classmethod
    def of(
        cls, samples: Samples, states: Array, readout: Array, sensors: Array, is_new: bool = False
    ) -> "Timeline":
        """The samples' timeline. With ``is_new``, each chain stands alone, as a recording that the
        fit has not seen."""
        v = np.hsplit(states, 2)[1]
        goes_on = samples.is_linked if is_new else np.diff(samples.source, prepend=-1) == 0
        elapsed = np.where(goes_on, np.diff(samples.t, prepend=0), np.inf)
        # The first run says where zero is.
        is_rezeroed = ~goes_on if is_new else np.diff(samples.runs, prepend=samples.runs[0]) != 0
        squares = np.mean(v**2, axis=1)
        return cls(
            elapsed[:, None],
            is_rezeroed[:, None],
            samples.shares[:, sensors],
            v @ readout[sensors, : v.shape[1]].T,
            (squares + np.append(squares[:1], squares[:-1]))[:, None] / 2,
        )


class Noise:
    """The methods take the hyperparameters in order, each with one value a channel."""

    NAME: ClassVar[str]
    HYPERPARAMETERS: ClassVar[tuple[Hyperparameter, ...]]  # a variance first
    IS_FORCE: ClassVar[bool] = False  # it acts on the accelerations, and not on the readings
    IS_OPTIONAL: ClassVar[bool] = True
    ORDER: ClassVar[int] = 0

    def __init_subclass__(cls) -> None:
        if "NAME" in vars(cls):
            SOURCES[cls.__name__] = cls

    def variances(self, timeline: Timeline, *values: Array) -> Array:
        """The variance at each sample, which broadcasts to [N, channels].

        For a white force it is per unit of time, and for a Markov process it is what each step
        adds. From order two on, it has two more axes for a matrix.
        """
        raise NotImplementedError

    def decays(self, timeline: Timeline, *values: Array) -> Array:
        """The transition of a Markov process over each step, shaped likewise."""
        return np.zeros(1)


class WhiteError(Noise):
    NAME, IS_OPTIONAL = "white noise", False
    HYPERPARAMETERS = (Hyperparameter("likelihood.variance", 1e-4, "noise"),)

    def variances(self, timeline: Timeline, *values: Array) -> Array:
        return values[0] * timeline.shares


class Jitter(Noise):
    """An error in the time of each reading."""

    NAME = "jitter of the times"
    HYPERPARAMETERS = (Hyperparameter("noise_prior.jitter_variance", 1e-6),)

    def variances(self, timeline: Timeline, *values: Array) -> Array:
        return values[0] * timeline.shares * timeline.rates**2


class Stationary(Noise):
    """An Ornstein–Uhlenbeck process, with a variance and a correlation time.

    The typical value of such a time is given in steps between samples.
    """

    ORDER = 1

    def variances(self, timeline: Timeline, *values: Array) -> Array:
        return -values[0] * np.expm1(-2 * timeline.elapsed / values[1])

    def decays(self, timeline: Timeline, *values: Array) -> Array:
        return np.exp(-timeline.elapsed / values[1])


class CorrelatedError(Stationary):
    NAME = "errors that are correlated in time"
    HYPERPARAMETERS = (
        Hyperparameter("noise_prior.error_variance", 1e-5),
        Hyperparameter("noise_prior.error_time", 10.0, "time"),
    )


class SmoothError(Noise):
    """A Matérn process of order 3/2, as behind a low-pass filter. Its second state is its rate
    times its correlation time."""

    NAME, ORDER = "errors that vary smoothly in time", 2
    HYPERPARAMETERS = (
        Hyperparameter("noise_prior.smooth_variance", 1e-5),
        Hyperparameter("noise_prior.smooth_time", 10.0, "time"),
    )

    def variances(self, timeline: Timeline, *values: Array) -> Array:
        x = 2 * (timeline.elapsed / values[1]).clip(max=100.0)
        first, cross = special.gammainc(3, x), x**2 * np.exp(-x) / 2
        entries = [first, cross, cross, first + 2 * x * np.exp(-x)]
        return values[0][:, None, None] * np.stack(entries, axis=-1).reshape(*x.shape, 2, 2)

    def decays(self, timeline: Timeline, *values: Array) -> Array:
        x = (timeline.elapsed / values[1]).clip(max=100.0)
        return (np.exp(-x) * [1 + x, x, -x, 1 - x]).transpose(1, 2, 0).reshape(*x.shape, 2, 2)


class Wander(Noise):
    """A random walk, from zero at the start of each recording."""

    NAME, ORDER = "a zero that drifts at random", 1
    HYPERPARAMETERS = (Hyperparameter("noise_prior.wander_variance", 1e-7),)

    def variances(self, timeline: Timeline, *values: Array) -> Array:
        return values[0] * np.nan_to_num(timeline.elapsed, posinf=0.0)

    def decays(self, timeline: Timeline, *values: Array) -> Array:
        return 1.0 * np.isfinite(timeline.elapsed)


class Zero(Noise):
    NAME, ORDER = "a zero for each run", 1
    HYPERPARAMETERS = (Hyperparameter("noise_prior.zero_variance", 1e-2),)

    def variances(self, timeline: Timeline, *values: Array) -> Array:
        return values[0] * timeline.is_rezeroed

    def decays(self, timeline: Timeline, *values: Array) -> Array:
        return 1.0 * (np.isfinite(timeline.elapsed) & ~timeline.is_rezeroed)


class WhiteForce(Noise):
    NAME, IS_FORCE, IS_OPTIONAL = "white process noise", True, False
    HYPERPARAMETERS = (Hyperparameter("process_variance", 1e-3, "process noise"),)

    def variances(self, timeline: Timeline, *values: Array) -> Array:
        return values[0]


class ProportionalForce(Noise):
    """What an equation misses is mostly in proportion to the motion."""

    NAME, IS_FORCE = "process noise that grows with the motion", True
    HYPERPARAMETERS = (Hyperparameter("noise_prior.proportional_variance", 1e-5),)

    def variances(self, timeline: Timeline, *values: Array) -> Array:
        return values[0] * timeline.activity


class CorrelatedForce(Stationary):
    """A random force with a correlation time. It is taken as constant along each link."""

    NAME, IS_FORCE = "forces that are correlated in time", True
    HYPERPARAMETERS = (
        Hyperparameter("noise_prior.force_variance", 1e-5),
        Hyperparameter("noise_prior.force_time", 30.0, "time"),
    )
