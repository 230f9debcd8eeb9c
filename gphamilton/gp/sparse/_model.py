"""The sparse model, for data too many for the exact one."""

from dataclasses import replace
from typing import cast

import gpflow
import numpy as np
from numpy.typing import ArrayLike

from ..._types import MeanFunction
from ...data import Array, FieldData, FieldsLike, as_count, as_field_data, as_states, in_model_units
from ...errors import DataError
from ...kernels._internal import check_kernel
from ...posterior import InducingBasis, choose_inducing
from ...prior import DataScales, gaussian_noise
from ...structures import Structure
from .._model import EnergyModel
from ._bound import Bound
from ._growth import inducing_states
from ._solver import SparseSolver
from ._sources import Source, as_source
from ._sums import Reader

_FIRST_INDUCING = 100


class SparseHamiltonianGP(EnergyModel):
    """``HamiltonianGP`` through the values of H at inducing states: linear in the number of states.

    ``log_marginal_likelihood`` is the collapsed variational bound, which never exceeds the exact
    value. It is summed over chunks, so the working memory does not grow with the data.

    :param data: as for ``HamiltonianGP``; or a pair of Dask arrays; or a Dask data frame with the
        columns ``q,p,dq,dp`` or their like. Of Dask data, ``data`` and ``states`` hold a sample.
    :param num_inducing: how many inducing states; by default ``fit`` adds them until the bound
        stops improving. It chooses them among the states, by pivoted Cholesky.
    :param inducing_states: [M, D], to place them yourself.

    The other arguments are those of ``HamiltonianGP``.

    >>> sparse = gh.SparseHamiltonianGP(system.sample(1000, noise=0.1, seed=0))
    >>> sparse.fit().converged and sparse.num_inducing < 100
    True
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
        num_inducing: int | None = None,
        inducing_states: ArrayLike | None = None,
    ) -> None:
        source = as_source(in_model_units(data, ()) if isinstance(data, FieldData) else data)
        width = len(source.local.names)
        scales, structure = DataScales.of(source.sample, structure, mean_function)
        likelihood = gaussian_noise(noise_variance, noise, scales.noise, width)
        placed = inducing_states is not None
        asked = None if num_inducing is None else as_count(num_inducing, "num_inducing")
        if placed and asked:
            raise DataError("pass either num_inducing or inducing_states, not both")
        given = np.empty((0, width))
        if inducing_states is not None:
            given = as_states(inducing_states, "inducing_states", width)
        solver = SparseSolver(scales, source, given, placed, asked)
        super().__init__(solver, kernel, mean_function, structure, likelihood)
        check_kernel(self.kernel, source.sample.Z)
        if not placed:
            self._state.solver = replace(solver, inducing=self._first_inducing())

    @property
    def data(self) -> FieldData:
        """The observations, read-only. They unpack as ``Z, X``."""
        return self._solver.source.local

    @property
    def inducing_states(self) -> Array:
        """The states at which H is represented, [M, D]."""
        return self._solver.inducing.copy()

    @property
    def num_inducing(self) -> int:
        """The number in use."""
        return len(self._solver.inducing)

    def update(self, Z: ArrayLike, X: ArrayLike) -> None:
        """Adds observations, keeping the parameters and the inducing states.

        Only the new ones are passed over. Call ``fit`` if they lie beyond the old ones. If they are
        refused, the model is unchanged.
        """
        new = as_field_data((Z, X), len(self.coordinate_names))
        engine = self._engine()
        prior, old = engine.prior(), self._solver
        source = old.source.plus(new)
        added = Source.of(new).sums(Reader(InducingBasis(prior, old.inducing)))
        sums = cast(Bound, engine.evidence()).sums + added
        scales = DataScales.of(source.sample, self.structure, self.mean_function)[0]
        solver = replace(old, scales=scales, source=source)
        # Raises if the new data overflow.
        engine.state.evidences.get(
            solver.key(prior), lambda: Bound(prior, source, old.inducing, sums)
        )
        engine.solver = solver

    @property
    def _solver(self) -> SparseSolver:
        return cast(SparseSolver, self._state.solver)

    def _first_inducing(self) -> Array:
        prior, solver = self._engine().prior(), self._solver
        if solver.asked:
            return inducing_states(prior, solver.source, solver.asked)
        return choose_inducing(prior, solver.source.sample.Z, _FIRST_INDUCING)
