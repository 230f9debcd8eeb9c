"""Noticing when the user's own code reads a Python value that has changed.

A trace keeps the value that it saw. So the spec that traces are kept under holds what such code
gives at fixed parameters and states, and changes along with anything that the code reads.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import tensorflow as tf

from ..structures import Structure, applied
from ._template import Template, thaw

_OURS = ("gpflow.", "gphamilton.")


def outside_values(template: Template, size: int, width: int) -> bytes:
    """For a kernel, a structure or a mean function. Empty if it has no code of the user's."""
    if not _is_foreign(template):
        return b""
    rng = np.random.default_rng(0)
    theta = rng.uniform(0.7, 1.3, size)
    states = rng.uniform(0.1, 1, (3, 2, width)) * np.reshape([0.5, -1.0, 4.0], (3, 1, 1))

    def evaluate(Z: tf.Tensor) -> tf.Tensor:
        part = thaw(template, tf.constant(theta))
        return applied(part, Z, Z[::-1]) if isinstance(part, Structure) else part(Z)

    with tf.init_scope(), np.errstate(all="ignore"):
        try:
            values = np.asarray(evaluate(tf.constant(states.reshape(-1, width))))
            if np.isfinite(values).any():
                return values.tobytes()
        except Exception:  # these states may lie outside its domain; its graph is then the measure
            pass
        return _graph_of(evaluate, width)


def _graph_of(function: Callable[[tf.Tensor], tf.Tensor], width: int) -> bytes:
    """The constants in a new trace. Empty if there can be none, so that none can be stale."""
    try:
        traced = tf.function(function, autograph=False)
        graph = traced.get_concrete_function(tf.TensorSpec([None, width], tf.float64)).graph
    except Exception:
        return b""
    constants = (node for node in graph.as_graph_def().node if node.op == "Const")
    return b"".join(node.attr["value"].SerializeToString(deterministic=True) for node in constants)


@lru_cache(maxsize=256)
def _is_foreign(template: Template) -> bool:
    match template:
        case ("module", cls, items):
            return not cls.__module__.startswith(_OURS) or any(
                _is_foreign(item) for _, item in items
            )
        case ("dict", items):
            return any(_is_foreign(item) for _, item in items)
        case ("list" | "tuple", items):
            return any(map(_is_foreign, items))
        case ("object", held):
            return not str(getattr(held.value, "__module__", "")).startswith(_OURS)
    return False
