"""The matrix S in ż = S(z) ∇H(z)."""

from collections.abc import Sequence
from typing import Any

import gpflow
import numpy as np
import tensorflow as tf

from .data import Array, as_states
from .errors import DataError

__all__ = ["Canonical", "Structure"]

# The non-zero entries of S by (row, column): numbers, or tensors shaped like a coordinate.
_Entries = dict[tuple[int, int], Any]


class Structure(gpflow.Module):
    """Base of the structures in this module."""

    def matrix(self, Z: Any) -> Array:
        """S at each state, [N, D, D]."""
        states = as_states(Z)
        count, width = states.shape
        self._check(width)
        result = np.zeros((count, width, width))
        for (row, column), entry in self._entries(tf.unstack(states, axis=-1)).items():
            result[:, row, column] = np.asarray(entry)
        return result

    def _entries(self, z: Sequence[tf.Tensor]) -> _Entries:
        raise NotImplementedError

    def _check(self, width: int) -> None:
        """Refuses states of a width that this structure cannot act on."""

    def _apply(self, Z: tf.Tensor, gradient: tf.Tensor) -> tf.Tensor:
        """S(Z) gradient, both [..., D]."""
        slopes = tf.unstack(gradient, axis=-1)
        rows = [tf.zeros_like(slope) for slope in slopes]
        for (row, column), entry in self._entries(tf.unstack(Z, axis=-1)).items():
            rows[row] += entry * slopes[column]
        return tf.stack(rows, axis=-1)


class Canonical(Structure):
    """S = J, Hamilton's equations: dq/dt = ∂H/∂p and dp/dt = −∂H/∂q."""

    def _entries(self, z: Sequence[tf.Tensor]) -> _Entries:
        d = len(z) // 2
        return {(i, d + i): 1.0 for i in range(d)} | {(d + i, i): -1.0 for i in range(d)}

    def _check(self, width: int) -> None:
        if width % 2:
            raise DataError(
                f"states must have an even number of columns (q1..qd, p1..pd), got shape "
                f"[N, {width}]"
            )
