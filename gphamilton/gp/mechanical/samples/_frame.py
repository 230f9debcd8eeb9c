"""The units that the mechanical model computes in, in which everything is of order one."""

from dataclasses import dataclass, replace

import numpy as np

from ....data import Array
from ._samples import Samples


@dataclass(frozen=True, eq=False)
class Frame:
    """q = centre + length · q̃ and t = time · t̃; M = mass · M̃ / (length lengthᵀ).

    Every velocity ṽ has a mean square of one, and so on average has every acceleration. Likewise an
    input is ``input_centre`` + ``inputs`` · ũ, and a reading ``reading_centre`` +
    ``reading_scale`` · ỹ.
    """

    centre: Array
    length: Array
    time: float
    mass: float
    inputs: Array
    input_centre: Array
    reading_centre: Array
    reading_scale: Array

    @classmethod
    def of(cls, derivatives: Array, samples: Samples, masses: Array, inputs: Array) -> "Frame":
        """The frame for positions, velocities and accelerations [3, N, d], and the diagonal of M.

        The centre is that of the samples' first run: others may have another zero.
        """
        q = derivatives[0, samples.runs == samples.runs[0]]
        speed, acceleration = np.sqrt(np.mean(derivatives[1:] ** 2, axis=1))
        time = float(np.exp(np.mean(np.log(speed / acceleration))))
        length = speed * time
        centre = (q.max(axis=0) + q.min(axis=0)) / 2
        mass = float(np.mean(masses * length**2))
        blocks = len(samples.orders) // len(length)
        # An accelerometer's offset, such as gravity, may be far larger than the motion.
        zeros = np.concatenate([centre, 0 * centre, _mean_readings(samples)[2 * len(length) :]])
        units = np.tile(length, blocks) / time**samples.orders
        return cls(centre, length, time, mass, inputs, 0 * inputs, zeros, units)

    @classmethod
    def of_readings(cls, samples: Samples, inputs: Array, input_centre: Array) -> "Frame":
        """A frame with no coordinates yet, in which a step takes a unit of time and each primary
        reading has a spread of one."""
        primary = samples.primary
        time = samples.step
        none = np.empty(0)
        lengths = np.nanstd(samples.values[:, primary], axis=0) * time ** samples.orders[primary]
        units = np.tile(lengths, len(samples.orders) // len(primary)) / time**samples.orders
        return cls(none, none, time, 1.0, inputs, input_centre, _mean_readings(samples), units)

    @property
    def scale(self) -> Array:
        """The units of a state (q, v)."""
        return np.append(self.length, self.length / self.time)

    @property
    def energy(self) -> float:
        return self.mass / self.time**2

    @property
    def gain(self) -> Array:
        """The units of the gains G, [d, m]."""
        return self.energy / np.outer(self.length, self.inputs)

    @property
    def process_noise(self) -> Array:
        """The unit of the variance that a velocity gains per unit of time."""
        return self.length**2 / self.time**3

    def inward(self, states: Array) -> Array:
        return (states - np.append(self.centre, 0 * self.centre)) / self.scale

    def outward(self, states: Array) -> Array:
        return states * self.scale + np.append(self.centre, 0 * self.centre)

    def of_samples(self, samples: Samples) -> Samples:
        values = self.readings_inward(samples.values)
        return replace(samples, t=samples.t / self.time, values=values)

    def readings_inward(self, readings: Array) -> Array:
        return (readings - self.reading_centre) / self.reading_scale

    def readings_outward(self, readings: Array) -> Array:
        return readings * self.reading_scale + self.reading_centre


def _mean_readings(samples: Samples) -> Array:
    """The mean [C] of each column; zero for one that was not measured."""
    return np.nansum(samples.values, axis=0) / np.isfinite(samples.values).sum(axis=0).clip(1)
