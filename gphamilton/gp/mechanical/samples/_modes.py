"""Linear modes, from which a fit with hidden coordinates starts.

They are those of the linear model whose free runs are best. Where no free run follows the readings,
or more modes are asked for than it has, they are those of a subspace model.

A complex mode z adds Re(c z) to a sensor. If that sensor reads the derivative of order n, the
mode's position there is Re(c z / λⁿ), for its pole λ.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....data import Array
from ....errors import DataError
from ...paths import TAPS, Realization, Series, Subspace, interpolated
from ._linear import LinearRig

_SPARE_STATES = 10  # for drifts, delays and filters, which are no modes
_MOST_DAMPING = 0.5  # a pole with more is taken only if there are too few others
_DELAYS = np.arange(-1.0, TAPS, 0.05)  # in steps; a prompt input may seem a little early
_DELAY_COST = 0.02  # of a step, in the share of the response that is out of phase
_FAINTEST = 1e-6  # of a reading's spread


class _Complex(NamedTuple):
    """Modes as in ``LinearModel``, with their ``values`` [n, d] along each series, and the
    variance [d] that each gains in a step."""

    poles: Array
    gains: Array
    shapes: Array
    values: list[Array]
    process_noise: Array
    noise: Array


@dataclass(frozen=True, eq=False)
class LinearModes:
    """In the units of the samples and inputs that they were found from, the slowest first.

    Each mode is measured in the position of its sensor among ``anchors``, and has unit mass. One
    with a real pole is of the first order, and that sensor reads its velocity. An input adds the
    real part of its ``gains`` to the position's rate, and that of ``gains`` × pole to the
    acceleration. ``values`` [3, N, d] are as in ``Derivatives``. ``process_noise`` [d] is the
    variance that each velocity gains in a unit of time, and ``noise`` [k] that of a reading.
    """

    poles: Array
    anchors: Array
    values: Array
    gains: Array  # [d, m]
    delays: Array
    process_noise: Array
    noise: Array

    @classmethod
    def of(cls, linear: LinearRig, count: int) -> "LinearModes":
        samples, chains = linear.samples, linear.samples.chains()
        grids, series = zip(*(linear.evenly(samples, rows) for rows in chains), strict=True)
        shown, is_spare = linear.fits.count, count == len(samples.primary) + 1
        if linear.follows and count <= shown + (is_spare and not samples.orders[0]):
            model = linear.fits.model(count)
            parts = model.poles, model.gains, model.shapes, [model.modes(*each) for each in series]
            found = _Complex(*parts, np.zeros(count), model.misses**2)
        else:
            found = _of_subspace(series, count)
        own = np.argsort(np.abs(found.poles))
        poles, shapes = found.poles[own], found.shapes[:, own]
        poles = np.where(poles == 0, -_FAINTEST, poles)
        anchors = np.abs(shapes).argmax(axis=0)
        seen = shapes[anchors, np.arange(count)]
        derivatives = samples.derivatives(poles.imag == 0)[samples.primary[anchors], range(count)]
        to_positions = seen / poles**derivatives

        modes = np.zeros((len(samples), count), complex)
        for rows, grid, part in zip(chains, grids, found.values, strict=True):
            modes[rows] = interpolated(samples.t[rows], grid, part[:, own]) * to_positions
        modes += _FAINTEST * np.exp(1j * poles.imag * samples.t[:, None])  # none may be still
        values = np.array([(modes * poles**order).real for order in range(3)])
        for rows in chains:
            is_real, t = poles.imag == 0, samples.t[rows]
            moves = values[1, rows] * np.gradient(t)[:, None]
            values[0, rows] = np.where(is_real, np.cumsum(moves, axis=0), values[0, rows])

        gains = found.gains[own] * to_positions[:, None]
        late = _delays_in_phase(gains, poles, np.std(modes * poles**derivatives, axis=0))
        gains = gains * np.exp(np.outer(poles, late))
        process_noise = found.process_noise[own] * np.abs(to_positions * poles) ** 2
        return cls(poles, anchors, values, gains, linear.delays + late, process_noise, found.noise)

    def in_units(self, time: float, length: Array) -> "LinearModes":
        """The modes with this unit of time, and these [d] of the positions."""
        return replace(
            self,
            poles=self.poles * time,
            values=self.values * time ** np.arange(3.0)[:, None, None] / length,
            gains=self.gains * time / length[:, None],
            delays=self.delays / time,
            process_noise=self.process_noise * time**3 / length**2,
        )


def _of_subspace(series: Sequence[Series], count: int) -> _Complex:
    """The ``count`` strongest modes."""
    model, kept = _lowest_order(series, count)
    factors, vectors = np.linalg.eig(model.A)
    to_modes = np.linalg.inv(vectors)[kept]
    shapes = 2 * (model.C @ vectors)[:, kept]
    values = [model.states(*each) @ to_modes.T for each in series]
    mean, spread = np.vstack(values).mean(axis=0), np.vstack(values).std(axis=0)
    own = np.argsort(-np.abs(shapes).max(axis=0) * spread)[:count]
    poles, to_modes = _poles(factors[kept][own]), to_modes[own]
    return _Complex(
        poles,
        to_modes @ model.B[:, :-1] * np.exp(-poles)[:, None],
        shapes[:, own],
        [(part - mean)[:, own] for part in values],
        np.einsum("ia,ab,ib->i", to_modes, model.process_noise, to_modes.conj()).real,
        model.noise,
    )


def _lowest_order(series: Sequence[Series], count: int) -> tuple[Realization, Array]:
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
    """The poles in continuous time, and never growing. A real one gives a heavily damped mode of
    its rate."""
    poles = np.log(np.abs(factors).clip(0.1, 1.0)) + 1j * np.abs(np.angle(factors))
    return np.where(factors.imag == 0, np.abs(poles).clip(1e-3, 2.0) * np.exp(0.75j * np.pi), poles)


def _delays_in_phase(gains: Array, poles: Array, sizes: Array) -> Array:
    """For each input, the delay under which its complex gains [d, m] act most like forces."""
    turned = gains * np.exp(1j * np.multiply.outer(_DELAYS, poles.imag))[:, :, None]
    shares = np.abs(gains) / np.linalg.norm(gains, axis=1, keepdims=True).clip(1e-300)
    weights = (sizes * (poles.imag != 0))[:, None] * shares + 1e-300
    out_of_phase = np.sum(weights * np.cos(np.angle(turned)) ** 2, axis=1) / weights.sum(axis=0)
    return _DELAYS[np.argmin(out_of_phase + _DELAY_COST * np.abs(_DELAYS)[:, None], axis=0)].clip(0)
