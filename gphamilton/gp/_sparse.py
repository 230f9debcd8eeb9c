"""The sparse model, for data too many for the exact one."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import gpflow
import numpy as np

from ..data import Array, FieldData, as_count, as_field_data, as_states
from ..errors import DataError
from ..kernels._check import check_kernel
from ..structures import Structure
from ._bound import Bound, sums_floor
from ._evidence import Evidence
from ._fit import FitOptions
from ._growth import fit_in_stages, inducing_states
from ._inducing import Basis, choose_inducing
from ._left_out import LeftOut
from ._model import EnergyModel
from ._noise import gaussian_noise, noise_floor, noise_only_loss
from ._posterior import Posterior
from ._prior import Prior
from ._result import FitResult
from ._sources import Source, as_source
from ._start import DataScales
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
        num_inducing: int | None = None,
        inducing_states: Any = None,
    ) -> None:
        source = as_source(data)
        width = len(source.local.names)
        scales, structure = DataScales.of(source.sample, structure, mean_function)
        likelihood = gaussian_noise(noise_variance, noise, scales.noise, width)
        super().__init__(scales, kernel, mean_function, structure, likelihood)
        self._source, self._given = source, inducing_states is not None
        self._count = None if num_inducing is None else as_count(num_inducing, "num_inducing")
        if self._given and self._count:
            raise DataError("pass either num_inducing or inducing_states, not both")
        check_kernel(self.kernel, source.sample.Z)
        self._inducing = (
            as_states(inducing_states, "inducing_states", width) if self._given else self._chosen()
        )

    @property
    def data(self) -> FieldData:
        """The observations, read-only. They unpack as ``Z, X``."""
        return self._source.local

    @property
    def inducing_states(self) -> Array:
        """[M, D]."""
        return self._inducing.copy()

    @property
    def num_inducing(self) -> int:
        """The number in use."""
        return len(self._inducing)

    def update(self, Z: Any, X: Any) -> None:
        """Adds observations, keeping the parameters and the inducing states.

        Only the new ones are passed over. Call ``fit`` if they lie beyond the old ones. If they are
        refused, the model is unchanged.
        """
        new, prior = as_field_data((Z, X), len(self.coordinate_names)), self._prior()
        source = self._source.plus(new)
        sums = self._bound(prior).sums + Source.of(new).sums(Reader(Basis(prior, self._inducing)))
        Bound(prior, source, self._inducing, sums)  # raises if the new data overflow
        self._scales = DataScales.of(source.sample, self.structure, self.mean_function)[0]
        self._source = source
        self._cache.sums = self._key(prior), sums

    def _chosen(self) -> Array:
        if self._count:
            return inducing_states(self._prior(), self._source, self._count)
        return choose_inducing(self._prior(), self._source.sample.Z, _FIRST_INDUCING)

    def _fit(self, options: FitOptions) -> FitResult:
        return self._remember(fit_in_stages(self, self._tune, options))

    def _tune(self, options: FitOptions) -> FitResult:
        """Fits the parameters, with the present data and inducing states."""
        objective, slots = self._objective(), self._freeze()[1]

        def cached(prior: Prior) -> Bound:
            return self._bound(replace(prior, theta=slots.as_stored(prior.theta)))

        if options.curvature is not None:  # passes are costly, so the last also serves the result
            objective = replace(objective, evidence=cached)
        return self._search(objective, options)

    def _bound(self, prior: Prior) -> Bound:
        key = self._key(prior)
        known = self._cache.sums[1] if self._cache.sums[0] == key else None
        bound = Bound(prior, self._source, self._inducing, known)
        self._cache.sums = key, bound.sums
        return bound

    def _evidence(self) -> Callable[[Prior], Evidence]:
        return partial(Bound, source=self._source, inducing=self._inducing)

    def _condition(self, prior: Prior) -> Posterior:
        return self._bound(prior).posterior

    def _leave_one_out(self, prior: Prior) -> LeftOut:
        return self._bound(prior).leave_one_out()

    def _noise_floor(self, prior: Prior) -> Array:
        """From the sample; only where it matters is that checked against all the data."""
        floor = noise_floor(prior, self._source.sample)
        if len(self._source.sample.Z) < self._source.count and np.any(prior.noise < 10 * floor):
            return sums_floor(self._bound(prior).sums)
        return floor

    def _loss(self) -> float:
        return -self._bound(self._prior()).value - float(self.log_prior_density())

    def _noise_only_loss(self) -> float | None:
        is_all = len(self.states) == self._source.count
        return (
            noise_only_loss(self._prior(), self.data)
            if is_all and self.likelihood.variance.trainable
            else None
        )

    def _data_key(self) -> Any:
        return self._source.token, self._inducing.tobytes()

    def _data_description(self) -> str:
        count, held = self._source.count, self.data._description()
        whole = (
            held
            if count == len(self.states)
            else f"{count} states of {', '.join(self.coordinate_names)}"
        )
        return f"{whole}; {self.num_inducing} inducing states"
