"""The closed-form estimator, as a scikit-learn regressor."""

import copy
import numbers
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, cast

import gpflow
import numpy as np
import sklearn.exceptions
import tensorflow as tf
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score

from .._support.types import Document, MeanFunction
from .._tf import deep_copy
from ..data import (
    Array,
    FieldData,
    as_array,
    as_field_data,
    as_positive,
    as_state,
    as_states,
    by_name,
    fields_from,
    given_fields,
    inputs_of,
    measurements,
    observed_count,
    parameter_values,
    stacked,
    standard_order,
)
from ..errors import DataError, GPHamiltonError
from ..gp import engine_of
from ..gp.exact import HamiltonianGP, check_memory, extended
from ..kernels import gaussian
from ..kernels._internal import check_kernel
from ..linalg import Cholesky
from ..posterior import Posterior, at_of, member
from ..prior import Kind, Measured, Prior, Sites, checked_structure, freeze, split_level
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
    :param energy_lam: λ for measured energies; by default the mean of ``lam``. They add their
        squared misses to the sum, after the best common constant.

    A measurement with a known error s counts less, by the factor λN/(λN + s²).

    After ``fit``: ``kernel_``, ``lam_``, ``data_``, and the coefficients ``dual_coef_`` [N, D].

    >>> gh.HamiltonianRidge(eta=2.0, lam=1e-4).fit(Z, X).predict(Z[:5]).shape
    (5, 2)
    """

    _METHOD = "lapack"  # for the memory that it needs
    _order: Array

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
        energy_lam: float | None = None,
    ) -> None:
        self.kernel = kernel
        self.eta = eta
        self.lam = lam
        self.c = c
        self.alpha = alpha
        self.mean_function = mean_function
        self.structure = structure
        self.energy_lam = energy_lam

    @classmethod
    def from_gp(cls, model: HamiltonianGP) -> "HamiltonianRidge":
        """The fitted estimator that equals the model's posterior mean: λ = σ²/N."""
        if not isinstance(model, HamiltonianGP):
            raise DataError(f"from_gp needs a HamiltonianGP, got {type(model).__name__}")
        kernel, mean, structure = deep_copy((model.kernel, model.mean_function, model.structure))
        prior = (
            cast(Posterior, engine_of(model).posterior()).prior
            if model.energy_variance is not None
            else None
        )
        ridge = HamiltonianRidge(
            kernel,
            lam=(model.noise_variance.numpy() / len(model.states)).tolist(),
            mean_function=None if type(mean) is gpflow.functions.Zero else mean,
            structure=None if type(structure) is Canonical else structure,
            energy_lam=None if prior is None else prior.energy_noise / len(model.states),
        )
        ridge._fit(model.data)
        return ridge if (values := at_of(model)) is None else ridge.at(values)

    def fit(
        self,
        Z: ArrayLike | FieldData,
        X: ArrayLike | None = None,
        *,
        energies: ArrayLike | None = None,
        field_std: ArrayLike | None = None,
        energy_std: ArrayLike | None = None,
        parameters: ArrayLike | None = None,
    ) -> "HamiltonianRidge":
        """Fits to the fields ``X`` at the states ``Z``, both [N, D]; NaNs in ``X`` are left out.

        For energies, known errors or parameters pass a ``FieldData``, or those arguments of one.
        """
        self._fit(given_fields(Z, X, (energies, field_std, energy_std, parameters)))
        return self._in_order_of(X)

    def partial_fit(
        self,
        Z: ArrayLike | FieldData,
        X: ArrayLike | None = None,
        *,
        energies: ArrayLike | None = None,
        field_std: ArrayLike | None = None,
        energy_std: ArrayLike | None = None,
        parameters: ArrayLike | None = None,
    ) -> "HamiltonianRidge":
        """Adds observations, at a cost quadratic in the old ones; the first call is ``fit``.

        The kernel and λN stay fixed, so ``lam_`` falls as 1/N. If the observations are refused,
        the estimator is unchanged.
        """
        extras = energies, field_std, energy_std, parameters
        if not hasattr(self, "_posterior"):
            self._fit(given_fields(Z, X, extras))
            return self._in_order_of(X)
        new, old = given_fields(Z, X, extras, self.data_), self.data_
        both, prior = stacked([old, new]), self._posterior.prior
        share = len(old.Z) / len(both.Z)
        lam, energy_lam = np.asarray(self.lam_ * share), self.energy_lam_ * share
        if new.energies is not None and prior.level is None:  # the first energies bring a level
            order = self._order
            self._solve(both, self.kernel_, lam, energy_lam)
            self._order = order
            return self._at(prior.at)
        rows = Measured.of(new)
        self._posterior: Posterior = extended(self._posterior, rows, prior.noise)
        self._measured: Measured = self._measured.followed_by(rows, len(old.Z))
        self.lam_: Any = self.lam_ * share
        self.energy_lam_: float = energy_lam
        self.data_: FieldData = both
        return self

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The names of a family's parameters, as for a model."""
        return self._fitted().prior.spec.covariance.parameters

    @property
    def parameter_values(self) -> dict[str, float] | None:
        """The values of a family's parameters, as for a model."""
        at = self._fitted().prior.at
        return None if at is None else dict(zip(self.parameter_names, at.tolist(), strict=True))

    def at(
        self, values: ArrayLike | Mapping[str, float] | None = None, /, **named: float
    ) -> "HamiltonianRidge":
        """One system of a family, as for a model."""
        given = named if values is None else values
        return copy.copy(self)._at(parameter_values(given, self.parameter_names))

    def predict(self, Z: ArrayLike) -> Array:
        """The field, [T, D]. For a data frame, in the order of the ``X`` that ``fit`` was given.

        A family's states have its parameters beside them, unless ``at`` chose those.
        """
        field = self._fitted().mean(self._sites(Kind.FIELD, Z))
        return field[:, self._order] if hasattr(Z, "columns") else field

    def predict_energy(self, Z: ArrayLike, reference: ArrayLike | None = None) -> Array:
        """The energy h(z), on the level of any that were measured; or h(z) − h(reference), [T]."""
        sites = self._sites(Kind.VALUE, Z)
        width = sites.states.shape[1]
        anchor = None if reference is None else as_state(reference, "reference", width)
        return self._fitted().mean(sites, anchor)[:, 0]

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
        table = self._measured.table(self._fitted().weights, measurements(self.data_).shape, 0.0)
        weights = table[:, : self.n_features_in_]
        return np.einsum("nai,na->ni", self.structure_.matrix(self.data_.Z), weights)

    def _at(self, values: Array | None) -> "HamiltonianRidge":
        self._posterior = cast(Posterior, member(self._posterior, values))
        return self

    def _sites(self, kind: Kind, Z: ArrayLike) -> Sites:
        prior, names = self._fitted().prior, self.data_.names + self.data_.parameter_names
        if self.data_.parameter_names and np.shape(Z)[-1:] == (len(names),):
            return prior.sites(kind, as_states(by_name(Z, names), "Z"))
        return Sites(kind, as_states(Z, "Z", self.n_features_in_))

    def _in_order_of(self, X: ArrayLike | None) -> "HamiltonianRidge":
        if order := standard_order(list(getattr(X, "columns", ["unnamed"]))):
            self._order = np.argsort(order)
        return self

    def _fit(self, data: FieldData) -> "HamiltonianRidge":
        kernel, lam = self._kernel(inputs_of(data)), self._lam(*data.Z.shape)
        given = self.energy_lam
        return self._solve(
            data, kernel, lam, None if given is None else as_positive(given, "energy_lam")
        )

    def _solve(
        self,
        data: FieldData,
        kernel: gpflow.kernels.Kernel,
        lam: Array,
        energy_lam: float | None = None,
    ) -> "HamiltonianRidge":
        count, energy_lam = len(data.Z), float(lam.mean()) if energy_lam is None else energy_lam
        prior, structure = self._prior(data, kernel, lam * count, energy_lam * count)
        level, rest = split_level(data)
        if level is not None:  # with no other states it has no floor, which λ knows nothing of
            prior = replace(prior, level=replace(level, others=level.others[:0]))
        measured = Measured.of(rest)
        matrix = prior.covariance.gram(measured.basis)
        ridge = prior.noise[prior.spec.noise_groups(measured.columns)] + measured.known
        matrix[np.diag_indices_from(matrix)] += ridge
        factor = Cholesky.of(matrix)
        weights = factor.solve(measured.values - prior.row_means(measured.basis))
        self._posterior = Posterior(prior, measured.basis, factor, weights, np.ravel(lam) * count)
        self._measured = measured
        self.kernel_, self.structure_ = deep_copy(kernel), structure
        self.lam_, self.energy_lam_ = lam if lam.ndim else float(lam), energy_lam
        self.data_, self.n_features_in_ = data, data.Z.shape[1]
        self._order = np.arange(self.n_features_in_)
        return self

    def _prior(
        self,
        data: FieldData,
        kernel: gpflow.kernels.Kernel,
        ridge: ArrayLike = 0.0,
        of_energies: float = 0.0,
    ) -> tuple[Prior, Structure]:
        """The ridges λN stand where a model has its noise variances."""
        check_memory(observed_count(data), self._METHOD)
        structure = deep_copy(checked_structure(self.structure))
        if getattr(structure, "damping", 0) is not None:  # nothing here could learn it
            structure._prepare(data.Z, np.ones(data.Z.shape[1]))
        spec, slots = freeze(
            data.Z.shape[1],
            kernel,
            structure,
            self.mean_function,
            tf.constant(ridge, tf.float64),
            energy_noise=None if data.energies is None else tf.constant(of_energies, tf.float64),
            parameters=data.parameter_names,
        )
        check_kernel(kernel, inputs_of(data))
        return Prior(spec, slots.values()), structure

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
        state |= {"energy_lam": self.energy_lam_, "at": prior.at}
        return prior, self.get_params(deep=False), state

    def _restore(self, state: Document, kernel: gpflow.kernels.Kernel) -> "HamiltonianRidge":
        self._solve(fields_from(state["data"]), kernel, state["lam"], state.get("energy_lam"))
        self._order = self._order[state.get("order", self._order)]
        at = state.get("at")
        return self._at(None if at is None else parameter_values(at, self.data_.parameter_names))

    def _fitted(self) -> Posterior:
        if not hasattr(self, "_posterior"):
            raise NotFittedError(f"this {type(self).__name__} is not fitted yet; call fit(Z, X)")
        return self._posterior
