"""Paths of the learned system, and posterior draws of its energy."""

from ._calculator import GPHamilton, to_ase
from ._draws import sample_hamiltonians
from ._energies import SampledHamiltonian, mean_field
from ._force_field import ForceField
from ._forecast import forecast
from ._free_run import trajectory_free_run
from ._rig import friction_root, rig_draws, rig_plant, rig_view
from ._rollout import Rollout, central_band, rollout
from ._simulate import Simulation, simulate

__all__ = [
    "ForceField",
    "GPHamilton",
    "Rollout",
    "SampledHamiltonian",
    "Simulation",
    "central_band",
    "forecast",
    "friction_root",
    "mean_field",
    "rig_draws",
    "rig_plant",
    "rig_view",
    "rollout",
    "sample_hamiltonians",
    "simulate",
    "to_ase",
    "trajectory_free_run",
]
