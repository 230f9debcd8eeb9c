"""All that a rig's fits rest on and do not change: its samples, units and series."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._types import Document
from ...data import Array, Recording, state_names
from .checks import Names
from .likelihood import RigData
from .samples import (
    Cleaning,
    Derivatives,
    Frame,
    Inputs,
    LinearModes,
    Samples,
    cleaned,
    faulty_velocities,
    input_centres,
    input_scales,
)
from .search import Catalogue, ModalCatalogue, Options, RigCatalogue, Smoothed
from .terms import Basis, Geometry, series

_NOISE_FLOOR = 1e-10  # in the frame's units: the integration is no more accurate than that
_LEAST_START = 1e-7, 1e-5, 1e-5  # of the noise, in the frame's units, by the reading's order
_MOST_WAVES, _DEGREE = 100, 4  # of V's series


@dataclass(frozen=True, eq=False)
class Prepared:
    """``noise`` is a first guess at the variance of a reading, in the user's units. It has the
    columns of a sample, up to the last kind that was recorded.

    Where the coordinates are modes, ``modes`` are their linear ones in the frame's units. Where the
    evidence has counted them, ``mode_scores`` has how far one, two and so on fell behind.
    """

    recordings: tuple[Recording, ...]
    options: Options
    cleaning: Cleaning
    data: RigData
    geometry: Geometry
    series: Basis
    smoothed: Smoothed
    noise: Array
    modes: LinearModes | None = None
    mode_scores: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(
        cls,
        recordings: tuple[Recording, ...],
        angles: tuple[int, ...],
        options: Options,
        max_gap: float | None,
    ) -> "Prepared":
        inputs = input_scales(recordings)
        samples, cleaning = cleaned(recordings, angles, max_gap)
        k, known = len(samples.primary), options.known_mass
        d, count = k + options.hidden, _recorded(samples)
        masses = np.ones(d) if known is None else known.diagonal()
        modes = None
        if options.is_modal:
            frame, modes, readout = _in_modes(recordings, samples, inputs, masses)
            q, v, a = modes.values
            is_reliable = np.ones(len(samples), bool)
            smoothed = Smoothed(np.hstack([q, v]), a, is_reliable)
            noise = np.resize(modes.noise, count) * frame.reading_scale[:count] ** 2
            is_angle = np.zeros(d, bool)
            anchors = modes.anchors.tolist()
        else:
            derivatives = Derivatives.of(samples)
            frame = Frame.of(derivatives.values, samples, masses, inputs)
            readout = np.eye(3 * d)
            q, v, a = derivatives.values
            readout = readout[: len(samples.orders)]
            states = frame.inward(np.hstack([q, v]))
            a = a * frame.time**2 / frame.length
            smoothed = Smoothed(states, a, derivatives.is_reliable)
            misses = (
                frame.of_samples(samples).values[:, d:count] - np.hstack([states, a])[:, d:count]
            )
            of_rates = np.mean(np.nan_to_num(misses * frame.reading_scale[d:count]) ** 2, axis=0)
            noise = np.append(derivatives.noise * cleaning.averaged, of_rates)
            faults = faulty_velocities(samples, derivatives, state_names(recordings[0]))
            samples = samples.without(np.isin(np.arange(len(readout)), list(faults)))
            cleaning = replace(cleaning, problems=tuple(faults.values()))
            is_angle, anchors = np.isin(np.arange(d), angles), []
        sensors = np.flatnonzero(np.isfinite(samples.values).any(axis=0))
        inward = frame.of_samples(samples), Inputs.of(recordings, frame)
        data = RigData(frame, *inward, sensors, angles, cleaning.periods)
        sizes = np.outer(frame.length, frame.length)
        base = np.eye(d) if known is None else known * sizes / frame.mass
        ranges = np.ptp(smoothed.states[:, :d], axis=0)
        geometry = Geometry.of(ranges, is_angle, frame.length, base, readout, anchors)
        least = np.take(_LEAST_START, samples.orders) * frame.reading_scale**2
        noise = np.maximum(noise, least[:count])
        basis = series(geometry, _MOST_WAVES, _DEGREE, 3 if geometry.is_modal else 1)
        return cls(recordings, options, cleaning, data, geometry, basis, smoothed, noise, modes)

    @cached_property
    def names(self) -> Names:
        return Names.of(self.recordings, self.geometry)

    @property
    def arguments(self) -> Document:
        """Those of the model's constructor."""
        angles = list(self.data.angles)
        return {"angles": angles, "max_gap": self.cleaning.max_gap, **self.options.arguments}

    @property
    def noise_floor(self) -> Array:
        """The least variance [C] of a reading, in the frame's units: an encoder's rounding."""
        return np.maximum(self._quanta**2 / 12, _NOISE_FLOOR)

    @property
    def least_glitch(self) -> Array:
        """The least miss [C] that can be a glitch, in the frame's units."""
        return np.maximum(2.5 * self._quanta, 2e-3)

    def catalogue(self, has_own_kernel: bool) -> Catalogue:
        shared = self.data, self.geometry, self.series, self.smoothed.states, self.options
        if self.modes is None:
            return RigCatalogue(*shared, has_own_kernel)
        return ModalCatalogue(*shared, has_own_kernel, self.modes)

    @property
    def _quanta(self) -> Array:
        return self.cleaning.quanta / self.data.frame.reading_scale


def _recorded(samples: Samples) -> int:
    """The number of columns, up to the end of the last block that has a reading."""
    k = len(samples.primary)
    return k * (1 + int(np.flatnonzero(np.isfinite(samples.values).any(axis=0))[-1]) // k)


def _in_modes(
    recordings: tuple[Recording, ...], samples: Samples, inputs: Array, masses: Array
) -> tuple[Frame, LinearModes, Array]:
    """The frame, the linear modes in its units, and the readout of their anchors."""
    first = Frame.of_readings(samples, inputs, input_centres(recordings))
    d = len(masses)
    k = len(samples.primary)
    modes = LinearModes.of(first.of_samples(samples), Inputs.of(recordings, first), d)
    time = float(np.exp(-np.mean(np.log(np.abs(modes.poles)))))
    strengths = time * np.sqrt(np.mean(modes.values[1] ** 2, axis=0))
    # Each reading keeps its spread of one, so a sensor's unit of length changes with that of time.
    stretch = time ** samples.orders[samples.primary]
    units = first.reading_scale * np.resize(stretch, len(samples.orders)) / time**samples.orders
    length = strengths * (first.reading_scale * first.time**samples.orders)[modes.anchors]
    frame = replace(
        first,
        centre=np.zeros(d),
        length=length,
        time=first.time * time,
        mass=float(np.mean(masses * length**2)),
        reading_scale=units,
    )
    readout = np.zeros((len(samples.orders), 3 * d))
    for mode, anchor in enumerate(modes.anchors):
        columns = np.arange(anchor, len(readout), k)
        readout[columns, samples.orders[columns] * d + mode] = strengths[mode] / stretch[anchor]
    return frame, modes.in_units(time, strengths), readout
