"""ArviZ, imported late since that takes a second."""

import importlib
import tempfile
import threading
from types import ModuleType
from unittest import mock

import numpy as np

from ...data import Array
from ...errors import ignoring

_IMPORTING = threading.Lock()  # two threads would undo each other's patch


def load_arviz() -> ModuleType:
    # It announces a version that our cap keeps out.
    with _IMPORTING, ignoring(r"\s*ArviZ is undergoing"):
        try:
            return importlib.import_module("arviz")
        except OSError:
            # It notes the day of that announcement in the user's cache, which may be unwritable.
            with (
                tempfile.TemporaryDirectory() as folder,
                mock.patch("platformdirs.user_cache_dir", return_value=folder),
            ):
                return importlib.import_module("arviz")


def pareto_smoothed(log_weights: Array) -> tuple[Array, float]:
    """Normalised log weights, the largest smoothed; and the Pareto shape k of their tail, which is
    infinite if there is none to fit."""
    with np.errstate(all="ignore"):
        smooth, shape = load_arviz().psislw(log_weights.copy())
    return np.asarray(smooth), float(shape)
