"""The paper's cross-validated grid search."""

from typing import Any

import numpy as np
import pandas as pd
from gpflow.kernels import Kernel
from numpy.typing import ArrayLike
from scipy.linalg import blas, eigh
from sklearn.model_selection import check_cv

from .._support.types import Document, MeanFunction
from ..data import Array, FieldData, as_array, given_fields
from ..errors import DataError, FactorizationError
from ..kernels import gaussian
from ..linalg import Cholesky, inner
from ..prior import Measured, Prior
from ..structures import Structure
from ._estimator import HamiltonianRidge

ETAS = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5)
CS = (5e-6, 1e-5, 5e-5, 1e-4, 5e-4, 1e-3, 5e-3, 1e-2, 5e-2, 1e-1, 5e-1, 1.0)


class HamiltonianRidgeCV(HamiltonianRidge):
    """``HamiltonianRidge`` with η and c chosen by cross-validation, and λ = c·N^−alpha.

    The default grids are the paper's. In each fold N is the number of training states, and the
    score is the mean squared error of the held-out field. One eigendecomposition for each η serves
    every c and every fold.

    :param cv: a number of consecutive folds, or any scikit-learn splitter.

    After ``fit``: ``eta_``, ``c_``, the data frame ``scores_`` with a row for each η and a column
    for each c, and ``fold_scores_`` [η, c, fold].

    >>> gh.HamiltonianRidgeCV([1.0, 3.0], [1e-4, 1e-2]).fit(Z, X).scores_.shape
    (2, 2)
    """

    _METHOD = "eigenvectors"

    def __init__(
        self,
        etas: ArrayLike = ETAS,
        cs: ArrayLike = CS,
        cv: Any = 5,
        *,
        alpha: float = 0.4,
        mean_function: MeanFunction | None = None,
        structure: Structure | None = None,
    ) -> None:
        self.etas = etas
        self.cs = cs
        self.cv = cv
        self.alpha = alpha
        self.mean_function = mean_function
        self.structure = structure

    def fit(  # type: ignore[override]
        self,
        Z: ArrayLike | FieldData,
        X: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        *,
        energies: ArrayLike | None = None,
        field_std: ArrayLike | None = None,
        energy_std: ArrayLike | None = None,
        parameters: ArrayLike | None = None,
    ) -> HamiltonianRidge:
        """Fits as ``HamiltonianRidge``, but with no energies or known errors. ``groups`` [N] are
        for a splitter such as ``GroupKFold``."""
        self._fit(given_fields(Z, X, (energies, field_std, energy_std, parameters)), groups)
        return self._in_order_of(X)

    def _fit(self, data: FieldData, groups: ArrayLike | None = None) -> "HamiltonianRidgeCV":
        for name in ("energies", "field_std"):
            if getattr(data, name) is not None:
                raise DataError(
                    f"HamiltonianRidgeCV searches one λ for all the data, so it takes no {name}; "
                    "use HamiltonianRidge.from_gp on a fitted HamiltonianGP"
                )
        etas, cs = _grid(self.etas, "etas"), _grid(self.cs, "cs")
        try:
            folds = list(check_cv(self.cv).split(data.Z, None, groups))
        except ValueError as error:
            raise DataError(f"cv cannot split {len(data.Z)} states: {error}") from None
        scores = np.array(
            [self._scores(self._prior(data, gaussian(eta))[0], data, cs, folds) for eta in etas]
        )
        if not np.isfinite(scores.mean(axis=-1)).any():
            raise FactorizationError("no setting could be fitted; raise the values in cs")
        self._record(scores)
        self._folds = folds
        self._solve(data, gaussian(self.eta_), self._scaled(self.c_, len(data.Z)))
        return self

    def _saved(self) -> tuple[Prior, Document, Document]:
        prior, options, state = super()._saved()
        if hasattr(self.cv, "split"):  # a splitter is code; the folds that it made are not
            options["cv"] = self._folds
        return prior, options, state | {"fold_scores": self.fold_scores_}

    def _restore(self, state: Document, kernel: Kernel) -> HamiltonianRidge:
        self._record(state["fold_scores"])
        return super()._restore(state, kernel)

    def _record(self, scores: Array) -> None:
        etas = _grid(self.etas, "etas")
        cs = _grid(self.cs, "cs")
        mean = scores.mean(axis=-1)
        row, column = np.unravel_index(np.nanargmin(mean), mean.shape)
        self.eta_ = float(etas[row])
        self.c_ = float(cs[column])
        self.fold_scores_ = scores
        self.scores_ = pd.DataFrame(mean, pd.Index(etas, name="eta"), pd.Index(cs, name="c"))

    def _scores(self, prior: Prior, data: FieldData, cs: Array, folds: list[Any]) -> Array:
        """With A = K + λN I over all the data, the error of a fit without the rows F is
        ((A⁻¹)_FF)⁻¹ (A⁻¹x)_F. A setting that is singular in double precision scores NaN."""
        measured = Measured.of(data)
        values, vectors = eigh(
            prior.covariance.gram(measured.basis).T, overwrite_a=True, driver="evd"
        )
        rotated = inner(vectors.T, measured.values - prior.row_means(measured.basis))
        state = measured.states
        scores = np.full((len(cs), len(folds)), np.nan)
        for k, (train, test) in enumerate(folds):
            left_out = ~np.isin(state, train)
            rows = vectors[left_out]
            tested = np.isin(state[left_out], test)
            for i, c in enumerate(cs):
                shifted = values + self._scaled(c, len(train)) * len(train)
                if tested.any() and shifted.min() > 1e-14 * shifted.max():
                    root = rows / np.sqrt(shifted)
                    block = blas.dsyrk(1.0, root.T, trans=1, lower=1).T
                    errors = Cholesky.of(block).solve(inner(root, rotated / np.sqrt(shifted)))
                    scores[i, k] = np.mean(errors[tested] ** 2)
        return scores


def _grid(values: ArrayLike, name: str) -> Array:
    grid = np.atleast_1d(as_array(values, name))
    if grid.ndim != 1 or not grid.size or not np.all(np.isfinite(grid) & (grid > 0)):
        raise DataError(f"{name} must be a list of positive numbers, got {values!r}")
    return grid
