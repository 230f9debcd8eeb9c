"""Figures. Each function returns a matplotlib ``Figure`` and changes no global setting."""

from ._calibration import calibration
from ._cut import energy_cut
from ._data_fit import data_fit
from ._hyperparameters import hyperparameters
from ._landscape import barriers
from ._map import uncertainty_map
from ._paths import energy_along, fan
from ._portrait import phase_portrait
from ._readouts import backbone, couplings, formula, modes
from ._response import frequency_response
from ._ridge import convergence, cv_scores, potential_comparison
from ._rig import rig, simulation
from ._style import within_width as _within_width  # noqa: F401  (for the report)
from ._surface import likelihood_surface
from ._vibration import mode_shapes, spectrum
from .molecule import atoms

__all__ = [
    "atoms",
    "backbone",
    "barriers",
    "calibration",
    "convergence",
    "couplings",
    "cv_scores",
    "data_fit",
    "energy_along",
    "energy_cut",
    "fan",
    "formula",
    "frequency_response",
    "hyperparameters",
    "likelihood_surface",
    "mode_shapes",
    "modes",
    "phase_portrait",
    "potential_comparison",
    "rig",
    "simulation",
    "spectrum",
    "uncertainty_map",
]
