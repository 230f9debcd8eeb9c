"""The exact Gaussian process model."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import gpflow
import numpy as np
import tensorflow as tf

from ..data import Array, FieldData, as_choice, as_field_data
from ..kernels._check import check_kernel
from ..structures import Structure
from ._evidence import Evidence, LapackEvidence, TensorFlowEvidence, tensorflow_log_density
from ._fit import Fit, FitOptions, HeadStart
from ._head_start import FEWEST_ROWS, SHARE, head_start
from ._left_out import LeftOut
from ._memory import check_memory
from ._model import EnergyModel
from ._noise import gaussian_noise, noise_floor, noise_only_loss
from ._posterior import Posterior
from ._prior import Prior
from ._sites import Sites
from ._start import DataScales
from ._update import extended, joined


class HamiltonianGP(EnergyModel):
    """H ~ GP(m, K), observed as X = S(Z) ∇H(Z) + Gaussian noise, with S = J by default.

    :param data: states ``Z`` [N, D] with rows (q1..qd, p1..pd), and fields ``X`` [N, D].
        A NaN in ``X`` is an unobserved component.
    :param kernel: a GPflow kernel on H; by default a squared exponential with one lengthscale per
        coordinate, scaled to the data.
    :param mean_function: a known part of H: a GPflow mean function, or any function from states
        [N, D] to energies [N] written in TensorFlow operations.
    :param noise_variance: its starting value; by default scaled to the data. Zero declares the
        data noise-free, and holds the noise at its floor.
    :param noise: ``"shared"`` or ``"per_component"``.
    :param structure: the matrix S.
    :param backend: ``"lapack"``, ``"tensorflow"``, or ``"auto"``, which is LAPACK unless TensorFlow
        sees a GPU. Only ``"tensorflow"`` has second derivatives.
    """

    def __init__(
        self,
        data: Any,
        kernel: gpflow.kernels.Kernel | None = None,
        mean_function: Any = None,
        noise_variance: Any = None,
        *,
        noise: str = "shared",
        structure: Structure | None = None,
        backend: str = "auto",
    ) -> None:
        data = as_field_data(data)
        width = data.Z.shape[1]
        scales, structure = DataScales.of(data, structure, mean_function)
        likelihood = gaussian_noise(noise_variance, noise, scales.noise, width)
        super().__init__(scales, kernel, mean_function, structure, likelihood)
        self._data = data
        self._backend = as_choice(backend, "backend", ("auto", "lapack", "tensorflow"))
        check_memory(data.X.size - data.unobserved, self.backend)
        self._noise_floor(self._prior())  # traces the kernel, so that a wrong one is refused now
        check_kernel(self.kernel, data.Z)

    @property
    def data(self) -> FieldData:
        """The observations, read-only. They unpack as ``Z, X``."""
        return self._data

    @property
    def backend(self) -> str:
        """``"lapack"`` or ``"tensorflow"``: what computes the likelihood."""
        if self._backend != "auto":
            return self._backend
        return "tensorflow" if tf.config.get_visible_devices("GPU") else "lapack"

    def log_marginal_likelihood(self) -> tf.Tensor:
        """log N(x | S∇m(Z), S ∇₁₂K(Z, Z) Sᵀ + σ²I), differentiable in the parameters."""
        if self.backend == "lapack":
            return super().log_marginal_likelihood()
        form, slots = self._freeze()
        return tensorflow_log_density(form, slots.tensor(), self._data)

    def update(self, Z: Any, X: Any) -> None:
        """Adds observations at the present parameters, at a cost quadratic in the old ones.

        The noise variance, which is the ridge estimator's λN, stays as it is. Only if the new data
        raise the noise floor above it is everything factorised again. If they are refused, the
        model is unchanged.
        """
        new, both = joined(self._data, Z, X)
        scales, old = DataScales.of(both, self.structure, self.mean_function)[0], self._posterior()
        noise = np.maximum(old.prior.noise, noise_floor(old.prior, both))
        if np.allclose(noise, old.noise, rtol=1e-9, atol=0):
            posterior = extended(old, new, both)
        else:
            posterior = LapackEvidence(old.prior, both).posterior
        self._data, self._scales = both, scales
        self._cache.posterior = self._key(old.prior), posterior

    def _evidence(self) -> Callable[[Prior], Evidence]:
        return self._evidence_of(self._data)

    def _evidence_of(self, data: FieldData) -> Callable[[Prior], Evidence]:
        if self.backend == "lapack":
            return partial(LapackEvidence, data=data, spare=self._cache.spare)
        return partial(TensorFlowEvidence, data=data)

    def _head_start(self, fit: Fit, starts: list[Array]) -> HeadStart | None:
        if fit.options.start != "auto" or Sites.observed(self._data).size < FEWEST_ROWS:
            return None
        few = self._data._sample(len(self.states) // SHARE)
        objective = replace(
            fit.objective,
            evidence=self._evidence_of(few),
            noise_floor=partial(noise_floor, data=few),
        )
        baseline = None if fit.noise_only_loss is None else noise_only_loss(self._prior(), few)
        options = FitOptions(maxiter=fit.options.maxiter, bar=fit.options.bar)
        head = head_start(Fit(objective, baseline, options), starts)
        fit.objective.evaluations += objective.evaluations
        fit.objective.failures += objective.failures
        return head

    def _condition(self, prior: Prior) -> Posterior:
        return LapackEvidence(prior, self._data, self._cache.spare).posterior

    def _noise_floor(self, prior: Prior) -> Array:
        return noise_floor(prior, self._data)

    def _leave_one_out(self, prior: Prior) -> LeftOut:
        evidence = LapackEvidence(prior, self._data, self._cache.spare)
        return LeftOut.exact(evidence.posterior, evidence.factor.into_inverse())

    def _noise_only_loss(self) -> float | None:
        return (
            noise_only_loss(self._prior(), self._data)
            if self.likelihood.variance.trainable
            else None
        )

    def _data_key(self) -> Any:
        return hashlib.blake2b(self._data.Z.tobytes() + self._data.X.tobytes()).digest()
