"""A parameter's transform, on arrays. GPflow's default is compiled, since eager calls are slow."""

from functools import cache
from typing import TypeAlias

import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp

from .._tf import Compiled
from ..data import Array

Transform: TypeAlias = tfp.bijectors.Bijector | None


def constrained(transform: Transform, raw: Array) -> Array:
    if _is_softplus(transform):
        return _softplus("forward")(raw.ravel())[0].reshape(raw.shape)
    return raw if transform is None else np.asarray(transform.forward(tf.constant(raw)))


def unconstrained(transform: Transform, values: Array) -> Array:
    if _is_softplus(transform):
        return _softplus("inverse")(values.ravel())[0].reshape(values.shape)
    return values if transform is None else np.asarray(transform.inverse(tf.constant(values)))


def _is_softplus(transform: Transform) -> bool:
    if transform is None or type(transform) is not tfp.bijectors.Softplus:
        return False
    return transform.low is None and transform.hinge_softness is None


@cache
def _softplus(direction: str) -> Compiled:
    return Compiled(lambda x: getattr(tfp.bijectors.Softplus(), direction)(x), [None])
