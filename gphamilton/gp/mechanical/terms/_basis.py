"""Functions of the positions as finite series of waves and monomials.

An angle has its own period. Any other position gets two or three times its range, so that the
waves are free at both ends of the data, and the monomials carry a trend beyond them.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ....data import Array
from ..samples import Samples

MOST_ORDER, MOST_POWER = 32, 4


@dataclass(frozen=True, eq=False)
class Geometry:
    """What all the terms of a rig share, in the units of its frame.

    Its coordinates are those of the sensors, or else modes. A mode is measured in the position of
    the sensor that sees it best, which is its anchor. The ``first_order`` modes do not swing: they
    have no spring, and the sensors read their velocities.
    """

    is_angle: Array
    rates: Array  # 2π over each position's period
    widths: Array  # a third of its range
    base_mass: Array  # [d, d]: the terms add to this
    readout: Array  # [C, 3d]: from (q, v, a) to the columns of a sample; and they add to this
    anchors: Array  # [d], or empty if the coordinates are not modes
    first_order: Array = field(default_factory=lambda: np.empty(0, int))

    @classmethod
    def of(
        cls,
        ranges: Array,
        is_angle: Array,
        length: Array,
        base_mass: Array,
        readout: Array,
        anchors: Sequence[int] = (),
        first_order: Sequence[int] = (),
    ) -> "Geometry":
        """``ranges`` are those of the positions over the data."""
        # A long period extrapolates better, but takes more orders for the same detail.
        periods = (3.0 if len(ranges) == 1 else 2.0) * ranges
        rates = np.where(is_angle, length, 2 * np.pi / periods)
        modes = np.array(anchors, int), np.array(first_order, int)
        return cls(is_angle, rates, ranges / 3, base_mass, readout, *modes)

    def derivatives(self, samples: Samples) -> Array:
        """[C, d]: the derivative of each coordinate that each column of a sample reads."""
        return samples.derivatives(self.is_first_order)

    @property
    def is_first_order(self) -> Array:
        return np.isin(np.arange(self.d), self.first_order)

    @property
    def is_modal(self) -> bool:
        return len(self.anchors) > 0

    @property
    def reads_accelerations(self) -> bool:
        return bool(self.readout[:, 2 * self.d :].any())

    @property
    def d(self) -> int:
        return len(self.rates)


@dataclass(frozen=True, eq=False)
class SeriesBasis:
    """Function b is cos or sin(Σ waves[b, i] rateᵢ qᵢ) times Π (qᵢ/widthᵢ)^powers[b, i]."""

    waves: Array
    powers: Array
    is_sine: Array

    def __post_init__(self) -> None:
        """The compiled loops check no bounds, and a model file may hold anything."""
        is_whole = self.waves.dtype.kind == self.powers.dtype.kind == "i"
        fits = self.waves.shape == self.powers.shape and self.is_sine.shape == (len(self.waves),)
        is_low = np.all(np.abs(self.waves) <= MOST_ORDER) and np.all(self.powers <= MOST_POWER)
        if not (is_whole and fits and is_low and np.all(self.powers >= 0)) or np.any(
            self.waves * self.powers
        ):
            raise ValueError("the orders of a series are out of range")

    @classmethod
    def of(
        cls, d: int, waves: Sequence[Array] | Array = (), powers: Sequence[Array] | Array = ()
    ) -> "SeriesBasis":
        """The cosines of these waves, then their sines, then these monomials."""
        k, p = (np.array(rows, int).reshape(-1, d) for rows in (waves, powers))
        is_sine = np.repeat([False, True, False], [len(k), len(k), len(p)])
        return cls(np.vstack([k, k, 0 * p]), np.vstack([0 * k, 0 * k, p]), is_sine)

    def __len__(self) -> int:
        return len(self.waves)

    def __getitem__(self, rows: Array) -> "SeriesBasis":
        return SeriesBasis(self.waves[rows], self.powers[rows], self.is_sine[rows])

    def values(self, q: Array, geometry: Geometry) -> Array:
        """The B functions at the positions, [N, B]."""
        distinct, which = self._distinct
        return (
            _waves(distinct, q, geometry)[0] * _monomials(q / geometry.widths, distinct.powers)
        )[:, which]

    def slopes(self, q: Array, geometry: Geometry) -> Array:
        """The functions' derivatives in each position, [N, d, B]."""
        distinct, which = self._distinct
        x = q / geometry.widths
        powers = distinct.powers
        waves, turned = _waves(distinct, q, geometry)
        slopes = (turned * _monomials(x, powers))[:, None] * (distinct.waves * geometry.rates).T
        for i in np.flatnonzero(powers.any(axis=0)):
            own = np.flatnonzero(powers[:, i])
            lowered = _monomials(x, powers[own] - (np.arange(geometry.d) == i))
            slopes[:, i, own] += waves[:, own] * lowered * (powers[own, i] / geometry.widths[i])
        return slopes[:, :, which]

    @cached_property
    def _distinct(self) -> tuple["SeriesBasis", Array | slice]:
        """The basis without repeats, and which of those each one is."""
        table = np.column_stack([self.waves, self.powers, self.is_sine])
        _, rows, which = np.unique(table, axis=0, return_index=True, return_inverse=True)
        return (
            (self[rows], which)
            if len(rows) < len(self)
            else (self[np.arange(len(self))], slice(None))
        )

    @cached_property
    def phases(self) -> tuple[Array, Array, Array]:
        """The basis' waves without repeats; and where among their cosines, sines and negative sines
        each function's wave is, and its derivative."""
        waves, which = np.unique(self.waves, axis=0, return_inverse=True)
        count = len(waves)
        return waves, which + count * self.is_sine, which + 2 * count * ~self.is_sine


