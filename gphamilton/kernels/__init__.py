"""Kernels on H, and the covariances of their derivatives.

A GPflow kernel can be passed to a model as it is. Each family registers its derivative blocks
when its module is imported here; any other smooth kernel is differentiated automatically.
"""

from . import _check, _combination, _dot, _periodic  # noqa: F401
from ._blocks import Blocks
from ._dispatch import blocks, register
from ._radial import gaussian
from ._shared import Shared
from ._sobolev import Sobolev
from ._structured import central, mechanical, pairwise, separable
from .molecule import molecular

__all__ = [
    "Blocks",
    "Shared",
    "Sobolev",
    "blocks",
    "central",
    "gaussian",
    "mechanical",
    "molecular",
    "pairwise",
    "register",
    "separable",
]
