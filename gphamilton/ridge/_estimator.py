"""The closed-form estimator, as a scikit-learn regressor."""

import numbers
from dataclasses import asdict
from typing import Any

import gpflow
import numpy as np
import sklearn.exceptions
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score

from .._tf import deep_copy
from .._types import Document, MeanFunction
from ..data import (
    Array,
    FieldData,
    as_array,
    as_field_data,
    as_positive,
    as_state,
    as_states,
    fields_from,
    standard_order,
)
from ..errors import DataError, GPHamiltonError
from ..gp.exact import HamiltonianGP, check_memory, extended, joined
from ..kernels import gaussian
from ..kernels._internal import check_kernel
from ..linalg import Cholesky
from ..posterior import Posterior
from ..prior import Kind, Prior, Sites, checked_structure, freeze, noise_groups
from ..structures import Canonical, Structure

_DEFAULT_C = 5e-6  # the value that the paper selects most often


class NotFittedError(GPHamiltonError, sklearn.exceptions.NotFittedError):
    """The estimator was used before ``fit``."""


class HamiltonianRidge(RegressorMixin, BaseEstimator):
    """The h that minimises (1/N) Σ ‖J∇h(zₙ) − xₙ‖² + λ‖h‖² in the kernel's RKHS:

        h = Σ ⟨cₙ, ∇₁K(zₙ, ·)⟩,    c = (∇₁₂K(Z, Z) + λN I)⁻¹ Jᵀx

    :param kernel: a GPflow kernel; its parameters are not fitted.
    :param eta: in place of ``kernel``, the width of the paper's Gaussian kernel. With neither, the
        width is the root mean square distance between the states.
    :param lam: λ; one number, or one per component.
    :param c: in place of ``lam``, sets λ = c·N^−alpha. With neither, c is 5e-6.
    :param mean_function: a known part of H, as in ``HamiltonianGP``.
    :param structure: the matrix in place of J.

    After ``fit``: ``kernel_``, ``lam_``, ``data_``, and the coefficients ``dual_coef_`` [N, D].

    >>> gh.HamiltonianRidge(eta=2.0, lam=1e-4).fit(Z, X).predict(Z[:5]).shape
    (5, 2)
    """

    _METHOD = "lapack"  # for the memory that it needs

    def __init__(
        self,
        kernel: gpflow.kernels.Kernel | None = None,
        *,
        eta: float | None = None,
        lam: ArrayLike | None = None,
        c: float | None = None,
        alpha: float = 0.4,
        mean_function: MeanFunction | None = None,
        structure: Structure | None = None,
    ) -> None:
        self.kernel = kernel
        self.eta = eta
        self.lam = lam
        self.c = c
        self.alpha = alpha
        self.mean_function = mean_function
        self.structure = structure

    @classmethod
    def from_gp(cls, model: HamiltonianGP) -> "HamiltonianRidge":
        """The fitted estimator that equals the model's posterior mean: λ = σ²/N."""
        if not isinstance(model, HamiltonianGP):
            raise DataError(f"from_gp needs a HamiltonianGP, got {type(model).__name__}")
        kernel, mean, structure = deep_copy((model.kernel, model.mean_function, model.structure))
        ridge = HamiltonianRidge(
            kernel,
            lam=(model.noise_variance.numpy() / len(model.states)).tolist(),
            mean_function=None if type(mean) is gpflow.functions.Zero else mean,
            structure=None if type(structure) is Canonical else structure,
        )
        return ridge._fit(model.data)

    def fit(self, Z: ArrayLike, X: ArrayLike) -> "HamiltonianRidge":
        """Fits to the fields ``X`` at the states ``Z``, both [N, D]; NaNs in ``X`` are left out."""
        self._fit(as_field_data((Z, X)))
        return self._in_order_of(X)

    def partial_fit(self, Z: ArrayLike, X: ArrayLike) -> "HamiltonianRidge":
        """Adds observations, at a cost quadratic in the old ones; the first call is ``fit``.

        The kernel and λN stay fixed, so ``lam_`` falls as 1/N. If the observations are refused,
        the estimator is unchanged.
        """
        if not hasattr(self, "_posterior"):
            return self.fit(Z, X)
        new, both = joined(self.data_, Z, X)
        self._posterior: Posterior = extended(self._posterior, new, both)
        self.lam_: Any = self.lam_ * len(self.data_.Z) / len(both.Z)
        self.data_: FieldData = both
        return self

    def predict(self, Z: ArrayLike) -> Array:
        """The field, [T, D]. For a data frame, in the order of the ``X`` that ``fit`` was given."""
        field = self._fitted().mean(Sites(Kind.FIELD, as_states(Z, "Z", self.n_features_in_)))
        return field[:, self._order] if hasattr(Z, "columns") else field

    def predict_energy(self, Z: ArrayLike, reference: ArrayLike | None = None) -> Array:
        """The energy h(z), or h(z) − h(reference), [T]."""
        posterior, width = self._fitted(), self.n_features_in_
        anchor = None if reference is None else as_state(reference, "reference", width)
        return posterior.mean(Sites(Kind.VALUE, as_states(Z, "Z", width)), anchor)[:, 0]

    def score(self, Z: ArrayLike, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """R² of the field, averaged over the components that were observed."""
        Z, X = as_field_data((Z, X))
        weight = (
            np.ones(len(Z)) if sample_weight is None else as_array(sample_weight, "sample_weight")
        )
        scores = [
            r2_score(measured[seen], predicted[seen], sample_weight=weight[seen])
            for measured, predicted, seen in zip(
                X.T, self.predict(Z).T, np.isfinite(X.T), strict=True
            )
            if seen.any()
        ]
        return float(np.mean(scores))

    @property
    def dual_coef_(self) -> Array:
        posterior = self._fitted()
        weights = posterior.basis.unflatten(posterior.weights)
        return np.einsum("nai,na->ni", self.structure_.matrix(self.data_.Z), weights)

    def _in_order_of(self, X: ArrayLike) -> "HamiltonianRidge":
        if order := standard_order(list(getattr(X, "columns", ["unnamed"]))):
            self._order = np.argsort(order)
        return self

    def _fit(self, data: FieldData) -> "HamiltonianRidge":
        return self._solve(data, self._kernel(data.Z), self._lam(*data.Z.shape))

    def _solve(
        self, data: FieldData, kernel: gpflow.kernels.Kernel, lam: Array
    ) -> "HamiltonianRidge":
        prior, structure = self._prior(data, kernel)
        sites = Sites.observed(data)
        ridge = np.ravel(lam) * len(data.Z)
        matrix = prior.covariance.gram(sites)
        matrix[np.diag_indices_from(matrix)] += ridge[noise_groups(sites, len(ridge))]
        factor = Cholesky.of(matrix)
        weights = factor.solve(sites.flatten(data.X - prior.mean(sites)))
        self._posterior = Posterior(prior, sites, factor, weights, ridge)
        self.kernel_, self.structure_ = deep_copy(kernel), structure
        self.lam_ = lam if lam.ndim else float(lam)
        self.data_, self.n_features_in_ = data, data.Z.shape[1]
        self._order = np.arange(self.n_features_in_)
        return self

    def _prior(self, data: FieldData, kernel: gpflow.kernels.Kernel) -> tuple[Prior, Structure]:
        check_memory(data.X.size - data.unobserved, self._METHOD)
        structure = deep_copy(checked_structure(self.structure))
        if getattr(structure, "damping", 0) is not None:  # nothing here could learn it
            structure._prepare(data.Z, np.ones(data.Z.shape[1]))
        form, slots = freeze(data.Z.shape[1], kernel, structure, self.mean_function)
        check_kernel(kernel, data.Z)
        return Prior(form, slots.values()), structure

    def _scaled(self, c: float, count: int) -> Array:
        if not isinstance(self.alpha, numbers.Real) or not np.isfinite(float(self.alpha)):
            raise DataError(f"alpha must be a finite number, got {self.alpha!r}")
        return np.array(c * count ** -float(self.alpha))

    def _kernel(self, Z: Array) -> gpflow.kernels.Kernel:
        if self.kernel is not None and self.eta is not None:
            raise DataError("pass either kernel or eta, not both")
        if self.kernel is not None:
            return self.kernel
        typical_distance = float(np.sqrt(2 * Z.var(axis=0).sum())) or 1.0
        return gaussian(typical_distance if self.eta is None else self.eta)

    def _lam(self, count: int, width: int) -> Array:
        if self.lam is not None and self.c is not None:
            raise DataError("pass either lam or c, not both")
        if self.lam is None:
            return self._scaled(as_positive(_DEFAULT_C if self.c is None else self.c, "c"), count)
        lam = as_array(self.lam, "lam")
        if lam.shape not in ((), (width,)) or not np.all(np.isfinite(lam) & (lam > 0)):
            raise DataError(f"lam must be 1 or {width} finite positive numbers, got {self.lam!r}")
        return lam

    def _saved(self) -> tuple[Prior, Document, Document]:
        """For the model file: the prior, the constructor's arguments, and what ``fit`` found."""
        prior = self._fitted().prior
        state = {"data": asdict(self.data_), "lam": np.asarray(self.lam_), "order": self._order}
        return prior, self.get_params(deep=False), state

    def _restore(self, state: Document, kernel: gpflow.kernels.Kernel) -> "HamiltonianRidge":
        self._solve(fields_from(state["data"]), kernel, state["lam"])
        self._order = self._order[state.get("order", self._order)]
        return self

    def _fitted(self) -> Posterior:
        if not hasattr(self, "_posterior"):
            raise NotFittedError(f"this {type(self).__name__} is not fitted yet; call fit(Z, X)")
        return self._posterior
