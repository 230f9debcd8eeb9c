"""All that a rig's fits rest on and do not change: its samples, units and series."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support.types import Document
from ...data import Array, Recording, state_names
from .checks import Names
from .likelihood import RigData
from .samples import (
    Cleaning,
    Derivatives,
    Frame,
    Inputs,
    LinearModes,
    LinearRig,
    Samples,
    cleaned,
    faulty_velocities,
    input_centres,
    input_scales,
)
from .search import Catalogue, ModalCatalogue, Options, RigCatalogue, Smoothed
from .terms import Geometry, SeriesBasis, series

_NOISE_FLOOR = 1e-10  # in the frame's units: the integration is no more accurate than that
_LEAST_START = 1e-7, 1e-5, 1e-5  # of the noise, in the frame's units, by the reading's order
_MOST_WAVES, _DEGREE = 100, 4  # of V's series
_SLOWEST = 0.01  # radians a step: the least pace of a rig that does not swing


class Cleaned(NamedTuple):
    """The recordings as they are before the number of coordinates is known."""

    recordings: tuple[Recording, ...]
    angles: tuple[int, ...]
    samples: Samples
    cleaning: Cleaning
    linear: LinearRig

    @classmethod
    def of(
        cls,
        recordings: tuple[Recording, ...],
        angles: tuple[int, ...],
        max_gap: float | None,
        may_hide: bool,
    ) -> "Cleaned":
        scales = input_scales(recordings)
        samples, cleaning = cleaned(recordings, angles, max_gap, may_hide)
        frame = Frame.of_readings(samples, scales, input_centres(recordings))
        linear = LinearRig(frame, frame.of_samples(samples), Inputs.of(recordings, frame), may_hide)
        return cls(recordings, angles, samples, cleaning, linear)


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
    series: SeriesBasis
    smoothed: Smoothed
    noise: Array
    modes: LinearModes | None = None
    mode_scores: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, cleaned: Cleaned, options: Options) -> "Prepared":
        recordings, angles, samples, cleaning, linear = cleaned
        k, known = len(samples.primary), options.known_mass
        d, count = k + options.hidden, _recorded(samples)
        masses = np.ones(d) if known is None else known.diagonal()
        modes = None
        if options.is_modal:
            frame, modes, readout = _in_modes(linear, masses)
            q, v, a = modes.values
            is_reliable = np.ones(len(samples), bool)
            smoothed = Smoothed(np.hstack([q, v]), a, is_reliable)
            noise = np.resize(modes.noise, count) * frame.reading_scale[:count] ** 2
            # Sensors read the inputs directly, and those beyond the recording are not known.
            samples = samples.without(~linear.samples.is_within(linear.delays)[:, None])
            is_angle = np.zeros(d, bool)
            of_modes = modes.anchors.tolist(), np.flatnonzero(modes.poles.imag == 0).tolist()
        else:
            derivatives = Derivatives.of(samples)
            frame = Frame.of(derivatives.values, samples, masses, linear.frame.inputs)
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
            is_angle, of_modes = np.isin(np.arange(d), angles), ([], [])
        sensors = np.flatnonzero(np.isfinite(samples.values).any(axis=0))
        inward = frame.of_samples(samples), Inputs.of(recordings, frame)
        data = RigData(frame, *inward, sensors, angles, cleaning.periods, linear)
        sizes = np.outer(frame.length, frame.length)
        base = np.eye(d) if known is None else known * sizes / frame.mass
        ranges = np.ptp(smoothed.states[:, :d], axis=0)
        geometry = Geometry.of(ranges, is_angle, frame.length, base, readout, *of_modes)
        least = np.take(_LEAST_START, samples.orders) * frame.reading_scale**2
        noise = np.maximum(noise, least[:count])
        basis = series(geometry, _MOST_WAVES, _DEGREE, 3 if geometry.is_modal else 1)
        return cls(recordings, options, cleaning, data, geometry, basis, smoothed, noise, modes)

    @cached_property
    def names(self) -> Names:
        return Names.of(self.recordings, self.geometry)

    @property
    def arguments(self) -> Document:
        """The arguments of the model's constructor."""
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


def _in_modes(linear: LinearRig, masses: Array) -> tuple[Frame, LinearModes, Array]:
    """The frame, the linear modes in its units, and the readout of their anchors."""
    first, samples, d = linear.frame, linear.samples, len(masses)
    modes = LinearModes.of(linear, d)
    rates = np.abs(modes.poles)
    rates = rates[modes.poles.imag != 0] if modes.poles.imag.any() else rates.clip(_SLOWEST)
    time = float(np.exp(-np.mean(np.log(rates))))
    strengths = time * np.sqrt(np.mean(modes.values[1] ** 2, axis=0))
    # Each reading keeps its spread of one, so a sensor's unit of length changes with that of time.
    stretch = time ** samples.orders[samples.primary]
    units = first.reading_scale * np.resize(stretch, len(samples.orders)) / time**samples.orders
    derivatives = samples.derivatives(modes.poles.imag == 0)
    columns = samples.primary[modes.anchors]
    seen = derivatives[columns, np.arange(d)]
    length = strengths * first.reading_scale[columns] * first.time**seen
    frame = replace(
        first,
        centre=np.zeros(d),
        length=length,
        time=first.time * time,
        mass=float(np.mean(masses * length**2)),
        reading_scale=units,
    )
    is_anchor = np.arange(len(units))[:, None] % len(samples.primary) == modes.anchors
    readout = (derivatives[:, None] == np.arange(3)[:, None]) * is_anchor[:, None]
    readout = (readout * strengths / time**seen).reshape(len(units), -1)
    return frame, modes.in_units(time, strengths), readout
