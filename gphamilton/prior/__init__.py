"""A kernel and a structure as covariance matrices, at one setting of the parameters."""

from ._covariance import Covariance
from ._formulas import covariance_blocks, covariance_tensor
from ._freeze import PriorSpec, checked_structure, freeze, is_zero
from ._gram import gram_of
from ._measured import Level, Measured, split_level
from ._noise import (
    FlooredNoise,
    gaussian_noise,
    is_at_floor,
    least_known,
    noise_floor,
    noise_only_loss,
)
from ._prior import FLOOR, Prior
from ._programs import RecordedProgram, can_be_recorded, program
from ._scale import variance_of
from ._sites import Basis, Kind, Rows, Sites
from ._start import NOISE_SHARE, DataScales
from ._template import Slot, Slots, Variable, attributes, thaw
from ._tensors import PriorTensors, kept
from ._transforms import constrained, unconstrained
from .dense import Surface

__all__ = [
    "FLOOR",
    "NOISE_SHARE",
    "Basis",
    "Covariance",
    "DataScales",
    "FlooredNoise",
    "Kind",
    "Level",
    "Measured",
    "Prior",
    "PriorSpec",
    "PriorTensors",
    "RecordedProgram",
    "Rows",
    "Sites",
    "Slot",
    "Slots",
    "Surface",
    "Variable",
    "attributes",
    "can_be_recorded",
    "checked_structure",
    "constrained",
    "covariance_blocks",
    "covariance_tensor",
    "freeze",
    "gaussian_noise",
    "gram_of",
    "is_at_floor",
    "is_zero",
    "kept",
    "least_known",
    "noise_floor",
    "noise_only_loss",
    "program",
    "split_level",
    "thaw",
    "unconstrained",
    "variance_of",
]
