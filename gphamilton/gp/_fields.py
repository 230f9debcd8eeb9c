"""What the models of measured fields and energies share."""

from abc import abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar, cast

import gpflow
import numpy as np
from numpy.typing import ArrayLike

from .._support.types import MeanFunction
from ..data import Array, FieldData, inputs_of, measurement_names, measurements
from ..errors import DataError
from ..kernels._internal import Typical
from ..prior import NOISE_SHARE, PriorSpec, Slots, freeze, gaussian_noise
from ..structures import Structure
from ._engine import Solver
from ._model import EnergyModel, twin_of
from ._problems import Problem

_Model = TypeVar("_Model", bound="FieldModel")


@dataclass(frozen=True, eq=False)
class FieldSolver(Solver):
    PARAMETERS = ("energy_variance",)

    @cached_property
    def contradictions(self) -> dict[Hashable, list[Problem]]:
        """The last check of the energies against the field, by its ``key``. It takes a fit."""
        return {}

    @property
    @abstractmethod
    def fields(self) -> FieldData:
        """The data that are held in memory."""

    @property
    def states(self) -> Array:
        return self.fields.Z

    @cached_property
    def inputs(self) -> Array:
        return inputs_of(self.fields)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self.fields.parameter_names

    @property
    def measured_field(self) -> Array:
        return measurements(self.fields)

    @property
    def reading_names(self) -> tuple[str, ...]:
        return measurement_names(self.fields)

    @property
    def notes(self) -> tuple[str, ...]:
        return self.fields.notes

    def idle(self, spec: PriorSpec) -> list[int]:
        return [] if self.scales.has_field else list(spec.noise[: spec.field_noises])


class FieldModel(EnergyModel):
    """A model of fields. If the data have energies, ``energy_variance`` is the parameter of their
    noise."""

    energy_variance: gpflow.Parameter | None = None

    def __init__(
        self,
        solver: FieldSolver,
        kernel: gpflow.kernels.Kernel | None,
        mean_function: MeanFunction | None,
        structure: Structure,
        noise_variance: ArrayLike | None,
        noise: str,
        energy_variance: ArrayLike | None,
    ) -> None:
        width = len(solver.fields.names)
        likelihood = gaussian_noise(noise_variance, noise, solver.scales.noise, width)
        super().__init__(solver, kernel, mean_function, structure, likelihood)
        if solver.fields.energies is None and energy_variance is not None:
            raise DataError("energy_variance is given, but the data have no energies")
        if solver.fields.energies is not None:
            self.energy_variance = self._new_energy_variance(solver, energy_variance)

    @property
    def data(self) -> FieldData:
        """The observations, read-only. They unpack as ``Z, X``."""
        return cast(FieldSolver, self._state.solver).fields

    def _new_energy_variance(self, solver: Solver, given: ArrayLike | None) -> gpflow.Parameter:
        """The parameter of the energies' noise. Where the field was declared free of noise, so are
        the energies by default."""
        is_exact = not self._noise().trainable and np.max(self._noise().numpy()) < 1e-100
        value = 0.0 if given is None and is_exact else given
        typical = np.array(NOISE_SHARE * solver.scales.energy_scale)
        return gaussian_noise(value, "shared", lambda _: typical, 1, "energy_variance").variance

    def _adopt(self, solver: FieldSolver) -> None:
        """Takes a solver of more data, unless its evidence cannot be computed."""
        before = self.energy_variance, self._state.solver
        if solver.fields.energies is not None and self.energy_variance is None:
            self.energy_variance = self._new_energy_variance(solver, None)
        self._state.solver = solver
        try:
            self._engine().posterior()
        except BaseException:
            self.energy_variance, self._state.solver = before
            raise

    def _freeze(self) -> tuple[PriorSpec, Slots]:
        return freeze(
            len(self.coordinate_names),
            self.kernel,
            self.structure,
            self.mean_function,
            self._noise(),
            energy_noise=self.energy_variance,
            parameters=self.parameter_names,
        )

    def _typical(self, stretch: float) -> Iterator[Typical]:
        yield from super()._typical(stretch)
        if self.energy_variance is not None:
            yield self._state.solver.scales.typical_energy_noise(self.energy_variance)

    def _member(self: _Model, values: Array) -> _Model:
        self._engine().posterior()
        twin = twin_of(self)
        twin._at = values
        return twin
