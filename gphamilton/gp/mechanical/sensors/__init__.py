"""What a reading holds beside the state, and the random forces that the equation leaves out."""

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
    "CorrelatedError",
    "CorrelatedForce",
    "Jitter",
    "Noise",
    "ProportionalForce",
    "SensorTerm",
    "SmoothError",
    "Timeline",
    "Trend",
    "VelocityOffset",
    "Wander",
    "WhiteError",
    "WhiteForce",
    "Zero",
]
