"""Recorded positions of a rig, with its masses, friction and motors."""

from ._candidates import fit_recordings
from ._kernels import SeriesKernel
from ._model import MechanicalGP
from ._new_runs import free_runs_on
from ._parts import RigPredictor
from ._solver import MechanicalSolver
from .likelihood import MechanicalPosterior, RigPlant, disturbances_along

__all__ = [
    "MechanicalGP",
    "MechanicalPosterior",
    "MechanicalSolver",
    "RigPlant",
    "RigPredictor",
    "SeriesKernel",
    "disturbances_along",
    "fit_recordings",
    "free_runs_on",
]
