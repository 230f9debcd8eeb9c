"""TensorFlow formulas as plain functions from NumPy arrays to NumPy arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import tensorflow as tf
from tensorflow.core.protobuf import config_pb2

from ..data import Array
from ..errors import KernelError

Shape = Sequence[int | None]


class Compiled:
    """``function`` of float64 tensors with these shapes, traced once; by default for the CPU.

    It runs in a session, in the calling thread. A ``tf.function`` would cost twice as much for a
    small tile, and would queue on TensorFlow's thread pool. A compiled training loss calls us from
    inside that pool, and would wait for ever where the pool has a single thread.
    """

    def __init__(
        self, function: Callable[..., Any], *shapes: Shape, may_use_gpu: bool = False
    ) -> None:
        specs = [tf.TensorSpec(shape, tf.float64) for shape in shapes]
        self._traced = tf.function(function, autograph=False).get_concrete_function(*specs)
        self.outputs = self._traced.structured_outputs
        if any(captured.dtype == tf.resource for captured in self._traced.captured_inputs):
            raise KernelError(
                "a kernel, structure or prior reads a TensorFlow variable that is not one of its "
                "attributes; store it on the object, as a gpflow.Parameter"
            )
        self._captured = [np.asarray(captured) for captured in self._traced.captured_inputs]
        graph = tf.Graph()
        with graph.as_default():
            tf.graph_util.import_graph_def(self._traced.graph.as_graph_def(), name="")
        config = config_pb2.ConfigProto(
            inter_op_parallelism_threads=-1,
            device_count={} if may_use_gpu else {"GPU": 0},
            allow_soft_placement=True,
        )
        self._session = tf.compat.v1.Session(graph=graph, config=config)
        ends = config_pb2.CallableOptions(
            feed=[tensor.name for tensor in self._traced.inputs],
            fetch=[tensor.name for tensor in self._traced.outputs],
        )
        self._run = self._session._make_callable_from_options(ends) if ends.fetch else None

    def __call__(self, *arrays: Array) -> list[Array]:
        """The outputs, in the order of ``tf.nest.flatten(self.outputs)``."""
        return self._run(*arrays, *self._captured) if self._run else []
