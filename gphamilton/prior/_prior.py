"""The prior over H and the noise, frozen at one setting of the parameters."""

from dataclasses import dataclass

import gpflow
import numpy as np
import tensorflow as tf

from .._types import MeanFunction
from ..data import Array
from ..errors import DataError, KernelError
from ..kernels._internal import user_rules
from ..structures import Canonical, Structure
from ._covariance import Covariance
from ._formulas import prior_mean
from ._outside import outside_values
from ._programs import CovarianceForm
from ._sites import Kind, Sites
from ._template import Slots, Template, Variable, thaw


@dataclass(frozen=True)
class PriorForm:
    """Everything about a prior but the parameter values θ. ``mean`` is None for a zero mean."""

    covariance: CovarianceForm
    mean: Template | None
    noise: tuple[int, ...] = ()  # where the noise variances are in θ
    process_noise: tuple[int, ...] = ()
    named: tuple[tuple[str, range], ...] = ()  # the places of every parameter
    outside: bytes = b""  # of the mean, as in ``CovarianceForm``

    def places(self, name: str) -> list[int]:
        """Those of the parameter with this dotted name; none if there is no such parameter."""
        return list(dict(self.named).get(name, ()))

    def mean_tensor(self, theta: tf.Tensor, kind: Kind, Z: tf.Tensor) -> tf.Tensor:
        if self.mean is None:
            return tf.zeros_like(Z[:, : kind.components(self.covariance.width)])
        _, structure = thaw(self.covariance.template, theta)
        return prior_mean(thaw(self.mean, theta), structure, kind, Z)


def checked_structure(structure: Structure | None) -> Structure:
    if structure is not None and not isinstance(structure, Structure):
        raise DataError(
            f"structure must be an object such as structures.Canonical(), got {structure!r}"
        )
    return Canonical() if structure is None else structure


def freeze(
    width: int,
    kernel: gpflow.kernels.Kernel,
    structure: Structure,
    mean_function: MeanFunction | None,
    noise: Variable | None = None,
    process_noise: Variable | None = None,
    **others: tf.Module | Variable,
) -> tuple[PriorForm, Slots]:
    """The form of a model with these parts, and the places of their parameters in θ."""
    if not isinstance(kernel, gpflow.kernels.Kernel):
        raise KernelError(f"kernel must be a GPflow kernel object, got {kernel!r}")
    checked_structure(structure)
    if mean_function is not None and not callable(mean_function):
        raise DataError(f"mean_function must be callable, got {mean_function!r}")
    structure._check(width)
    slots = Slots(takes_tensors=bool(others))
    parts = (slots.freeze(kernel, "kernel"), slots.freeze(structure, "structure"))
    template, rules = ("tuple", parts), user_rules(kernel)
    outside = outside_values(parts[0], slots.size, width) + outside_values(
        parts[1], slots.size, width
    )
    covariance = CovarianceForm(template, slots.size, width, rules, outside)
    zero = mean_function is None or type(mean_function) is gpflow.functions.Zero
    mean = None if zero else slots.freeze(mean_function, "mean_function")
    mean_outside = b"" if mean is None else outside_values(mean, slots.size, width)

    def places(parameter: Variable | None, name: str) -> tuple[int, ...]:
        if parameter is None:
            return ()
        slots.takes_tensors = True
        slots.freeze(parameter, name)
        return tuple(range(slots.size)[slots.place(parameter)])

    noises = places(noise, "likelihood.variance"), places(process_noise, "process_variance")
    for name, other in others.items():
        slots.freeze(other, name)
    named = tuple((slot.name, range(slots.size)[slot.place]) for slot in slots.all)
    return PriorForm(covariance, mean, noises[0], noises[1], named, mean_outside), slots


@dataclass(frozen=True, eq=False)
class Prior:
    form: PriorForm
    theta: Array

    @property
    def covariance(self) -> Covariance:
        return Covariance(self.form.covariance, self.theta[: self.form.covariance.size])

    @property
    def noise(self) -> Array:
        """The noise variance that the parameters ask for: one entry, or one per component."""
        return self.theta[list(self.form.noise)]

    @property
    def process_noise(self) -> Array:
        """The variance that the state gains per unit of time; empty if the model has none."""
        return self.theta[list(self.form.process_noise)]

    def mean(self, sites: Sites) -> Array:
        """The prior mean at the sites, [N, components]."""
        if self.form.mean is None:
            return np.zeros(sites.shape)
        states = tf.constant(sites.states)
        mean = self.form.mean_tensor(tf.constant(self.theta), sites.kind, states).numpy()
        if not np.isfinite(mean).all():
            state = sites.states[np.argmin(np.isfinite(mean).all(axis=1))]
            raise DataError(f"mean_function or its gradient is not finite at the state {state}")
        return mean

    def mean_gradient(self, sites: Sites, weights: Array) -> Array:
        """The gradient in θ of the sum of weights × mean."""
        if self.form.mean is None:
            return np.zeros_like(self.theta)
        theta = tf.constant(self.theta)
        with tf.GradientTape() as tape:
            tape.watch(theta)
            mean = self.form.mean_tensor(theta, sites.kind, tf.constant(sites.states))
        gradient = tape.gradient(mean, theta, tf.constant(weights), unconnected_gradients="zero")
        return gradient.numpy()
