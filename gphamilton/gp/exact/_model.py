"""The exact Gaussian process model."""

from typing import cast

import gpflow
import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike

from ..._support.types import MeanFunction
from ...data import (
    FieldData,
    FieldsLike,
    FramesLike,
    admitted,
    as_choice,
    check_atoms,
    frames_of,
    given_fields,
    molecule_fields,
    named_fields,
    stacked,
)
from ...errors import DataError, warn
from ...kernels import molecular
from ...kernels._internal import check_kernel, is_molecular
from ...molecules import flaws_of
from ...posterior import Posterior
from ...prior import DataScales, Measured, PriorSpec, Slots, is_zero
from ...structures import Gradient, Structure, has_momenta, is_gradient
from .._fields import FieldModel
from ._evidence import tensorflow_log_density
from ._molecule import MoleculeSolver, check_molecule
from ._solver import ExactSolver
from ._update import extended


class HamiltonianGP(FieldModel):
    """H ~ GP(m, K), observed as X = S(Z) ∇H(Z) + Gaussian noise, with S = J by default.

    :param data: states ``Z`` [N, D] with rows (q1..qd, p1..pd), and fields ``X`` [N, D].
        A NaN in ``X`` is an unobserved component. A ``FieldData`` can add energies, known errors
        and parameters. A molecule's ``Frames`` bring ``kernels.molecular`` and ``Gradient()``.
    :param kernel: a GPflow kernel on H; by default a squared exponential with one lengthscale per
        coordinate, scaled to the data. Any parameters are further columns to it, as they are to
        the mean function.
    :param mean_function: a known part of H: a GPflow mean function, or any function from states
        [N, D] to energies [N] written in TensorFlow operations.
    :param noise_variance: its starting value; by default scaled to the data. Zero declares the
        data noise-free, and holds the noise at its floor.
    :param noise: ``"shared"`` or ``"per_component"``.
    :param structure: the matrix S.
    :param backend: ``"lapack"``, ``"tensorflow"``, or ``"auto"``, which is LAPACK unless TensorFlow
        sees a GPU. Only ``"tensorflow"`` has second derivatives.
    :param energy_variance: as ``noise_variance``, for the energies. It is a parameter of the same
        name.

    >>> model = gh.HamiltonianGP((Z, X))
    >>> model.fit().converged
    True
    >>> mean, variance = model.predict_energy([[1.0, 0.0]], reference=[0, 0])
    """

    def __init__(
        self,
        data: "FieldsLike | FramesLike",
        kernel: gpflow.kernels.Kernel | None = None,
        mean_function: MeanFunction | None = None,
        noise_variance: ArrayLike | None = None,
        *,
        noise: str = "shared",
        structure: Structure | None = None,
        backend: str = "auto",
        energy_variance: ArrayLike | None = None,
    ) -> None:
        backend = as_choice(backend, "backend", ("auto", "lapack", "tensorflow"))
        if (fields := molecule_fields(data)) is not None:
            kernel, structure = _of_molecule(fields, kernel, structure, noise)
        else:
            fields = admitted(named_fields(data, has_momenta(structure)))
        scales, structure = DataScales.of(fields, structure, mean_function)
        solver = ExactSolver(scales, fields, backend)
        if fields.numbers and is_molecular(kernel) and is_zero(mean_function):
            solver = MoleculeSolver.of(scales, fields, backend)
        super().__init__(
            solver, kernel, mean_function, structure, noise_variance, noise, energy_variance
        )
        solver.check_memory()
        solver.noise_floor(self._engine().prior())  # traces the kernel: a wrong one is refused now
        check_kernel(self.kernel, solver.inputs)

    @property
    def backend(self) -> str:
        """``"lapack"`` or ``"tensorflow"``: what computes the likelihood."""
        return self._solver.chosen_backend

    def log_marginal_likelihood(self) -> tf.Tensor:
        """log N(x | S∇m(Z), S ∇₁₂K(Z, Z) Sᵀ + σ²I), differentiable in the parameters. Energies
        are further rows, with their common constant integrated out."""
        if self.backend == "lapack":
            return super().log_marginal_likelihood()
        spec, slots = self._freeze()
        return tensorflow_log_density(spec, slots.tensor(), self._solver.rows)

    def update(
        self,
        Z: "ArrayLike | FieldData | FramesLike",
        X: ArrayLike | None = None,
        *,
        energies: ArrayLike | None = None,
        field_std: ArrayLike | None = None,
        energy_std: ArrayLike | None = None,
        parameters: ArrayLike | None = None,
    ) -> None:
        """Adds observations at the present parameters, at a cost quadratic in the old ones.

        Pass a ``FieldData``, or its arguments: ``Z``, ``X`` and any of ``energies``, ``field_std``,
        ``energy_std`` and ``parameters``. A model of a molecule takes frames.

        The noise variance, which is the ridge estimator's λN, stays as it is. Everything is
        factorised again only if the new data raise the noise floor above it, or are the first of
        their kind. If they are refused, the model is unchanged.
        """
        new = given_fields(Z, X, (energies, field_std, energy_std, parameters), self.data)
        both, engine, old = stacked([self.data, new]), self._engine(), self._solver
        if both.numbers:
            check_molecule(both, "shared")
            for flaw in flaws_of(frames_of(new), frames_of(self.data)):
                warn(flaw)
        scales = DataScales.of(both, self.structure, self.mean_function)[0]
        solver, prior = old.with_data(scales, both), engine.prior()
        solver.check_memory()
        is_alike = scales.has_field == old.scales.has_field and old.is_exact and solver.is_exact
        if is_alike and (new.energies is None or old.rows.level is not None):
            before, after = (np.maximum(prior.noise, s.noise_floor(prior)) for s in (old, solver))
            if np.allclose(before, after, rtol=1e-9, atol=0):
                posterior = extended(cast(Posterior, engine.posterior()), Measured.of(new), before)
                engine.state.posterior = solver.key(prior), posterior
        self._adopt(solver)

    def _freeze(self) -> tuple[PriorSpec, Slots]:
        is_invariant = is_molecular(self.kernel) and is_zero(self.mean_function)
        if isinstance(self._solver, MoleculeSolver) and not is_invariant:
            raise DataError(
                "this model's likelihood is that of kernels.molecular with no mean function; "
                "for anything else, pass it with the frames to a new HamiltonianGP"
            )
        return super()._freeze()

    @property
    def _solver(self) -> ExactSolver:
        return cast(ExactSolver, self._state.solver)


def _of_molecule(
    data: FieldData, kernel: gpflow.kernels.Kernel | None, structure: Structure | None, noise: str
) -> tuple[gpflow.kernels.Kernel, Structure]:
    """The kernel and the structure for a molecule's data, which are checked."""
    check_molecule(data, noise)
    if structure is not None and not is_gradient(structure):
        raise DataError("forces are minus the gradient, so frames take no other structure")
    if is_molecular(kernel):
        check_atoms(data.numbers, kernel.numbers, "frame 0", "the kernel's molecule")  # type: ignore[union-attr]
    frames = frames_of(data)
    for flaw in flaws_of(frames):
        warn(flaw)
    return molecular(frames) if kernel is None else kernel, structure or Gradient()
