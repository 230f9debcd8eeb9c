"""A kernel posterior's moments in TensorFlow operations: for gradients, and for export."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import tensorflow as tf

from ..data import Array
from ..linalg import Bordered, Cholesky
from ..prior import Kind, Prior, Sites, covariance_tensor, thaw


@dataclass(frozen=True, eq=False)
class Expansion:
    """The ``weights`` of kernel sections at a ``basis``, the ``factor`` of its matrix, and for a
    finite basis that of the ``precision`` of its whitened values."""

    prior: Prior
    basis: Sites
    factor: Cholesky | Bordered
    weights: Array
    noise: Array  # of a measured field
    precision: Cholesky | None = None


def moments_formula(
    posterior: Expansion, kind: Kind, Z: tf.Tensor, anchor: Array | None, joint: bool
) -> tuple[tf.Tensor, tf.Tensor]:
    """The mean and the covariance, for any number of states and with no call into Python."""
    form = posterior.prior.form
    theta = tf.constant(posterior.prior.theta)
    basis = posterior.basis
    kind = kind if anchor is None else Kind.CENTRED
    tensor: Any = partial(covariance_tensor, *thaw(form.covariance.template, theta))
    rows = basis.flatten(np.arange(np.prod(basis.shape)).reshape(basis.shape))
    components = kind.components(form.covariance.width)

    def features(states: tf.Tensor) -> tf.Tensor:
        full = tensor(kind, states, basis.kind, tf.constant(basis.states))
        return tf.gather(tf.reshape(full, [-1, components, np.prod(basis.shape)]), rows, axis=-1)

    k, mean = features(Z), form.mean_tensor(theta, kind, Z)
    covariance = tensor(kind, Z, kind, Z if joint else None)
    if anchor is not None:
        origin = tf.constant(anchor)
        k = k - features(origin)
        mean = mean - form.mean_tensor(theta, kind, origin)
        across = tensor(kind, Z, kind, origin)
        covariance += tensor(kind, origin, kind, origin) - across
        covariance -= tf.transpose(across, [2, 3, 0, 1]) if joint else across
    columns = tf.transpose(tf.reshape(k, [-1, basis.size]))
    covariance = covariance if joint else covariance[:, :, 0]
    for sign, factor in ((-1, posterior.factor), (1, posterior.precision)):
        if factor is not None:
            columns = tf.linalg.triangular_solve(factor.lower, columns)
            root = tf.reshape(tf.transpose(columns), [-1, components, basis.size])
            covariance += sign * tf.einsum("nak,mbk->namb" if joint else "nak,nbk->nab", root, root)
    return mean + tf.linalg.matvec(k, posterior.weights), covariance
