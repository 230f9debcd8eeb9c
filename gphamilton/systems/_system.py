"""A Hamiltonian with its exact field and a box to sample from."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp

from .._support.types import Seed
from ..data import (
    Array,
    Trajectories,
    as_array,
    as_count,
    as_positive,
    as_states,
    as_times,
    as_trajectories,
)
from ..errors import DataError, IntegrationError

if TYPE_CHECKING:
    from ..structures import Structure

Formula = Callable[[Array], Array]


class System:
    """A known energy.

    ``energy`` maps states [N, D] to [N] and ``gradient`` maps them to [N, D]. ``sample`` draws from
    the box [−half_width, half_width]^D, where D is ``dimension``. ``structure`` is None for S = J.

    >>> well = gh.systems.System("well", 2, lambda Z: np.sum(Z**2, axis=1), lambda Z: 2 * Z)
    >>> states, field = well.sample(10, seed=0)
    """

    def __init__(
        self,
        name: str,
        dimension: int,
        energy: Formula,
        gradient: Formula,
        half_width: float = 1.0,
        structure: "Structure | None" = None,
    ) -> None:
        self.name = name
        self.dimension = as_count(dimension, "dimension")
        self.half_width = as_positive(half_width, "half_width")
        self.structure = structure
        self._energy = energy
        self._gradient = gradient

    def __repr__(self) -> str:
        return f"System({self.name!r}, dimension={self.dimension})"

    def hamiltonian(self, Z: ArrayLike) -> Array:
        """H at each state, [N]."""
        return self._energy(as_states(Z, width=self.dimension))

    def gradient(self, Z: ArrayLike) -> Array:
        """∇H at each state, [N, D]."""
        return self._gradient(as_states(Z, width=self.dimension))

    def field(self, Z: ArrayLike) -> Array:
        """The rate of change S∇H at each state, [N, D]."""
        if self.structure is not None:
            return np.einsum("nab,nb->na", self.structure.matrix(Z), self.gradient(Z))
        by_q, by_p = np.split(self.gradient(Z), 2, axis=1)
        return np.hstack([by_p, -by_q])

    def sample(
        self, n: int, *, noise: ArrayLike = 0.0, seed: Seed = None, half_width: float | None = None
    ) -> tuple[Array, Array]:
        """``n`` uniform states in the box, and the field there with Gaussian noise added.

        ``noise`` is a standard deviation, shared or one per component. A seed gives the same
        states at every noise level.
        """
        shape = (as_count(n, "n"), self.dimension)
        deviation = self._deviation(noise)
        rng = np.random.default_rng(seed)
        Z = self._states(shape[0], half_width, rng)
        return Z, self.field(Z) + deviation * rng.standard_normal(shape)

    def flow(self, z0: ArrayLike, t: ArrayLike) -> Array:
        """The true path [len(t), D] from ``z0`` at time ``t[0]``; from a batch, [B, len(t), D]."""
        starts = as_states(z0, "z0", self.dimension)
        t = as_times(t, "t", may_fall=True)
        paths = starts[:, None]
        if len(t) > 1:
            field = self._fast_field(starts)
            solution = solve_ivp(
                lambda _, z: field(z.reshape(starts.shape)).ravel(),
                t[[0, -1]],
                starts.ravel(),
                "DOP853",
                t,
                rtol=1e-11,
                atol=1e-12,
            )
            if not solution.success:
                raise IntegrationError(f"the true path cannot be followed: {solution.message}")
            paths = solution.y.reshape(*starts.shape, -1).transpose(0, 2, 1)
        return paths[0] if np.ndim(z0) == 1 else paths

    def trajectories(
        self, z0: ArrayLike, t: ArrayLike, *, noise: ArrayLike = 0.0, seed: Seed = None
    ) -> Trajectories:
        """Recordings at the times ``t`` from each start, with Gaussian noise on the states."""
        paths = self.flow(as_states(z0, "z0", self.dimension), t)
        paths = paths + self._deviation(noise) * np.random.default_rng(seed).standard_normal(
            paths.shape
        )
        return as_trajectories([(t, path) for path in paths])

    def potential_grid(self, resolution: int = 50) -> Array:
        """States with p = 0 on a regular grid of positions over the box, [resolution^d, D]."""
        axis = np.linspace(-self.half_width, self.half_width, as_count(resolution, "resolution", 2))
        q = np.stack(np.meshgrid(*[axis] * (self.dimension // 2), indexing="ij"), axis=-1)
        q = q.reshape(-1, q.shape[-1])
        return np.hstack([q, np.zeros_like(q)])

    def potential_error(self, estimate: Any, resolution: int = 50) -> float:
        """The paper's error: RMSE of H(q, 0) on the grid, after the mean difference is removed.

        ``estimate`` is a model, a ridge estimator, or a function from states to energies.
        """
        grid = self.potential_grid(resolution)
        energy = getattr(estimate, "predict_energy", estimate)(grid)
        mean = energy[0] if isinstance(energy, tuple) else energy
        return float(np.std(np.ravel(mean) - self.hamiltonian(grid)))

    def _states(self, count: int, half_width: float | None, rng: np.random.Generator) -> Array:
        reach = self.half_width if half_width is None else as_positive(half_width, "half_width")
        return rng.uniform(-reach, reach, (count, self.dimension))

    def _fast_field(self, states: Array) -> Formula:
        """``field`` for as many states as these. A constant S is read from TensorFlow only once."""
        if self.structure is None or hasattr(self.structure, "B") or type(self) is not System:
            return self.field
        S = self.structure.matrix(states)
        return lambda Z: np.einsum("nab,nb->na", S, self.gradient(Z))

    def _deviation(self, noise: ArrayLike) -> Array:
        deviation = as_array(noise, "noise")
        if deviation.shape not in ((), (self.dimension,)) or not np.all(deviation >= 0):
            raise DataError(
                f"noise must be 1 or {self.dimension} standard deviations, none negative, "
                f"got {noise!r}"
            )
        return deviation


def unit_mass(
    name: str, d: int, potential: Formula, slope: Formula, half_width: float = 1.0
) -> System:
    """H = |p|²/2 + V(q), from V and ∇V."""
    return System(
        name,
        2 * d,
        lambda Z: 0.5 * np.sum(Z[:, d:] ** 2, axis=1) + potential(Z[:, :d]),
        lambda Z: np.hstack([slope(Z[:, :d]), Z[:, d:]]),
        half_width,
    )
