"""A model of a molecule as a function of one geometry."""

import numpy as np

from ..data import Array
from ..errors import DataError
from ..gp import engine_of, leading
from ..kernels._internal import is_molecular
from ..posterior import Posterior, Predictor, kernel_posterior, traits_of
from ..prior import Kind, Sites, Surface


class ForceField:
    """The leading model as it is now; later changes to it have no effect here.

    Energies are on the level of the computed ones, or else zero at the ``reference_state``.
    Positions and forces are [atoms, 3].
    """

    def __init__(self, model: Predictor, purpose: str) -> None:
        self.numbers = np.array(traits_of(model).numbers)
        if not len(self.numbers):
            raise DataError(f"{purpose} needs a model that was fitted to a molecule's frames")
        best = leading(model)
        engine, origin = engine_of(best), best.reference_state[None]
        self.frames = best.states.reshape(len(best.states), -1, 3)
        self.typical_force = float(np.sqrt(engine.solver.scales.power.mean()))
        self.posterior = posterior = kernel_posterior(engine.posterior(), purpose)
        self._anchor = origin if posterior.prior.level is None else None
        self._surface, self._level = None, 0.0
        if is_molecular(best.kernel) and posterior.prior.spec.mean is None:
            self._surface = _surface_of(posterior)
            on_level = posterior.mean(Sites(Kind.VALUE, origin), self._anchor).item()
            self._level = on_level - self._surface(origin.reshape(-1, 3))[0]

    def __call__(self, positions: Array) -> tuple[float, Array]:
        """The energy and the forces."""
        if self._surface is not None:
            energy, forces = self._surface(positions)
            return energy + self._level, forces
        state = positions.reshape(1, -1)
        energy = self.posterior.mean(Sites(Kind.VALUE, state), self._anchor).item()
        return energy, self.posterior.mean(Sites(Kind.FIELD, state)).reshape(-1, 3)

    def energies(self, states: Array) -> tuple[Array, Array]:
        """The energies at states [N, 3·atoms], and their errors with the fitted noise."""
        means, variances = self.posterior.moments(Sites(Kind.VALUE, states), self._anchor)
        noise = 0.0 if self._anchor is not None else self.posterior.prior.energy_noise
        return means.ravel(), np.sqrt(variances.ravel() + noise)

    def forces_std(self, positions: Array) -> Array:
        """The errors of the forces, as from ``predict_y``."""
        covariance = self.posterior.moments(Sites(Kind.FIELD, positions.reshape(1, -1)))[1][0]
        return np.sqrt(covariance.diagonal() + self.posterior.noise).reshape(-1, 3)

    def lowest_frame(self) -> Array:
        """The positions in that frame of the data whose predicted energy is least."""
        return min(self.frames, key=lambda positions: self(positions.copy())[0]).copy()


def _surface_of(posterior: Posterior) -> Surface:
    """Energies are rows of differences from the level's, which so has minus all their weights."""
    prior, width = posterior.prior, posterior.prior.spec.covariance.width
    states, tables = [], []
    for rows, sites in posterior.basis.blocks:
        table = np.zeros((len(sites.states), width + 1))
        columns = slice(width) if sites.kind is Kind.FIELD else slice(width, None)
        table[:, columns] = sites.unflatten(posterior.weights[rows])
        states.append(sites.states)
        tables.append(table)
    if prior.level is not None:
        states.append(prior.level.state)
        tables.append(-sum(table[:, -1].sum() for table in tables) * np.eye(1, width + 1, width))
    distinct, places = np.unique(np.vstack(states), axis=0, return_inverse=True)
    weights = np.zeros((len(distinct), width + 1))
    np.add.at(weights, places, np.vstack(tables))
    covariance = prior.covariance
    return Surface(covariance.spec, covariance.theta, distinct, weights[:, :-1], weights[:, -1])
