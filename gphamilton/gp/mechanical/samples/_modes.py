"""Linear modes by a subspace method, from which a fit with hidden coordinates starts.

A complex mode z of the linear model adds 2 Re(c z) to a sensor. If that sensor reads the derivative
of order n, the mode's position there is 2 Re(c z / λⁿ), for its pole λ.
"""

from dataclasses import dataclass, replace

import numpy as np

from ....data import Array
from ....errors import DataError
from ...paths import Realization, Series, Subspace, interpolated
from ._inputs import Inputs
from ._samples import Samples

_SPARE_STATES = 10  # for drifts, delays and filters, which are no modes
_MOST_DAMPING = 0.5  # a pole with more is taken only if there are too few others
_DELAYS = np.arange(-1.0, 8.0, 0.05)  # in steps; a prompt input may seem a little early
_DELAY_COST = 0.02  # of a step, in the share of the response that is out of phase
_FAINTEST = 1e-6  # of a reading's spread


@dataclass(frozen=True, eq=False)
class LinearModes:
    """In the units of the samples and inputs that they were found from, the slowest first.

    Each mode is measured in the position of its sensor among ``anchors``, and has unit mass.
    ``values`` [3, N, d] are as in ``Derivatives``. ``process_noise`` [d] is the variance that
    each velocity gains in a unit of time, and ``noise`` [k] that of a primary reading.
    """

    poles: Array
    anchors: Array
    values: Array
    gains: Array  # [d, m]
    delays: Array
    process_noise: Array
    noise: Array

    @classmethod
    def of(cls, samples: Samples, inputs: Inputs, count: int) -> "LinearModes":
        """The samples are about a unit of time apart, and all columns have a spread of one."""
        chains = samples.chains()
        grids, series = zip(*(inputs.evenly(samples, rows, 1.0) for rows in chains), strict=True)
        model, kept = _lowest_order(series, count)
        factors, vectors = np.linalg.eig(model.A)
        to_modes = np.linalg.inv(vectors)[kept]
        seen = (model.C @ vectors)[:, kept]
        states = [model.states(*each) for each in series]
        modes = np.vstack(states) @ to_modes.T
        modes -= modes.mean(axis=0)
        sizes = np.abs(seen).max(axis=0) * modes.std(axis=0)
        poles = _poles(factors[kept])
        anchors = np.abs(seen).argmax(axis=0)
        own = np.argsort(-sizes)[:count]
        own = own[np.argsort(np.abs(poles[own]))]
        poles, anchors, to_modes, sizes = poles[own], anchors[own], to_modes[own], sizes[own]
        orders = samples.orders[samples.primary[anchors]]
        to_positions = 2 * seen[anchors, own] / poles**orders

        found = np.zeros((len(samples), count), complex)
        ends = np.cumsum([len(grid) for grid in grids])[:-1]
        for rows, grid, part in zip(chains, grids, np.split(modes[:, own], ends), strict=True):
            found[rows] = interpolated(samples.t[rows], grid, part) * to_positions
        found += _FAINTEST * np.exp(1j * poles.imag * samples.t[:, None])  # none may be still
        values = np.array([(found * poles**order).real for order in range(3)])

        to_velocities = to_modes * (to_positions * poles)[:, None]
        process_noise = np.einsum(
            "ia,ab,ib->i", to_velocities, model.process_noise, to_velocities.conj()
        ).real
        # The response to an impulse is Re(residue · exp(λ t)), and that of a mass is −i g / Im λ.
        residues = to_modes @ model.B[:, :-1] * (to_positions * np.exp(-poles))[:, None]
        gains, delays = _gains_and_delays(1j * residues * poles.imag[:, None], poles, sizes)
        return cls(poles, anchors, values, gains, delays, process_noise, model.noise)

    def in_units(self, time: float, length: Array) -> "LinearModes":
        """With this unit of time, and these [d] of the positions."""
        return replace(
            self,
            poles=self.poles * time,
            values=self.values * time ** np.arange(3.0)[:, None, None] / length,
            gains=self.gains * time**2 / length[:, None],
            delays=self.delays / time,
            process_noise=self.process_noise * time**3 / length**2,
        )


def _lowest_order(series: tuple[Series, ...], count: int) -> tuple[Realization, Array]:
    """The model of lowest order that has ``count`` modes which swing, and which poles those are."""
    subspace = Subspace(series, 2 * count)
    if subspace.order < 2 * count:
        raise DataError(f"the recordings are too short to show {count} modes; lower hidden")
    orders = range(2 * count, min(2 * count + _SPARE_STATES, subspace.order) + 1)
    for model in map(subspace.realization, orders):
        factors = np.linalg.eigvals(model.A)
        poles = _poles(factors)
        swings = (factors.imag > 0) & (-poles.real < _MOST_DAMPING * np.abs(poles))
        if swings.sum() >= count:
            return model, np.flatnonzero(swings)
    model = subspace.realization(orders[0])
    factors = np.linalg.eigvals(model.A)
    return model, np.argsort(-factors.imag, kind="stable")[:count]


def _poles(factors: Array) -> Array:
    """In continuous time, and never growing. A real one gives a heavily damped mode of its rate."""
    poles = np.log(np.abs(factors).clip(0.1, 1.0)) + 1j * np.abs(np.angle(factors))
    return np.where(factors.imag == 0, np.abs(poles).clip(1e-3, 2.0) * np.exp(0.75j * np.pi), poles)


def _gains_and_delays(gains: Array, poles: Array, sizes: Array) -> tuple[Array, Array]:
    """Complex gains [d, m] as real ones, under the delay of each input that suits them best."""
    turned = gains * np.exp(1j * np.multiply.outer(_DELAYS, poles.imag))[:, :, None]
    weights = sizes[:, None] * np.abs(gains) / np.linalg.norm(gains, axis=1, keepdims=True)
    out_of_phase = np.sum(weights * np.sin(np.angle(turned)) ** 2, axis=1) / weights.sum(axis=0)
    best = np.argmin(out_of_phase + _DELAY_COST * np.abs(_DELAYS)[:, None], axis=0)
    return turned[best, :, np.arange(len(best))].real.T, _DELAYS[best].clip(0)
