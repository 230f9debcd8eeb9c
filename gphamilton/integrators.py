"""The two-stage Gauss–Legendre method, in TensorFlow operations.

It has order 4, is symplectic for any H, separable or not, and keeps quadratic invariants such as
the rigid body's Casimir. It needs nothing but the field, so it serves every structure.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

__all__: list[str] = []

Field = Callable[[tf.Tensor], tf.Tensor]  # [stages, paths, D] to the same

TABLEAU = 0.25 + np.sqrt(3) / 6 * np.array([[0.0, -1.0], [1.0, 0.0]])
MOST_ITERATIONS = 60
EXACT, ACCEPTABLE = 1e-15, 1e-7  # changes of the stages, in units of the coordinates' scale


def gauss_step(
    field: Field, z: tf.Tensor, h: tf.Tensor, scale: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """One step from states ``z`` [paths, D], and whether its implicit equations were solved.

    The iteration runs until it gains nothing, since stopping at a tolerance makes the energy drift.
    """

    def iterate(
        count: tf.Tensor, slopes: tf.Tensor, change: tf.Tensor, _: tf.Tensor
    ) -> tuple[Any, ...]:
        stages = [z + h * (a * slopes[0] + b * slopes[1]) for a, b in TABLEAU]
        new = field(tf.stack(stages))
        size = tf.abs(h * (new - slopes)) / (scale + 1e-6 * tf.abs(z))
        return count + 1, new, tf.reduce_max(tf.where(tf.math.is_nan(size), large, size)), change

    def improving(
        count: tf.Tensor, _: tf.Tensor, change: tf.Tensor, before: tf.Tensor
    ) -> tf.Tensor:
        stalled = (change >= before) & (change < ACCEPTABLE)
        return (count < MOST_ITERATIONS) & (change > EXACT) & ~stalled

    large = tf.constant(np.inf, tf.float64)
    start = 0, tf.zeros([2, *z.shape], tf.float64), large, large
    _, slopes, change, _ = tf.while_loop(improving, iterate, start)
    return z + h * (slopes[0] + slopes[1]) / 2, change < ACCEPTABLE


def integrate(
    field: Callable[[tf.Tensor, tf.Tensor], tf.Tensor],
    z: tf.Tensor,
    steps: tf.Tensor,
    counts: tf.Tensor,
    parameters: tf.Tensor,
    kicks: tf.Tensor,
    scale: tf.Tensor,
) -> tuple[tf.Tensor, tf.Tensor]:
    """Takes ``counts[k]`` steps of length ``steps[k]`` and then adds ``kicks[k]``, for each k.
    The field is also given ``parameters[k]``, which has a row for each stage.

    Returns the states after each k, and whether all steps up to there converged.
    """

    def interval(carried: tuple[tf.Tensor, tf.Tensor], plan: tuple[Any, ...]) -> tuple[Any, Any]:
        h, count, own, kick = plan
        _, end, converged = tf.while_loop(
            lambda i, _, converged: (i < count) & converged,
            lambda i, state, _: (i + 1, *gauss_step(lambda Z: field(Z, own), state, h, scale)),
            (0, *carried),
        )
        return end + kick, converged

    return tf.scan(interval, (steps, counts, parameters, kicks), (z, tf.constant(True)))
