"""H given the data, and the ``predict_*`` methods."""

from ._autodiff import Moments
from ._conditional import Conditional
from ._formula import moments_formula
from ._inducing import InducingBasis, choose_inducing
from ._left_out import LeftOut
from ._mixture import MOST_SETTINGS, Mixture, resampled
from ._plant import Plant
from ._posterior import CHUNK_ENTRIES, Posterior, kernel_posterior, member
from ._predictor import Predictor, at_of, checked, mechanics_of, mixture_of, single, traits_of
from ._traits import Mechanics, Traits

__all__ = [
    "CHUNK_ENTRIES",
    "MOST_SETTINGS",
    "Conditional",
    "InducingBasis",
    "LeftOut",
    "Mechanics",
    "Mixture",
    "Moments",
    "Plant",
    "Posterior",
    "Predictor",
    "Traits",
    "at_of",
    "checked",
    "choose_inducing",
    "kernel_posterior",
    "mechanics_of",
    "member",
    "mixture_of",
    "moments_formula",
    "resampled",
    "single",
    "traits_of",
]
