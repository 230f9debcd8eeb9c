"""Derivative blocks of a user's GPflow kernel, by automatic differentiation of its ``K``."""

from collections.abc import Callable

import gpflow
import numpy as np
import tensorflow as tf

from ..data import Array, spread
from ..errors import KernelError
from ._blocks import Blocks, Coordinates


def autodiff_blocks(kernel: gpflow.kernels.Kernel, x: Coordinates, y: Coordinates) -> Blocks:
    """The states are stacked once per coordinate, and copy i is pushed along coordinate i, so one
    pass through the kernel yields every block."""
    count = len(x)
    X, Y = (tf.stack([tf.reshape(column, [-1]) for column in z], axis=1) for z in (x, y))
    rows, columns = tf.shape(X)[0], tf.shape(Y)[0]
    X, Y = tf.tile(X, [count, 1]), tf.tile(Y, [count, 1])
    along = tf.eye(count, dtype=tf.float64)

    def with_dy(X: tf.Tensor) -> list[tf.Tensor]:
        (value,), (dy,) = push(
            lambda Y: [kernel(X, Y, presliced=True)], Y, tf.repeat(along, columns, 0)
        )
        return [value, dy]

    (value, dy), (dx, dxdy) = push(with_dy, X, tf.repeat(along, rows, 0))

    def block(matrix: tf.Tensor, i: int, j: int) -> tf.Tensor:
        part = matrix[i * rows : (i + 1) * rows, j * columns : (j + 1) * columns]
        return part if y[0].shape[0] == 1 else tf.linalg.diag_part(part)[:, None]

    return Blocks(
        block(value, 0, 0),
        {i: block(dx, i, 0) for i in range(count)},
        {j: block(dy, 0, j) for j in range(count)},
        {(i, j): block(dxdy, i, j) for i in range(count) for j in range(count)},
    )


def push(
    function: Callable[[tf.Tensor], list[tf.Tensor]], x: tf.Tensor, tangent: tf.Tensor
) -> tuple[list[tf.Tensor], list[tf.Tensor]]:
    """The outputs and their derivatives along ``tangent``, as the transpose of a backward pass.

    Nested ``tf.autodiff.ForwardAccumulator``s give the same, but wrong gradients on top of it.
    """
    with tf.GradientTape() as outer:
        with tf.GradientTape() as inner:
            inner.watch(x)
            outputs = function(x)
        seeds = [tf.zeros(tf.shape(output), tf.float64) for output in outputs]
        outer.watch(seeds)
        pulled = inner.gradient(outputs, x, seeds, unconnected_gradients="zero")
        pulled = tf.convert_to_tensor(pulled)
    pushed = outer.gradient(pulled, seeds, tangent, unconnected_gradients="zero")
    return outputs, [tf.convert_to_tensor(part) for part in pushed]


def check_smooth(kernel: gpflow.kernels.Kernel, states: Array) -> None:
    """Refuses a kernel whose automatic derivative at zero distance is not its true one.

    That is so for rough kernels, and for any built on GPflow's Matérn, which clips the distance.
    ``states`` holds the active coordinates only.
    """
    sample = states[:: 1 + len(states) // 8]
    width = spread(states)

    def k(A: Array, B: Array) -> Array:
        return np.diag(kernel(tf.constant(A), tf.constant(B), presliced=True))

    x = list(tf.constant(sample.T[:, :, None]))
    derived = autodiff_blocks(kernel, x, x).dxdy
    for i, unit in enumerate(np.diag(width)):
        slope = np.ravel(derived[i, i]) * width[i] ** 2
        differences = []
        for step in (1e-1, 1e-2, 1e-3, 1e-4):
            A, B = sample + step * unit / 2, sample - step * unit / 2
            differences.append((k(A, A) + k(B, B) - 2 * k(A, B)) / step**2)
        allowed = 0.02 * np.abs([slope, differences[0]]).max() + 1e-11 * np.abs(k(sample, sample))
        if not np.all(np.abs(np.array(differences) - slope).min(axis=0) <= allowed):
            raise KernelError(
                f"{type(kernel).__name__} has no derivative at zero distance that TensorFlow can "
                "find: it is too rough, is not finite, or clips distances as GPflow's Matérn "
                "kernels do. If it is smooth, give its blocks with gphamilton.kernels.register"
            )
