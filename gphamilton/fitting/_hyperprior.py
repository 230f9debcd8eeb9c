"""The priors that a user has put on parameters, as a function of θ."""

import inspect
from typing import Any

import gpflow
import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp

from .._tf import Compiled
from ..data import Array
from ..prior import Slots


class Hyperprior:
    """The log prior density of the trainable parameters in natural units, as GPflow defines it."""

    def __init__(self, slots: Slots) -> None:
        self._terms = [
            (slot.place, slot.shape, as_float64(p.prior), _pretransform(p), p is slot.parameter)
            for slot in slots.all
            if slot.trainable and getattr(p := slot.owner, "prior", None) is not None
        ]
        self._compiled: Compiled | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": None}

    @property
    def places(self) -> list[int]:
        """The entries of θ that have a prior."""
        return [i for place, *_ in self._terms for i in range(place.start, place.stop)]

    def log_density(self, theta: tf.Tensor) -> tf.Tensor:
        total = tf.constant(0.0, tf.float64)
        for place, shape, prior, transform, is_own in self._terms:
            value = tf.reshape(theta[place] if is_own else tf.sqrt(theta[place]), shape)
            if transform is not None:
                total += transform.inverse_log_det_jacobian(value, len(shape))
                value = transform.inverse(value)
            total += tf.reduce_sum(prior.log_prob(value))
        return total

    @classmethod
    def present_log_density(cls, slots: Slots) -> tf.Tensor:
        """The log density at the parameters' present values. With no prior at all, their slow
        transforms are spared."""
        own = cls(slots)
        return own.log_density(slots.tensor()) if own.places else tf.constant(0.0, tf.float64)

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        if not self._terms:
            return 0.0, np.zeros_like(theta)
        if self._compiled is None:
            self._compiled = Compiled(self._with_gradient, theta.shape)
        value, gradient = self._compiled(theta)
        return float(value), gradient

    def _with_gradient(self, theta: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        with tf.GradientTape() as tape:
            tape.watch(theta)
            value = self.log_density(theta)
        return value, tape.gradient(value, theta, unconnected_gradients="zero")


def as_float64(distribution: tfp.distributions.Distribution) -> tfp.distributions.Distribution:
    """The same distribution in float64. From plain floats TensorFlow Probability makes float32."""
    is_composite = isinstance(distribution, tfp.distributions.TransformedDistribution)
    if distribution.dtype == tf.float64 and not is_composite:
        return distribution
    with tf.init_scope():
        return promoted(distribution)


def promoted(value: Any) -> Any:
    """A distribution, a bijector or a number, with float64 throughout."""
    if isinstance(value, tfp.bijectors.Chain):
        return tfp.bijectors.Chain([promoted(part) for part in value.bijectors])
    if isinstance(value, tfp.distributions.Distribution | tfp.bijectors.Bijector):
        accepted = inspect.signature(type(value).__init__).parameters
        given = {name: item for name, item in value.parameters.items() if name in accepted}
        numbers = [name for name in value.parameter_properties() if given.get(name) is not None]
        return type(value)(**given | {name: promoted(given[name]) for name in numbers})
    return tf.cast(value, tf.float64) if tf.is_tensor(value) else tf.constant(value, tf.float64)


def _pretransform(parameter: gpflow.Parameter) -> tfp.bijectors.Bijector | None:
    """The parameter's transform if its prior is on the unconstrained value."""
    on_raw = parameter.prior_on == gpflow.base.PriorOn.UNCONSTRAINED
    return parameter.transform if on_raw else None
