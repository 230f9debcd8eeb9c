"""The units that the mechanical model computes in, in which everything is of order one."""

from dataclasses import dataclass, replace

import numpy as np

from ....data import Array
from ._samples import Samples


@dataclass(frozen=True, eq=False)
class Frame:
    """q = centre + length · q̃ and t = time · t̃; M = mass · M̃ / (length lengthᵀ); u = inputs · ũ.

    Every velocity ṽ has a mean square of one, and so on average has every acceleration.
    """

    centre: Array
    length: Array
    time: float
    mass: float
    inputs: Array

    @classmethod
    def of(cls, derivatives: Array, runs: Array, masses: Array, inputs: Array) -> "Frame":
        """From positions, velocities and accelerations [3, N, d], and the diagonal of M.

        The centre is that of the first of the samples' ``runs``: others may have another zero.
        """
        q = derivatives[0, runs == runs[0]]
        speed, acceleration = np.sqrt(np.mean(derivatives[1:] ** 2, axis=1))
        time = float(np.exp(np.mean(np.log(speed / acceleration))))
        length = speed * time
        centre = (q.max(axis=0) + q.min(axis=0)) / 2
        return cls(centre, length, time, float(np.mean(masses * length**2)), inputs)

    @property
    def scale(self) -> Array:
        """Of a state (q, v)."""
        return np.append(self.length, self.length / self.time)

    @property
    def energy(self) -> float:
        return self.mass / self.time**2

    @property
    def gain(self) -> Array:
        """Of G, [d, m]."""
        return self.energy / np.outer(self.length, self.inputs)

    @property
    def drift(self) -> Array:
        """Of the variance that a velocity gains per unit of time."""
        return self.length**2 / self.time**3

    def inward(self, states: Array) -> Array:
        return (states - np.append(self.centre, 0 * self.centre)) / self.scale

    def outward(self, states: Array) -> Array:
        return states * self.scale + np.append(self.centre, 0 * self.centre)

    def of_samples(self, samples: Samples) -> Samples:
        return replace(samples, t=samples.t / self.time, values=self.inward(samples.values))
