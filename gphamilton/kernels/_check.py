"""Refusing, before any work, kernels that have no derivative, or none that TensorFlow finds."""

from typing import NoReturn

import gpflow
from gpflow import kernels
from gpflow.kernels import Periodic, Product, Sum

from ..data import Array
from ..errors import KernelError
from ._autodiff import check_smooth
from ._blocks import Coordinates
from ._dispatch import BLOCK_RULES, active, register
from ._radial import PROFILES
from ._shared import checked_features, is_shared


def check_kernel(kernel: gpflow.kernels.Kernel, states: Array) -> None:
    unknown_base = isinstance(kernel, Periodic) and not PROFILES.find(type(kernel.base_kernel))
    if unknown_base or BLOCK_RULES.find(type(kernel)) is None:
        check_smooth(kernel, states[:, active(kernel, states.shape[1])])
    elif isinstance(kernel, Sum | Product):
        for part in kernel.kernels:
            check_kernel(part, states)
    elif is_shared(kernel):
        own = states[:: 1 + len(states) // 200, active(kernel, states.shape[1])]
        check_kernel(kernel.base, checked_features(kernel, own))


@register(kernels.Matern12, kernels.Exponential, kernels.White, kernels.Coregion)
def _refuse(kernel: gpflow.kernels.Kernel, x: Coordinates, y: Coordinates) -> NoReturn:
    instead = (
        "the noise on the field is the model's noise_variance"
        if isinstance(kernel, kernels.White)
        else "the roughest kernel that works is Matern32"
    )
    raise KernelError(
        f"{type(kernel).__name__} describes functions that have no derivative, "
        f"but the data are derivatives of H; {instead}"
    )