def _waves(basis: SeriesBasis, q: Array, geometry: Geometry) -> tuple[Array, Array]:
    """Each function's wave [N, B], and the derivative of that in its phase."""
    waves, own, turned = basis.phases
    phases = q @ (waves * geometry.rates).T
    sines = np.sin(phases)
    table = np.hstack([np.cos(phases), sines, -sines])
    return table[:, own], table[:, turned]


def series(geometry: Geometry, most_waves: int, degree: int, lowest: int = 1) -> SeriesBasis:
    """Waves of the lowest orders, and monomials from ``lowest`` to ``degree`` in what is no angle.

    From four coordinates on, a wave is of one or two of them, and from five on a monomial.
    """
    d, waves = geometry.d, list(_waves_of_order(geometry.d, 1))
    for order in range(2, MOST_ORDER + 1):
        more = list(_waves_of_order(d, order))
        if order > 2 and 2 * (len(waves) + len(more)) > most_waves:
            break
        waves += more
    if d >= 4:
        waves += list(3 * np.eye(d, dtype=int))
    lines = np.flatnonzero(~geometry.is_angle).tolist()
    return SeriesBasis.of(d, waves, monomials(d, lines, range(lowest, degree + 1)))


def monomials(d: int, positions: Sequence[int], degrees: Sequence[int]) -> list[Array]:
    """The powers of those in these positions. Of more than four, each joins only two."""
    return [
        np.bincount(factors, minlength=d)
        for degree in degrees
        for factors in itertools.combinations_with_replacement(positions, degree)
        if len(positions) <= 4 or len(set(factors)) <= 2
    ]


def _monomials(x: Array, powers: Array) -> Array:
    result = np.ones((len(x), len(powers)))
    for i in np.flatnonzero(powers.any(axis=0)):
        own = np.flatnonzero(powers[:, i])
        result[:, own] *= np.vander(x[:, i], powers[:, i].max() + 1, True)[:, powers[own, i]]
    return result


def _waves_of_order(d: int, order: int) -> Iterator[Array]:
    """The whole vectors with Σ|kᵢ| = order, one of each pair ±k."""
    for factors in itertools.combinations_with_replacement(range(d), order):
        sizes = np.bincount(factors, minlength=d)
        later = np.flatnonzero(sizes)[1:]
        for signs in itertools.product((1, -1), repeat=len(later)):
            wave = sizes.copy()
            wave[later] *= np.array(signs, int)
            yield wave
