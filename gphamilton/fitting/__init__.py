"""From a marginal likelihood to its best parameters."""

from ._cache import EvidenceCache
from ._evidence import Evidence, as_operation
from ._fit import STRETCHES, CannotWin, Fit, FitOptions, WarmStart, descend
from ._hyperprior import Hyperprior, as_float64
from ._objective import Objective
from ._optimize import CLOSE, NEGLIGIBLE, Loss, Minimum, hessian, minimize, polish
from ._pilot import Pilot
from ._plateaus import below_noise_floor
from ._result import (
    FitResult,
    FitStatus,
    Outcome,
    not_converged,
    result_of,
    with_notes,
    with_total_effort,
)
from ._rounding import Rounding
from ._space import Space, element_names

__all__ = [
    "CLOSE",
    "NEGLIGIBLE",
    "STRETCHES",
    "CannotWin",
    "Evidence",
    "EvidenceCache",
    "Fit",
    "FitOptions",
    "FitResult",
    "FitStatus",
    "Hyperprior",
    "Loss",
    "Minimum",
    "Objective",
    "Outcome",
    "Pilot",
    "Rounding",
    "Space",
    "WarmStart",
    "as_float64",
    "as_operation",
    "below_noise_floor",
    "descend",
    "element_names",
    "hessian",
    "minimize",
    "not_converged",
    "polish",
    "result_of",
    "with_notes",
    "with_total_effort",
]
