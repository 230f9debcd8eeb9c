"""The log marginal likelihood at one setting of the parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import tensorflow as tf

from .._tf import call_python
from ..data import Array
from ..errors import FactorizationError
from ..posterior import Conditional, LeftOut


class Evidence(ABC):
    """``value`` is log p(data | θ). The rest is computed only if it is asked for."""

    value: float

    @abstractmethod
    def gradient(self) -> Array:
        """The gradient of ``value``, in θ."""

    @abstractmethod
    def posterior(self) -> Conditional: ...

    @abstractmethod
    def leave_one_out(self) -> LeftOut: ...

    @property
    def nbytes(self) -> int:
        """The memory that it holds, where that can be large."""
        return 0


def as_operation(evaluate: Callable[[Array], Evidence], theta: tf.Tensor) -> tf.Tensor:
    """``evaluate`` as one differentiable TensorFlow operation.

    A failed factorisation raises when run eagerly. In a compiled function it gives −∞, which
    samplers reject and line searches back away from.
    """

    def both(values: Array) -> tuple[Any, Array]:
        try:
            evidence = evaluate(values)
            return np.float64(evidence.value), evidence.gradient()
        except FactorizationError:
            return np.float64(-np.inf), np.zeros_like(values)

    @tf.custom_gradient
    def operation(theta: tf.Tensor) -> tuple[tf.Tensor, Callable[[tf.Tensor], tf.Tensor]]:
        if tf.executing_eagerly():
            evidence = evaluate(theta.numpy())
            value = tf.constant(evidence.value, tf.float64)
            gradient = evidence.gradient
        else:
            value, slope = call_python(both, [theta], [[], theta.shape])
            gradient = partial(tf.identity, slope)
        return value, lambda upstream: upstream * _first_order_only(theta, gradient)

    return operation(theta)


def _first_order_only(theta: tf.Tensor, gradient: Callable[[], Any]) -> tf.Tensor:
    """The gradient; differentiating it again is an error, where it would silently give zero."""
    advice = 'second derivatives of the likelihood need backend="tensorflow"'
    return gradient() + 0.0 * tf.raw_ops.PreventGradient(input=theta, message=advice)
