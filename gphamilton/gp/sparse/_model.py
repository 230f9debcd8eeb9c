"""The sparse model, for data too many for the exact one."""

from dataclasses import replace
from functools import partial
from typing import cast

import gpflow
import numpy as np
from numpy.typing import ArrayLike

from ..._support.types import MeanFunction
from ...data import (
    Array,
    FieldData,
    FieldsLike,
    as_count,
    as_states,
    given_fields,
    inputs_of,
)
from ...errors import DataError
from ...kernels._internal import check_kernel
from ...posterior import InducingBasis, choose_inducing
from ...prior import DataScales
from ...structures import Structure, has_momenta
from .._fields import FieldModel
from ._bound import Bound
from ._growth import inducing_states
from ._solver import SparseSolver
from ._sources import Source, as_source
from ._sums import Reader

_FIRST_INDUCING = 100


class SparseHamiltonianGP(FieldModel):
    """``HamiltonianGP`` through the values of H at inducing states: linear in the number of states.

    ``log_marginal_likelihood`` is the collapsed variational bound, which never exceeds the exact
    value. It is summed over chunks, so the working memory does not grow with the data.

    :param data: as for ``HamiltonianGP``; or a pair of Dask arrays; or a Dask data frame with the
        columns ``q,p,dq,dp`` or their like. Of Dask data, ``data`` and ``states`` hold a sample.
        Energies, known errors and parameters need a ``FieldData``, which is in memory.
    :param num_inducing: how many inducing states; by default ``fit`` adds them until the bound
        stops improving. It chooses them among the states, by pivoted Cholesky.
    :param inducing_states: [M, D], to place them yourself. Any parameters stand beside them.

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
        energy_variance: ArrayLike | None = None,
    ) -> None:
        source = as_source(data, has_momenta(structure))
        width = len(source.local.names + source.local.parameter_names)
        scales, structure = DataScales.of(source.sample, structure, mean_function)
        placed = inducing_states is not None
        asked = None if num_inducing is None else as_count(num_inducing, "num_inducing")
        if placed and asked:
            raise DataError("pass either num_inducing or inducing_states, not both")
        given = np.empty((0, width))
        if inducing_states is not None:
            given = as_states(inducing_states, "inducing_states", width)
        solver = SparseSolver(scales, source, given, placed, asked)
        super().__init__(
            solver, kernel, mean_function, structure, noise_variance, noise, energy_variance
        )
        check_kernel(self.kernel, inputs_of(source.sample))
        if not placed:
            self._state.solver = replace(solver, inducing=self._first_inducing())

    @property
    def inducing_states(self) -> Array:
        """The states at which H is represented, [M, D]."""
        return self._solver.inducing.copy()

    @property
    def num_inducing(self) -> int:
        """The number in use."""
        return len(self._solver.inducing)

    def update(
        self,
        Z: ArrayLike | FieldData,
        X: ArrayLike | None = None,
        *,
        energies: ArrayLike | None = None,
        field_std: ArrayLike | None = None,
        energy_std: ArrayLike | None = None,
        parameters: ArrayLike | None = None,
    ) -> None:
        """Adds observations as ``HamiltonianGP.update`` does, and keeps the inducing states.

        Only the new ones are passed over, unless there are energies or known errors. Call ``fit``
        if they lie beyond the old ones. If they are refused, the model is unchanged.
        """
        new, engine, old = (
            given_fields(Z, X, (energies, field_std, energy_std, parameters), self.data),
            self._engine(),
            self._solver,
        )
        source, prior = old.source.plus(new), engine.prior()
        scales = DataScales.of(source.sample, self.structure, self.mean_function)[0]
        solver = replace(old, scales=scales, source=source)
        if source.is_plain:
            added = Source.of(new).sums(Reader(InducingBasis(prior, old.inducing)))
            sums = cast(Bound, engine.evidence()).sums + added
            bound = partial(Bound, prior, source, old.inducing, sums)
            engine.state.evidences.get(solver.key(prior), bound)
        self._adopt(solver)

    @property
    def _solver(self) -> SparseSolver:
        return cast(SparseSolver, self._state.solver)

    def _first_inducing(self) -> Array:
        prior, solver = self._engine().prior(), self._solver
        if solver.asked:
            return inducing_states(prior, solver.source, solver.asked)
        candidates = inputs_of(solver.source.sample)
        return choose_inducing(solver.source.levelled(prior), candidates, _FIRST_INDUCING)
