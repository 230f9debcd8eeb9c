"""A kernel and a structure as covariance matrices, at one setting of the parameters."""

from ._compiled import Compiled
from ._covariance import Covariance
from ._formulas import covariance_blocks, covariance_tensor
from ._gram import gram_of
from ._noise import (
    FLOOR,
    FlooredNoise,
    gaussian_noise,
    is_at_floor,
    noise_floor,
    noise_groups,
    noise_only_loss,
)
from ._prior import Prior, PriorForm, checked_structure, freeze
from ._programs import RecordedProgram, can_be_recorded, program
from ._scale import variance_of
from ._sites import Kind, Sites
from ._start import NOISE_SHARE, DataScales
from ._template import Slot, Slots, Variable, attributes, thaw
from ._transforms import constrained, unconstrained

__all__ = [
    "FLOOR",
    "NOISE_SHARE",
    "Compiled",
    "Covariance",
    "DataScales",
    "FlooredNoise",
    "Kind",
    "Prior",
    "PriorForm",
    "RecordedProgram",
    "Sites",
    "Slot",
    "Slots",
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
    "noise_floor",
    "noise_groups",
    "noise_only_loss",
    "program",
    "thaw",
    "unconstrained",
    "variance_of",
]
