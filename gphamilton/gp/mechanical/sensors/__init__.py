"""What a reading holds beside the state, and the random forces that the equation leaves out."""

from ._distortion import BentScale, Distortion, RollingShutter, Skew
from ._excitation import Excitation, Innovation
from ._noise import (
    SOURCES,
    CorrelatedError,
    CorrelatedForce,
    Jitter,
    Noise,
    ProportionalForce,
    SmoothError,
    Timeline,
    Wander,
    WhiteError,
    WhiteForce,
    Zero,
)
from ._offsets import Direct, Offset, SensorTerm, Trend
from ._readout import Phases, Sensitivity, Shapes

__all__ = [
    "SOURCES",
    "BentScale",
    "CorrelatedError",
    "CorrelatedForce",
    "Direct",
    "Distortion",
    "Excitation",
    "Innovation",
    "Jitter",
    "Noise",
    "Offset",
    "Phases",
    "ProportionalForce",
    "RollingShutter",
    "Sensitivity",
    "SensorTerm",
    "Shapes",
    "Skew",
    "SmoothError",
    "Timeline",
    "Trend",
    "Wander",
    "WhiteError",
    "WhiteForce",
    "Zero",
]
