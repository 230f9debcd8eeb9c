"""Measurements as rows of a covariance matrix.

Energies are known only up to a constant. Under a flat prior on it, one measured energy fixes the
constant and says nothing else, and the others are then noisy values of the proper process

    G(z) = H(z) − H(z₀) + E₀ − ε₀

with z₀, E₀ and ε₀ the state, the value and the error of that one, the *level*. Their density is
the likelihood with the constant integrated out, whichever energy is chosen.
"""

from dataclasses import dataclass

import numpy as np

from ..data import Array, FieldData, inputs_of, rows_of, sample_rows, unchecked
from ._sites import Basis, Kind, Sites

_PROBES = 200


@dataclass(frozen=True, eq=False)
class Level:
    """The measured ``energy`` that the others are counted from: its ``row`` in the data, its
    ``state`` [1, D + k], and the variance of its ``known`` error. ``others`` are some of the states
    of the rest, which give the floor of their noise."""

    row: int
    state: Array
    energy: float
    known: float
    others: Array


def split_level(data: FieldData) -> tuple[Level | None, FieldData]:
    """The level, if there are energies, and all the other measurements."""
    if data.energies is None or not len(rows := np.flatnonzero(np.isfinite(data.energies))):
        return None, data
    known = np.zeros(len(rows)) if data.energy_std is None else data.energy_std[rows] ** 2
    row = int(rows[known.argmin()])  # the best known, so that its error hides no digits of theirs
    others = rows[rows != row][sample_rows(len(rows) - 1, _PROBES)]
    state, probes = np.split(inputs_of(rows_of(data, np.append(row, others))), [1])
    rest = data.energies.copy()
    rest[row] = np.nan
    level = Level(row, state, float(data.energies[row]), float(known.min()), probes)
    return level, unchecked(data, energies=rest)


@dataclass(frozen=True, eq=False)
class Measured:
    """For each row of the ``basis``: its value, the variance of its ``known`` error, and its
    ``state`` and ``column`` in the table of ``measurements``."""

    basis: Basis
    values: Array
    known: Array
    states: Array
    columns: Array

    @classmethod
    def of(cls, data: FieldData) -> "Measured":
        """The field's rows, and then the energies'. The level must have been split off."""
        inputs, (count, width) = inputs_of(data), data.X.shape
        extra = inputs.shape[1] - width
        parts, rows = [], [np.empty((4, 0))]
        if (seen := np.isfinite(data.X)).any():
            sites = Sites(Kind.FIELD, inputs, None if seen.all() else seen, extra)
            errors = np.zeros(1) if data.field_std is None else data.field_std
            tables = data.X, errors**2, np.arange(count)[:, None], np.arange(width)
            parts.append(sites)
            rows.append(np.array([sites.flatten(table) for table in tables]))
        if data.energies is not None and len(own := np.flatnonzero(np.isfinite(data.energies))):
            errors = np.zeros(len(own)) if data.energy_std is None else data.energy_std[own]
            parts.append(Sites(Kind.VALUE, inputs[own], None, extra))
            rows.append(np.array([data.energies[own], errors**2, own, np.full(len(own), width)]))
        values, known, states, columns = np.hstack(rows)
        return cls(Basis(tuple(parts)), values, known, states.astype(int), columns.astype(int))

    def followed_by(self, new: "Measured", count: int) -> "Measured":
        """These rows and then new ones, whose states come after the first ``count``."""
        return Measured(
            self.basis + new.basis,
            np.append(self.values, new.values),
            np.append(self.known, new.known),
            np.append(self.states, new.states + count),
            np.append(self.columns, new.columns),
        )

    def table(self, vector: Array, shape: tuple[int, ...], fill: float = np.nan) -> Array:
        """One entry a row, in their places among the ``measurements``."""
        table = np.full(shape, fill, vector.dtype)
        table[self.states, self.columns] = vector
        return table
