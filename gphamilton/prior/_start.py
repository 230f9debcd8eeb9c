"""Starting values from the scales of the data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import gpflow
import numpy as np
from gpflow.kernels import Kernel

from .._support.types import MeanFunction
from ..data import Array, FieldData, has_field, inputs_of, spread
from ..kernels._internal import Scales, Typical, typical
from ..structures import Structure
from ._freeze import checked_structure, freeze
from ._prior import Prior
from ._sites import Kind
from ._template import Variable

NOISE_SHARE = 0.01  # of the field's mean square: the noise variance that a fit starts from


@dataclass(frozen=True, eq=False)
class DataScales:
    kernel: Scales
    power: Array  # the mean square of each component of the field
    noise_scale: Array  # the noise variance starts as a share of this
    energy_scale: float = 1.0  # and that of the energies as a share of this
    has_field: bool = True
    has_known_errors: tuple[bool, bool] = (False, False)  # of the field, and of the energies

    @classmethod
    def of(
        cls, data: FieldData, structure: Structure | None, mean_function: MeanFunction | None
    ) -> tuple["DataScales", Structure]:
        """The scales of what the mean function leaves unexplained, and the structure to use."""
        (Z, X), inputs, structure = data, inputs_of(data), checked_structure(structure)
        structure._prepare(Z, _power(X))
        parts = gpflow.kernels.Constant(), structure, mean_function
        spec, slots = freeze(Z.shape[1], *parts, parameters=data.parameter_names)
        prior, widths = Prior(spec, slots.values()), spread(inputs)
        variance = 0.0
        if data.energies is not None and np.isfinite(data.energies).any():
            variance = np.nanvar(data.energies - prior.mean(prior.sites(Kind.VALUE, inputs))[:, 0])
        # Each component of the field is a mix of slopes of H; undo the mix in the mean square.
        mix = np.mean(structure.matrix(Z[:: 1 + len(Z) // 200]) ** 2, axis=0)
        if has_field(data):
            power = _power(X - prior.mean(prior.sites(Kind.FIELD, inputs)))
            slope = np.sqrt(_filled(power @ np.linalg.pinv(np.sqrt(mix)).T ** 2))
        else:
            slope = np.sqrt(variance or 1.0) / widths[: len(mix)]
            power = _filled(mix @ slope**2)
        # A parameter is taken to change H as much as a coordinate does.
        change = np.sqrt(np.mean((slope * widths[: len(slope)]) ** 2))
        kernel = Scales.of(inputs, np.append(slope, change / widths[len(slope) :]))
        known = data.field_std is not None, data.energy_std is not None
        energy_scale = float(variance or kernel.variance)
        return cls(kernel, power, power, energy_scale, has_field(data), known), structure

    def noise(self, shared: bool) -> Array:
        return NOISE_SHARE * (self.noise_scale.mean() if shared else self.noise_scale)

    def typical(
        self, kernel: Kernel, structure: Structure, noise: Variable, stretch: float
    ) -> Iterator[Typical]:
        """Plausible parameter values, with lengthscales ``stretch`` times the data's spread."""
        yield from typical(kernel, replace(self.kernel, stretch=stretch))
        for parameter, value in structure._typical(self.power):
            yield Typical(parameter, value, "damping")
        yield Typical(noise, self.noise(np.prod(noise.shape) == 1), self._role(0))

    def typical_energy_noise(self, noise: Variable) -> Typical:
        return Typical(noise, NOISE_SHARE * self.energy_scale, self._role(1))

    def _role(self, which: int) -> str:
        """Beside known errors, no noise at all is a likely outcome."""
        return "added noise" if self.has_known_errors[which] else "noise"

    def default_kernel(self) -> gpflow.kernels.Kernel:
        return gpflow.kernels.SquaredExponential(self.kernel.variance, self.kernel.spread)


def _power(X: Array) -> Array:
    return _filled(np.nansum(X**2, axis=0) / np.maximum(np.isfinite(X).sum(axis=0), 1))


def _filled(squares: Array) -> Array:
    """Zeros, which carry no scale, replaced by the mean of the rest, or by one."""
    positive = squares > 0
    return np.where(positive, squares, squares[positive].mean() if positive.any() else 1.0)
