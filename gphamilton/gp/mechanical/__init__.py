"""Recorded positions of a rig, with its masses, friction and motors."""

from ._candidates import fit_forms
from ._kernels import SeriesKernel
from ._model import MechanicalGP
from ._parts import RigPredictor, is_modal
from ._solver import MechanicalSolver
from .likelihood import FreeRuns, MechanicalPosterior, disturbances
from .samples import Inputs, gathered, unwrap_counters

__all__ = [
    "FreeRuns",
    "Inputs",
    "MechanicalGP",
    "MechanicalPosterior",
    "MechanicalSolver",
    "RigPredictor",
    "SeriesKernel",
    "disturbances",
    "fit_forms",
    "gathered",
    "is_modal",
    "unwrap_counters",
]
