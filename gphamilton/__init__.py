"""Learn the energy H(q, p) of a physical system from noisy measurements, with error bars.

The public interface is ``__all__`` here and in the modules that it lists. Names are imported on
first use, so that importing the package does not load TensorFlow.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._versions import check_versions as _check_versions
from .data import FieldData
from .errors import (
    DataError,
    FactorizationError,
    GPHamiltonError,
    GPHamiltonWarning,
    IntegrationError,
    KernelError,
    ModelFileError,
    TooLargeError,
)

if TYPE_CHECKING:
    from . import kernels, plots, structures, systems
    from .dynamics._draws import sample_hamiltonians
    from .dynamics._rollout import Rollout, forecast, rollout
    from .gp._exact import HamiltonianGP
    from .gp._result import FitResult
    from .gp._sparse import SparseHamiltonianGP
    from .gp._trajectory import TrajectoryGP
    from .io._model_file import load, save
    from .io._objects import saveable
    from .io._table import read_table
    from .ridge import bounds
    from .ridge._estimator import HamiltonianRidge
    from .ridge._rkhs import rkhs_distance, rkhs_norm
    from .ridge._search import HamiltonianRidgeCV
    from .studies._averaged import HyperparameterPosterior
    from .studies._convergence import Convergence, convergence_study
    from .studies._diagnose import Diagnostics, diagnose
    from .studies._laplace import Laplace, laplace
    from .studies._sample import sample_hyperparameters
    from .studies._select import Selection, select_kernel
    from .studies._suggest import suggest_states
    from .studies._surface import likelihood_surface
    from .trajectories import Trajectories

_check_versions()

__version__ = "0.1.0"

__all__ = [
    "Convergence",
    "DataError",
    "Diagnostics",
    "FactorizationError",
    "FieldData",
    "FitResult",
    "GPHamiltonError",
    "GPHamiltonWarning",
    "HamiltonianGP",
    "HamiltonianRidge",
    "HamiltonianRidgeCV",
    "HyperparameterPosterior",
    "IntegrationError",
    "KernelError",
    "Laplace",
    "ModelFileError",
    "Rollout",
    "Selection",
    "SparseHamiltonianGP",
    "TooLargeError",
    "Trajectories",
    "TrajectoryGP",
    "bounds",
    "convergence_study",
    "diagnose",
    "forecast",
    "kernels",
    "laplace",
    "likelihood_surface",
    "load",
    "plots",
    "read_table",
    "rkhs_distance",
    "rkhs_norm",
    "rollout",
    "sample_hamiltonians",
    "sample_hyperparameters",
    "save",
    "saveable",
    "select_kernel",
    "structures",
    "suggest_states",
    "systems",
]

_MODULES = {
    "bounds": "ridge.bounds",
    "kernels": "kernels",
    "plots": "plots",
    "structures": "structures",
    "systems": "systems",
}
_HOMES = {
    "Convergence": "studies._convergence",
    "Diagnostics": "studies._diagnose",
    "FitResult": "gp._result",
    "HamiltonianGP": "gp._exact",
    "HamiltonianRidge": "ridge._estimator",
    "HamiltonianRidgeCV": "ridge._search",
    "HyperparameterPosterior": "studies._averaged",
    "Laplace": "studies._laplace",
    "Rollout": "dynamics._rollout",
    "Selection": "studies._select",
    "SparseHamiltonianGP": "gp._sparse",
    "Trajectories": "trajectories",
    "TrajectoryGP": "gp._trajectory",
    "convergence_study": "studies._convergence",
    "diagnose": "studies._diagnose",
    "forecast": "dynamics._rollout",
    "laplace": "studies._laplace",
    "likelihood_surface": "studies._surface",
    "load": "io._model_file",
    "read_table": "io._table",
    "rkhs_distance": "ridge._rkhs",
    "rkhs_norm": "ridge._rkhs",
    "rollout": "dynamics._rollout",
    "sample_hamiltonians": "dynamics._draws",
    "sample_hyperparameters": "studies._sample",
    "save": "io._model_file",
    "saveable": "io._objects",
    "select_kernel": "studies._select",
    "suggest_states": "studies._suggest",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f".{_MODULES[name]}", __name__)
    if name in _HOMES:
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
