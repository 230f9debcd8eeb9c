"""The curvature of a loss about a point, along its own principal axes."""

from dataclasses import dataclass

import numpy as np

from ..data import Array
from ..fitting import Loss, Objective, below_noise_floor, hessian
from ..prior import is_at_floor

WIDEST = 30.0  # the standard deviation, in coordinates, given to a direction with no curvature


@dataclass(frozen=True, eq=False)
class Curvature:
    """A Gaussian in the coordinates ``which``, with covariance ``axes @ axes.T``."""

    which: Array
    axes: Array
    gain: float  # how far a Newton step would lower the loss; zero at a minimum
    saddle: bool

    @classmethod
    def of(cls, loss: Loss, x: Array, which: Array, guess: Array | None = None) -> "Curvature":
        """Curvatures span many powers of ten, and differences along the coordinates blur the weak
        ones. So they are measured twice, the second time along the axes found the first time.

        Given a ``guess`` at the Hessian, they are measured once, and on one side.
        """
        directions = np.eye(len(x))[which]
        values, vectors = np.linalg.eigh(hessian(loss, x, directions) if guess is None else guess)
        lengths = np.maximum(np.abs(values), 1.0) ** -0.5
        basis = vectors * lengths
        # Steps on both sides may be longer, and so rise further above the gradient's rounding.
        step = 0.3 if guess is None else 0.1
        scaled = hessian(loss, x, basis.T @ directions, step=step, central=guess is None)
        unscale = vectors / lengths
        values, vectors = np.linalg.eigh(unscale @ scaled @ unscale.T)
        axes = vectors / np.sqrt(np.maximum(values, WIDEST**-2))
        slopes = vectors.T @ loss.value_and_gradient(x)[1][which]
        gain = float(np.sum(slopes**2 / np.maximum(values, 0.1)) / 2)
        return cls(which, axes, gain, bool(np.any(values < -0.5)))

    @property
    def covariance(self) -> Array:
        return self.axes @ self.axes.T


def present_point(objective: Objective) -> tuple[Array, Array, Array]:
    """The model's present coordinates, and masks of those at the noise floor and at a bound."""
    space = objective.space
    prior = objective.prior(objective.space.start)
    floored = is_at_floor(prior.noise, objective.noise_floor(prior))
    at_floor = np.isin(space.index, np.array(prior.spec.noise)[floored])
    at_bound = (space.start <= space.lower + 1e-6) | (space.start >= space.upper - 1e-6)
    return below_noise_floor(objective, space.start), at_floor, at_bound & ~at_floor
