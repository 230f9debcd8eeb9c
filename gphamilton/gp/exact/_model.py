"""The exact Gaussian process model."""

from dataclasses import replace
from typing import cast

import gpflow
import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike

from ..._types import MeanFunction
from ...data import (
    FieldData,
    FieldsLike,
    admitted,
    as_choice,
    named_fields,
)
from ...kernels._internal import check_kernel
from ...posterior import Posterior
from ...prior import DataScales, gaussian_noise
from ...structures import Structure, has_momenta
from .._model import EnergyModel
from ._evidence import tensorflow_log_density
from ._memory import check_memory
from ._solver import ExactSolver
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

    >>> model = gh.HamiltonianGP((Z, X))
    >>> model.fit().converged
    True
    >>> mean, variance = model.predict_energy([[1.0, 0.0]], reference=[0, 0])
    """

    def __init__(
        self,
        data: FieldsLike,
        kernel: gpflow.kernels.Kernel | None = None,
        mean_function: MeanFunction | None = None,
        noise_variance: ArrayLike | None = None,
        *,
        noise: str = "shared",
        structure: Structure | None = None,
        backend: str = "auto",
    ) -> None:
        data = admitted(named_fields(data, has_momenta(structure)))
        width = data.Z.shape[1]
        scales, structure = DataScales.of(data, structure, mean_function)
        likelihood = gaussian_noise(noise_variance, noise, scales.noise, width)
        backend = as_choice(backend, "backend", ("auto", "lapack", "tensorflow"))
        solver = ExactSolver(scales, data, backend)
        super().__init__(solver, kernel, mean_function, structure, likelihood)
        check_memory(data.X.size - data.unobserved, self.backend)
        solver.noise_floor(self._engine().prior())  # traces the kernel: a wrong one is refused now
        check_kernel(self.kernel, data.Z)

    @property
    def data(self) -> FieldData:
        """The observations, read-only. They unpack as ``Z, X``."""
        return self._solver.data

    @property
    def backend(self) -> str:
        """``"lapack"`` or ``"tensorflow"``: what computes the likelihood."""
        return self._solver.chosen_backend

    def log_marginal_likelihood(self) -> tf.Tensor:
        """log N(x | S∇m(Z), S ∇₁₂K(Z, Z) Sᵀ + σ²I), differentiable in the parameters."""
        if self.backend == "lapack":
            return super().log_marginal_likelihood()
        form, slots = self._freeze()
        return tensorflow_log_density(form, slots.tensor(), self.data)

    def update(self, Z: ArrayLike, X: ArrayLike) -> None:
        """Adds observations at the present parameters, at a cost quadratic in the old ones.

        The noise variance, which is the ridge estimator's λN, stays as it is. Only if the new data
        raise the noise floor above it is everything factorised again. If they are refused, the
        model is unchanged.
        """
        new, both = joined(self.data, Z, X)
        engine = self._engine()
        scales = DataScales.of(both, self.structure, self.mean_function)[0]
        old = cast(Posterior, engine.posterior())
        solver = replace(self._solver, scales=scales, data=both)
        noise = np.maximum(old.prior.noise, solver.noise_floor(old.prior))
        if np.allclose(noise, old.noise, rtol=1e-9, atol=0):
            posterior = extended(old, new, both)
        else:
            posterior = cast(Posterior, solver.evidence(old.prior).posterior())
        engine.solver = solver
        engine.state.posterior = (solver.key(old.prior), posterior)

    @property
    def _solver(self) -> ExactSolver:
        return cast(ExactSolver, self._state.solver)
