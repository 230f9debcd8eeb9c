"""Kernels on H, and the covariances of their derivatives.

Any supported GPflow kernel can be passed to a model as it is. Each family registers its
derivative blocks when its module is imported here.
"""

from ._blocks import Blocks
from ._dispatch import blocks, register
from ._radial import gaussian

__all__ = ["Blocks", "blocks", "gaussian", "register"]
