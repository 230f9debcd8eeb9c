"""Which kernels have a rule that can be recorded."""

import gpflow
from gpflow.kernels import Periodic, Product, Sum

from .._elementwise import is_recorded
from . import _central, _combination, _dot, _pairwise, _periodic, _radial
from ._dispatch import BLOCK_RULES

# Their rules use no TensorFlow but through ``_elementwise``.
_MODULES = {m.__name__ for m in (_central, _combination, _dot, _pairwise, _periodic, _radial)}
_PARAMETERS = (
    "variance",
    "lengthscales",
    "alpha",
    "period",
    "offset",
    "power",
    "core",
    "centre",
    "coupling",
)


def can_record(kernel: gpflow.kernels.Kernel) -> bool:
    """Whether a kernel that was thawed with expressions can be recorded. A parameter that is a
    plain number is none."""
    if getattr(BLOCK_RULES.find(type(kernel)), "__module__", "") not in _MODULES:
        return False
    if not all(is_recorded(vars(kernel)[name]) for name in _PARAMETERS if name in vars(kernel)):
        return False
    if isinstance(kernel, Periodic):
        base = kernel.base_kernel
        return _radial.PROFILES.find(type(base)) is not None and can_record(base)
    return not isinstance(kernel, Sum | Product) or all(map(can_record, kernel.kernels))
