"""Predictions of each state's measurement from all the others, in closed form."""

from dataclasses import dataclass

import numpy as np

from ..data import Array, FieldData, measurements
from ..linalg import symmetric_product
from ..prior import Level, Measured
from ._predictor import observed_log_density


@dataclass(frozen=True, eq=False)
class LeftOut:
    """``residuals`` [N, D] is NaN where nothing was observed; ``covariances`` is [N, D, D].
    Energies are one more column."""

    states: Array
    residuals: Array
    covariances: Array

    @classmethod
    def of(cls, states: Array, weights: Array, precisions: Array) -> "LeftOut":
        """The errors from α = A⁻¹r as [N, D], NaN where unobserved, and the diagonal blocks Pₙ of
        A⁻¹.

        The left-out residual is Pₙ⁻¹αₙ, and its covariance is Pₙ⁻¹.
        """
        seen = np.isfinite(weights)
        both = seen[:, :, None] & seen[:, None, :]
        covariances = np.linalg.inv(np.where(both, precisions, np.eye(weights.shape[1])))
        residuals = np.einsum("nab,nb->na", covariances, np.nan_to_num(weights))
        return cls(states, np.where(seen, residuals, np.nan), covariances)

    @classmethod
    def exact(
        cls,
        data: FieldData,
        level: Level | None,
        measured: Measured,
        weights: Array,
        inverse: Array,
    ) -> "LeftOut":
        """The errors from α and the upper triangle of A⁻¹, for the ``measured`` rows of these data.

        Those rows are differences from the level's energy, so its own entries of α and of A⁻¹ are
        minus the sums of the other energies'.
        """
        shape = measurements(data).shape
        rows = measured.table(np.arange(len(weights)), shape, -1)
        a, b = rows[:, :, None], rows[:, None, :]
        blocks = inverse[np.minimum(a, b), np.maximum(a, b)]
        table = measured.table(weights, shape)
        if level is not None and (is_energy := measured.columns == shape[1] - 1).any():
            sums = symmetric_product(inverse, is_energy.astype(float))
            blocks[level.row, -1] = blocks[level.row, :, -1] = -sums[rows[level.row]]
            blocks[level.row, -1, -1] = sums[is_energy].sum()
            table[level.row, -1] = -weights[is_energy].sum()
        return cls.of(data.Z, table, blocks)

    @property
    def variances(self) -> Array:
        return np.where(np.isnan(self.residuals), np.nan, np.einsum("naa->na", self.covariances))

    def log_density(self) -> Array:
        """Each state's log density when it is left out; NaN for a state with no observed
        component."""
        density = observed_log_density(self.residuals, self.covariances, correlated=True).numpy()
        return np.where(np.isnan(self.residuals).all(axis=1), np.nan, density)
