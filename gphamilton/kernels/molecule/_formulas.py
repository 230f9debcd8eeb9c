"""The molecular kernel in TensorFlow operations, for slopes in the states and for export."""

from collections.abc import Iterator

import numpy as np
import tensorflow as tf
from gpflow.kernels import Kernel

from ...data import Array
from ...molecules import (
    OF_ANGLE,
    OF_DIHEDRAL,
)
from .._radial import Matern72
from .._shared import Side


class _Base(Matern72):
    """A Matérn kernel on tensors, in place of parameters of its own."""

    def __init__(self, variance: tf.Tensor, lengthscales: tf.Tensor) -> None:
        Kernel.__init__(self)
        self.variance, self.lengthscales = variance, lengthscales


def functions(kernel: Kernel, x: tf.Tensor, y: tf.Tensor) -> Iterator[tuple[_Base, Side, Side]]:
    """The base and both sides of each function of a ``Molecular``. The symmetries form a group,
    and so it is enough to apply them to one side."""
    found = kernel.fragmentation
    for c, (own, ties) in enumerate(zip(found.sets, found.ties, strict=True)):
        variance = tf.exp(kernel.log_variances[c]) / len(own.orders)
        base = _Base(variance, tf.exp(tf.gather(kernel.log_lengthscales, ties)))
        warping = kernel.centres[ties], tf.gather(kernel.exponents, ties)
        reordered = own.members[:, own.orders].reshape(-1, *own.features.shape)
        yield base, _side(x, own.members, *warping), _side(y, reordered, *warping)


def _side(states: tf.Tensor, members: Array, centres: Array, exponents: tf.Tensor) -> Side:
    """The features of the ``members`` [G, F, 4] in states [·, ·, 3·atoms], as in
    ``molecules/_features.py``. A measure of fewer than four atoms goes back over its last link."""
    atoms, counts = members.copy(), np.sum(members >= 0, axis=-1)
    for place in (2, 3):
        atoms[..., place] = np.where(counts > place, atoms[..., place], atoms[..., place - 2])
    columns = 3 * atoms[..., None] + np.arange(3)
    points = tf.gather(states, columns, axis=2)
    with tf.GradientTape() as tape:
        tape.watch(points)
        links = points[..., 1:, :] - points[..., :-1, :]
        lengths = tf.sqrt(tf.reduce_sum(links**2, axis=-1))
        u, w, x = tf.unstack(links / lengths[..., None], axis=-2)
        uw, wx, ux = (tf.reduce_sum(a * b, axis=-1) for a, b in ((u, w), (w, x), (u, x)))
        bent = tf.where(counts == 3, OF_ANGLE * uw, OF_DIHEDRAL * (ux - uw * wx))
        offsets = tf.where(counts == 2, tf.math.log(lengths[..., 0]), bent) - centres
    powers = -exponents * offsets
    is_small = tf.abs(powers) < 1e-5
    safe = tf.where(is_small, tf.ones_like(powers), powers)
    ratios = tf.where(is_small, 1 + powers / 2 + powers**2 / 6, tf.math.expm1(safe) / safe)
    placing = np.eye(states.shape[-1] // 3)[atoms]
    slopes = tf.einsum("...gfma,gfmn->...gfna", tape.gradient(offsets, points), placing)
    flat = tf.concat(tf.unstack(slopes, axis=-2), axis=-1)
    return offsets * ratios, tf.exp(powers)[..., None] * flat
