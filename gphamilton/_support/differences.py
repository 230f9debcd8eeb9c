"""Derivatives by central differences."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray


def jacobians(
    function: Callable[[NDArray[Any]], NDArray[Any]], states: NDArray[Any], step: float
) -> NDArray[Any]:
    """The Jacobians [N, outputs, D] of a function of ``states`` [N, D]. Each call of it gets the
    same N rows, so it may pair them with other data."""
    nudges = step * np.eye(states.shape[1])
    changes = [function(states + nudge) - function(states - nudge) for nudge in nudges]
    return np.stack(changes, axis=2) / (2 * step)
