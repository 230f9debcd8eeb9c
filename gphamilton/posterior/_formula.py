"""A kernel posterior's moments in TensorFlow operations: for gradients, and for export."""

from dataclasses import dataclass

import tensorflow as tf

from ..data import Array
from ..linalg import Bordered, Cholesky
from ..prior import Kind, Prior, PriorTensors, Rows


@dataclass(frozen=True, eq=False)
class Expansion:
    """The ``weights`` of kernel sections at a ``basis``, the ``factor`` of its matrix, and for a
    finite basis that of the ``precision`` of its whitened values."""

    prior: Prior
    basis: Rows
    factor: Cholesky | Bordered
    weights: Array
    noise: Array  # of a measured field
    precision: Cholesky | None = None


def moments_formula(
    posterior: Expansion, kind: Kind, Z: tf.Tensor, anchor: Array | None, joint: bool
) -> tuple[tf.Tensor, tf.Tensor]:
    """The mean and the covariance, for any number of states and with no call into Python."""
    own, basis = posterior.prior, posterior.basis
    prior = PriorTensors(own.spec, tf.constant(own.theta), own.level, own.at)
    kind, tensor = kind if anchor is None else Kind.CENTRED, prior.covariance
    components = kind.components(own.spec.covariance.width)
    k, mean = prior.with_basis(kind, Z, basis), prior.mean(kind, Z)
    covariance = tensor(kind, Z, kind, Z if joint else None)
    if anchor is not None:
        origin = tf.constant(anchor)
        k = k - prior.with_basis(kind, origin, basis)
        mean = mean - prior.mean(kind, origin)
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
