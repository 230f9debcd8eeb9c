"""Predictions as TensorFlow operations: they run in ``tf.function`` and have gradients in the
states. Like GPflow's cached posteriors, they have none in the hyperparameters."""

from collections.abc import Callable, Sequence

import tensorflow as tf
from numpy.typing import ArrayLike

from .._tf import call_python
from ..data import Array, as_states
from ..errors import DataError
from ..prior import Kind, Sites
from ._conditional import Conditional

Moments = tuple[tf.Tensor, tf.Tensor]


def predict(
    current: Callable[[], Conditional],
    kind: Kind,
    states: ArrayLike,
    width: int,
    parameters: int,
    anchor: Array | None,
    joint: bool,
    reads: Sequence[tf.Variable],
) -> Moments:
    """``joint`` or ``moments``, with the posterior looked up at run time.

    ``reads`` are the variables that it depends on. The last ``parameters`` of the ``width`` columns
    are those of a family.
    """
    if tf.is_tensor(states) and not tf.executing_eagerly():
        tensor = tf.cast(states, tf.float64)
        if not tensor.shape[-1:].is_compatible_with([width]):
            raise DataError(f"Xnew must have shape [N, {width}], got {tensor.shape}")
        tensor = tf.reshape(tensor, [-1, width])
    else:
        checked = as_states(states, "Xnew", width)
        tensor = (
            tf.reshape(tf.cast(states, tf.float64), checked.shape)
            if tf.is_tensor(states)
            else tf.constant(checked)
        )
    count, components = tensor.shape[0], kind.components(width - parameters)
    fixed = current() if tf.executing_eagerly() else None

    def forward(Z: Array) -> tuple[Array, Array]:
        posterior = fixed or current()
        method = posterior.joint if joint else posterior.moments
        return method(Sites(kind, as_states(Z, "Xnew", width), None, parameters), anchor)

    def backward(Z: Array, *upstream: Array) -> tuple[Array]:
        return (
            (fixed or current()).pull_back(Sites(kind, Z, None, parameters), anchor, *upstream),
        )

    shape = [count, components]
    shapes = [shape, shape + (shape if joint else [components])]
    mean, covariance = call_python(forward, [tf.stop_gradient(tensor)], shapes, reads)

    @tf.custom_gradient
    def operation(Z: tf.Tensor) -> tuple[Moments, Callable[..., tf.Tensor]]:
        return (mean, covariance), lambda *up: call_python(backward, [Z, *up], [Z.shape], reads)[0]

    return operation(tensor)
