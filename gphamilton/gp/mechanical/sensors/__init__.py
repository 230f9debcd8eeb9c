"""What a reading holds beside the state, and the random forces that the equation leaves out."""

from ._distortion import BentScale, Distortion, RollingShutter, Skew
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
from ._offsets import SensorTerm, Trend, VelocityOffset

__all__ = [
    "SOURCES",
    "BentScale",
    "CorrelatedError",
    "CorrelatedForce",
    "Distortion",
    "Jitter",
    "Noise",
    "ProportionalForce",
    "RollingShutter",
    "SensorTerm",
    "Skew",
    "SmoothError",
    "Timeline",
    "Trend",
    "VelocityOffset",
    "Wander",
    "WhiteError",
    "WhiteForce",
    "Zero",
]
