"""Freezing a model: its spec, and the places of its parameters in θ."""

from dataclasses import dataclass

import gpflow
import numpy as np
import tensorflow as tf

from .._support.types import MeanFunction
from ..data import Array
from ..errors import DataError, KernelError
from ..kernels._internal import user_rules
from ..structures import Canonical, Structure
from ._formulas import prior_mean
from ._outside import outside_values
from ._sites import Kind
from ._spec import CovarianceSpec
from ._template import Slots, Template, Variable, thaw


@dataclass(frozen=True)
class PriorSpec:
    """Everything about a prior but the parameter values θ. ``mean`` is None for a zero mean."""

    covariance: CovarianceSpec
    mean: Template | None
    noise: tuple[
        int, ...
    ] = ()  # where the noise variances are in θ: the field's, then the energies'
    process_noise: tuple[int, ...] = ()
    named: tuple[tuple[str, range], ...] = ()  # the places of every parameter
    outside: bytes = b""  # of the mean, as in ``CovarianceSpec``
    has_energies: bool = False

    @property
    def field_noises(self) -> int:
        """How many of the noise variances are the field's."""
        return len(self.noise) - self.has_energies

    def noise_groups(self, columns: Array) -> Array:
        """Which noise variance belongs to each of these columns of the ``measurements``."""
        of_field = np.resize(np.arange(self.field_noises), self.covariance.width)
        return np.append(of_field, self.field_noises)[columns]

    def places(self, name: str) -> list[int]:
        """The places in θ of the parameter with this dotted name; none if there is no such
        parameter."""
        return list(dict(self.named).get(name, ()))

    def mean_tensor(self, theta: tf.Tensor, kind: Kind, Z: tf.Tensor) -> tf.Tensor:
        if self.mean is None:
            return tf.zeros_like(Z[:, : kind.components(self.covariance.width)])
        _, structure = thaw(self.covariance.template, theta)
        return prior_mean(thaw(self.mean, theta), structure, kind, Z, self.covariance.width)


def checked_structure(structure: Structure | None) -> Structure:
    if structure is not None and not isinstance(structure, Structure):
        raise DataError(
            f"structure must be an object such as structures.Canonical(), got {structure!r}"
        )
    return Canonical() if structure is None else structure


def is_zero(mean_function: MeanFunction | None) -> bool:
    return mean_function is None or type(mean_function) is gpflow.functions.Zero


def freeze(
    width: int,
    kernel: gpflow.kernels.Kernel,
    structure: Structure,
    mean_function: MeanFunction | None,
    noise: Variable | None = None,
    process_noise: Variable | None = None,
    *,
    energy_noise: Variable | None = None,
    parameters: tuple[str, ...] = (),
    **others: tf.Module | Variable,
) -> tuple[PriorSpec, Slots]:
    """The spec of a model with these parts, and the places of their parameters in θ."""
    if not isinstance(kernel, gpflow.kernels.Kernel):
        raise KernelError(f"kernel must be a GPflow kernel object, got {kernel!r}")
    checked_structure(structure)
    if mean_function is not None and not callable(mean_function):
        raise DataError(f"mean_function must be callable, got {mean_function!r}")
    structure._check(width)
    slots = Slots(takes_tensors=bool(others))
    parts = (slots.freeze(kernel, "kernel"), slots.freeze(structure, "structure"))
    template, rules = ("tuple", parts), user_rules(kernel)
    inputs = width + len(parameters)
    outside = outside_values(parts[0], slots.size, inputs)
    outside += outside_values(parts[1], slots.size, width)
    covariance = CovarianceSpec(template, slots.size, width, rules, outside, parameters)
    mean = None if is_zero(mean_function) else slots.freeze(mean_function, "mean_function")
    mean_outside = b"" if mean is None else outside_values(mean, slots.size, inputs)

    def places(parameter: Variable | None, name: str) -> tuple[int, ...]:
        if parameter is None:
            return ()
        slots.takes_tensors = True
        slots.freeze(parameter, name)
        return tuple(range(slots.size)[slots.place(parameter)])

    of_noise = places(noise, "likelihood.variance") + places(energy_noise, "energy_variance")
    of_process = places(process_noise, "process_variance")
    for name, other in others.items():
        slots.freeze(other, name)
    named = tuple((slot.name, range(slots.size)[slot.place]) for slot in slots.all)
    has_energies = energy_noise is not None
    return PriorSpec(
        covariance, mean, of_noise, of_process, named, mean_outside, has_energies
    ), slots
