"""All that a rig's fits rest on and do not change: its samples, units and series."""

from dataclasses import dataclass, replace

import numpy as np

from ...data import Array
from ...recordings import Recording, state_names
from .likelihood import RigData
from .samples import Cleaning, Derivatives, Frame, Inputs, cleaned, faulty_velocities, input_scales
from .search import Catalogue, Options, Smoothed
from .terms import Basis, Geometry, series

_NOISE_FLOOR = 1e-10  # in the frame's units: the integration is no more accurate than that
_MOST_WAVES, _DEGREE = 100, 4  # of V's series


@dataclass(frozen=True, eq=False)
class Prepared:
    """``noise`` is a first guess at the variance of a reading, in the user's units. It has the
    positions, and then the velocities if any were recorded."""

    recordings: tuple[Recording, ...]
    options: Options
    cleaning: Cleaning
    data: RigData
    geometry: Geometry
    series: Basis
    smoothed: Smoothed
    noise: Array

    @classmethod
    def of(
        cls,
        recordings: tuple[Recording, ...],
        angles: tuple[int, ...],
        options: Options,
        max_gap: float | None,
    ) -> "Prepared":
        inputs, (samples, cleaning) = input_scales(recordings), cleaned(recordings, angles, max_gap)
        derivatives, d = Derivatives.of(samples), len(recordings[0].names)
        (q, v, a), known = derivatives.values, options.known_mass
        noise = derivatives.noise * cleaning.averaged
        if np.isfinite(samples.values[:, d:]).any():
            noise = np.append(noise, np.mean(np.nan_to_num(samples.values[:, d:] - v) ** 2, axis=0))
        faults = faulty_velocities(samples, derivatives, state_names(recordings[0]))
        samples = samples.without(np.isin(np.arange(2 * d), list(faults)))
        masses = np.ones(d) if known is None else known.diagonal()
        frame = Frame.of(derivatives.values, samples.runs, masses, inputs)
        sensors = np.flatnonzero(np.isfinite(samples.values).any(axis=0))
        data = RigData(
            frame,
            frame.of_samples(samples),
            Inputs.of(recordings, frame),
            sensors,
            cleaning.periods,
        )
        states = frame.inward(np.hstack([q, v]))
        base = (
            np.eye(d)
            if known is None
            else known * np.outer(frame.length, frame.length) / frame.mass
        )
        geometry = Geometry.of(states[:, :d], np.isin(np.arange(d), angles), frame.length, base)
        least = np.repeat([1e-7, 1e-5], d) * frame.scale**2
        return cls(
            recordings,
            options,
            replace(cleaning, problems=tuple(faults.values())),
            data,
            geometry,
            series(geometry, _MOST_WAVES, _DEGREE),
            Smoothed(states, a * frame.time**2 / frame.length, derivatives.is_reliable),
            np.maximum(noise, least[: len(noise)]),
        )

    @property
    def noise_floor(self) -> Array:
        """[2d], in the frame's units. A sensor that counts has at least its rounding error."""
        return np.maximum((self.cleaning.quanta / self.data.frame.scale) ** 2 / 12, _NOISE_FLOOR)

    @property
    def least_glitch(self) -> Array:
        """[2d], in the frame's units: a reading that misses by less is no glitch."""
        return np.maximum(2.5 * self.cleaning.quanta / self.data.frame.scale, 2e-3)

    def catalogue(self, has_own_kernel: bool) -> Catalogue:
        states = self.smoothed.states
        return Catalogue(
            self.data, self.geometry, self.series, states, self.options, has_own_kernel
        )
