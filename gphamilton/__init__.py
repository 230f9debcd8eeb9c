"""Learn the energy H(q, p) of a physical system from noisy measurements, with error bars.

The public interface is ``__all__`` here and in the modules that it lists. Names are imported on
first use, so that importing the package does not load TensorFlow.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .data import FieldData
from .errors import (
    DataError,
    FactorizationError,
    GPHamiltonError,
    GPHamiltonWarning,
    KernelError,
    ModelFileError,
)

if TYPE_CHECKING:
    from . import kernels, plots, structures, systems
    from .gp._exact import HamiltonianGP
    from .gp._result import FitResult
    from .io._model_file import load, save
    from .io._objects import saveable
    from .io._table import read_table
    from .ridge._estimator import HamiltonianRidge

__version__ = "0.1.0"

__all__ = [
    "DataError",
    "FactorizationError",
    "FieldData",
    "FitResult",
    "GPHamiltonError",
    "GPHamiltonWarning",
    "HamiltonianGP",
    "HamiltonianRidge",
    "KernelError",
    "ModelFileError",
    "kernels",
    "load",
    "plots",
    "read_table",
    "save",
    "saveable",
    "structures",
    "systems",
]

_MODULES = ("kernels", "plots", "structures", "systems")
_HOMES = {
    "FitResult": "gp._result",
    "HamiltonianGP": "gp._exact",
    "HamiltonianRidge": "ridge._estimator",
    "load": "io._model_file",
    "read_table": "io._table",
    "save": "io._model_file",
    "saveable": "io._objects",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
