"""What a fit is used for, with errors from the posterior: numbers to quote, and linear models."""

from ._backbone import backbone, resting_state
from ._barriers import barriers, barriers_among, stationary_points
from ._formula import Formula, formula, formula_of
from ._linearize import Linearization, linearize
from ._modes import modes
from ._python_control import to_control
from ._response import frequency_response, require_inputs, response_table

__all__ = [
    "Formula",
    "Linearization",
    "backbone",
    "barriers",
    "barriers_among",
    "formula",
    "formula_of",
    "frequency_response",
    "linearize",
    "modes",
    "require_inputs",
    "response_table",
    "resting_state",
    "stationary_points",
    "to_control",
]
