"""Predictions of V, M and the friction, for a mechanical model or an average over several."""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike

from ...data import Array, as_array, as_count, as_states, by_name
from ...errors import DataError
from ...posterior import Moments, Predictor
from .likelihood import MechanicalPosterior
from .samples import Frame
from .terms import Delay, Gain, Term


class RigPredictor(Predictor):
    def predict_potential(self, q: ArrayLike, reference: ArrayLike | None = None) -> Moments:
        """The mean and variance [T, 1] of V(q) − V(reference), at positions [T, d].

        The default reference is the position of ``reference_state``.
        """
        positions = self._positions(q, "q")
        d = len(self.coordinate_names) // 2
        origin = (
            self.reference_state[None, :d]
            if reference is None
            else self._positions(reference, "reference")
        )
        return self.predict_energy(
            np.hstack([positions, 0 * positions]), np.hstack([origin, 0 * origin])
        )

    def predict_mass(self, q: ArrayLike) -> Moments:
        """The mean and variance [T, d, d] of each entry of M(q)."""
        return self._mixed(MechanicalPosterior.mass, self._positions(q, "q"))

    def predict_friction(self, states: ArrayLike) -> Moments:
        """The mean and variance [T, d] of F, which has the sign of the motion that it opposes."""
        return self._mixed(MechanicalPosterior.friction, self._halves(states)[1])

    def momenta(self, states: ArrayLike) -> Array:
        """p = M(q) v under the posterior mean, [T, d]."""
        q, v = self._halves(states)
        return np.einsum("nij,nj->ni", self.predict_mass(q)[0], v)

    def predict_command(self, u: ArrayLike, input: int = 0) -> Moments:
        """The mean and variance [T] of g(u): what the drive makes of the commands u of one input.

        The force is ``gains`` times this. It is u itself, unless the fit found a saturation, a dead
        band or another bend.
        """
        count = self.gains[0].shape[1]
        if as_count(input, "input", 0) >= count:
            raise DataError(f"input must be below the number of inputs, {count}, got {input}")
        return self._mixed(partial(MechanicalPosterior.command, j=input), as_array(u, "u").ravel())

    @property
    def gains(self) -> tuple[Array, Array]:
        """The mean and standard deviation of G, each [d, m], on the scale of the energy."""
        return self._deviations(Gain, lambda frame: frame.gain)

    @property
    def delays(self) -> tuple[Array, Array]:
        """The mean and standard deviation of each input's delay τ."""
        return self._deviations(Delay, lambda frame: np.full(len(frame.inputs), frame.time))

    def _deviations(self, kind: type[Term], unit: Callable[[Frame], Array]) -> tuple[Array, Array]:
        def part(posterior: MechanicalPosterior, units: Array) -> tuple[Array, Array]:
            mean, deviation = (a.reshape(units.shape) * units for a in posterior.weights_of(kind))
            return mean, deviation**2

        frame = cast(MechanicalPosterior, self._mixture().central()).frame
        mean, variance = self._mixed(part, unit(frame))
        return mean.numpy(), np.sqrt(variance)

    def _positions(self, q: ArrayLike, name: str) -> Array:
        d = len(self.coordinate_names) // 2
        array = as_array(by_name(q, self.coordinate_names[:d]), name)
        return as_states(array.reshape(-1, 1) if d == 1 and array.ndim < 2 else array, name, d)

    def _halves(self, states: ArrayLike) -> list[Array]:
        names = self.coordinate_names
        return np.hsplit(as_states(by_name(states, names), "states", len(names)), 2)

    def _mixed(
        self, part: Callable[[MechanicalPosterior, Array], tuple[Array, Array]], points: Array
    ) -> Moments:
        mixture = self._mixture()
        found = [part(cast(MechanicalPosterior, each()), points) for each in mixture.components]
        means, variances = np.swapaxes(found, 0, 1)
        mean = np.tensordot(mixture.weights, means, 1)
        variance = np.tensordot(mixture.weights, variances + (means - mean) ** 2, 1)
        return tf.constant(mean), tf.constant(variance)
