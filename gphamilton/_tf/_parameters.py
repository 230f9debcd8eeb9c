"""Making GPflow parameters."""

import gpflow
import tensorflow as tf
from numpy.typing import ArrayLike


def positive(values: ArrayLike) -> gpflow.Parameter:
    """A parameter with no lower bound but zero, whatever GPflow's settings say."""
    return gpflow.Parameter(values, transform=gpflow.utilities.positive(0.0), dtype=tf.float64)
