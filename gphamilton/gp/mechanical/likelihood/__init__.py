"""The evidence and the posterior of one form: a list of terms and of sources of noise."""

from ._disturbances import disturbances_along
from ._evidence import CondensedEvidence, FormEvidence, cost
from ._form import Estimate, Form, Piece, RigData, key_of
from ._free_runs import FreeRuns, Paths
from ._linearisation import Linearisation, motor_forces
from ._plant import RigPlant
from ._posterior import MechanicalPosterior
from ._regression import KERNEL_ROOT, PriorRoot, Regression
from ._state_space import StateSpace, noise_entries
from ._windows import (
    Misses,
    Windows,
    best_linear,
    exceed_noise,
    held_out_misses,
    posterior_of,
    run_misses,
)

__all__ = [
    "KERNEL_ROOT",
    "CondensedEvidence",
    "Estimate",
    "Form",
    "FormEvidence",
    "FreeRuns",
    "Linearisation",
    "MechanicalPosterior",
    "Misses",
    "Paths",
    "Piece",
    "PriorRoot",
    "Regression",
    "RigData",
    "RigPlant",
    "StateSpace",
    "Windows",
    "best_linear",
    "cost",
    "disturbances_along",
    "exceed_noise",
    "held_out_misses",
    "key_of",
    "motor_forces",
    "noise_entries",
    "posterior_of",
    "run_misses",
]
