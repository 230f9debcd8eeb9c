"""The prior's mean and covariance of values and fields, as differentiable TensorFlow formulas.

cov(H(x), H(y)) = k(x, y)
cov(H(x), X(y)) = ∇₂k(x, y)ᵀ S(y)ᵀ
cov(X(x), X(y)) = S(x) ∇₁₂k(x, y) S(y)ᵀ
"""

from collections.abc import Sequence
from typing import Any

import gpflow
import tensorflow as tf

from .._support.types import MeanFunction
from ..errors import DataError
from ..kernels import blocks
from ..kernels._internal import collect, split_of
from ..structures import Structure, applied, entries_of
from ._sites import Kind

ComponentBlocks = dict[tuple[int, int], tf.Tensor]


def covariance_blocks(
    kernel: gpflow.kernels.Kernel,
    structure: Structure,
    left: Kind,
    X: tf.Tensor,
    right: Kind,
    Y: tf.Tensor | None,
    width: int | None = None,
) -> ComponentBlocks:
    """The non-zero [N, M] blocks, by pair of components. Without ``Y``: [N, 1], each row of ``X``
    with itself. Columns beyond the first ``width`` are parameters, on which S does not act."""
    x = tf.unstack(tf.transpose(X)[:, :, None])
    y = x if Y is None else tf.unstack(tf.transpose(Y)[:, None, :])
    return coordinate_blocks(kernel, structure, left, x, right, y, width)


def coordinate_blocks(
    kernel: gpflow.kernels.Kernel,
    structure: Structure,
    left: Kind,
    x: Sequence[Any],
    right: Kind,
    y: Sequence[Any],
    width: int | None = None,
) -> ComponentBlocks:
    """The same from the coordinates of both sides, as tensors or as expressions."""
    k = blocks(kernel, x, y)
    if Kind.FIELD not in (left, right):
        return {(0, 0): split_of(k)[1] if Kind.CENTRED in (left, right) else k.value}
    if left is right:
        result = k.dxdy
    elif left is Kind.FIELD:
        result = {(i, 0): block for i, block in k.dx.items()}
    else:
        result = {(0, j): block for j, block in k.dy.items()}
    if left is Kind.FIELD:
        result = _premultiply(entries_of(structure, x[:width]), result)
    if right is Kind.FIELD:
        result = _transpose(_premultiply(entries_of(structure, y[:width]), _transpose(result)))
    return result


def covariance_tensor(
    kernel: gpflow.kernels.Kernel,
    structure: Structure,
    left: Kind,
    X: tf.Tensor,
    right: Kind,
    Y: tf.Tensor | None,
    width: int | None = None,
) -> tf.Tensor:
    """``covariance_blocks`` as one tensor [N, components, M, components]."""
    found = covariance_blocks(kernel, structure, left, X, right, Y, width)
    zero = tf.zeros([tf.shape(X)[0], 1 if Y is None else tf.shape(Y)[0]], tf.float64)
    rows, columns = (range(kind.components(width or X.shape[1])) for kind in (left, right))
    grid = [[found.get((a, b), 0.0) + zero for b in columns] for a in rows]
    return tf.transpose(tf.stack(grid), [2, 0, 3, 1])


def prior_mean(
    mean_function: MeanFunction, structure: Structure, kind: Kind, Z: tf.Tensor, width: int
) -> tf.Tensor:
    """m(Z) as [N, 1], or S ∇m(Z) as [N, D]."""
    with tf.GradientTape() as tape:
        tape.watch(Z)
        value = mean_function(Z)
    if not tf.is_tensor(value) or value.dtype != tf.float64:
        got = value.dtype.name if tf.is_tensor(value) else type(value).__name__
        raise DataError(
            "mean_function must be written in TensorFlow operations and return a float64 tensor, "
            f"because the model needs its gradient; it returned {got}"
        )
    if not any(value.shape.is_compatible_with(s) for s in (Z.shape[:1], Z.shape[:1] + 1)):
        raise DataError(
            f"mean_function must return one energy a state, [N] or [N, 1], "
            f"but gave shape {value.shape} for states of shape {Z.shape}"
        )
    if kind is not Kind.FIELD:
        return tf.reshape(value, [-1, 1])
    gradient = tape.gradient(value, Z)
    if gradient is not None:
        return applied(structure, Z[:, :width], tf.convert_to_tensor(gradient)[:, :width])
    if tf.executing_eagerly() and tf.reduce_any(value != value[0]):
        raise DataError("mean_function varies but has no gradient; use TensorFlow operations only")
    return tf.zeros_like(Z[:, :width])


def _premultiply(entries: dict[tuple[int, int], Any], matrix: ComponentBlocks) -> ComponentBlocks:
    return collect(
        ((row, j), block if isinstance(entry, float) and entry == 1 else entry * block)
        for (row, column), entry in entries.items()
        for (i, j), block in matrix.items()
        if i == column
    )


def _transpose(matrix: ComponentBlocks) -> ComponentBlocks:
    return {(j, i): block for (i, j), block in matrix.items()}
