"""Recordings as the model takes them: chains of samples and their inputs, in units of order one."""

from ._cleaning import Cleaning, cleaned, unwrap_counters
from ._cut import Cut, Reason
from ._derivatives import Derivatives, faulty_velocities
from ._frame import Frame
from ._inputs import HOLDS, Curve, Inputs, input_centres, input_scales, unchanged
from ._linear import LinearRig
from ._modes import LinearModes
from ._samples import Samples, gathered
from ._screening import cuts_of, piled_up

__all__ = [
    "HOLDS",
    "Cleaning",
    "Curve",
    "Cut",
    "Derivatives",
    "Frame",
    "Inputs",
    "LinearModes",
    "LinearRig",
    "Reason",
    "Samples",
    "cleaned",
    "cuts_of",
    "faulty_velocities",
    "gathered",
    "input_centres",
    "input_scales",
    "piled_up",
    "unchanged",
    "unwrap_counters",
]
