"""Studies of a model: kernel selection, likelihood surfaces, sampling and diagnostics."""

from ._automatic import fit
from ._averaged import HyperparameterPosterior, Setting, draws_of, settings_of
from ._couplings import coupling_strengths, typical_member
from ._diagnose import Diagnostics, diagnose
from ._ensemble import (
    Ensemble,
    Parts,
    RigEnsemble,
    ensemble_of,
    hyperparameters_of,
    parts_of,
    thinned,
    with_uncertain_structure,
)
from ._hyperparameters import FIXED_BY
from ._integration import Sample
from ._laplace import Laplace, laplace
from ._sample import sample_hyperparameters
from ._suggest import suggest_states
from ._surface import likelihood_surface
from .sampling import load_arviz
from .selection import Selection, select_kernel

__all__ = [
    "FIXED_BY",
    "Diagnostics",
    "Ensemble",
    "HyperparameterPosterior",
    "Laplace",
    "Parts",
    "RigEnsemble",
    "Sample",
    "Selection",
    "Setting",
    "coupling_strengths",
    "diagnose",
    "draws_of",
    "ensemble_of",
    "fit",
    "hyperparameters_of",
    "laplace",
    "likelihood_surface",
    "load_arviz",
    "parts_of",
    "sample_hyperparameters",
    "select_kernel",
    "settings_of",
    "suggest_states",
    "thinned",
    "typical_member",
    "with_uncertain_structure",
]
