"""Checking, before any work, the kernels whose derivatives are left to TensorFlow."""

import gpflow
from gpflow.kernels import Periodic, Product, Sum

from ..data import Array
from ._autodiff import check_smooth
from ._dispatch import BLOCK_RULES, active
from ._radial import PROFILES


def check_kernel(kernel: gpflow.kernels.Kernel, states: Array) -> None:
    unknown_base = isinstance(kernel, Periodic) and not PROFILES.find(type(kernel.base_kernel))
    if unknown_base or BLOCK_RULES.find(type(kernel)) is None:
        check_smooth(kernel, states[:, active(kernel, states.shape[1])])
    elif isinstance(kernel, Sum | Product):
        for part in kernel.kernels:
            check_kernel(part, states)
