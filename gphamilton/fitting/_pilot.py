"""A pilot fit: one to a few of the states, which gives a costly fit its start and its Hessian."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data import Array
from ._objective import Objective
from ._optimize import hessian
from ._plateaus import below_noise_floor
from ._result import FitResult

_DETERMINED = 1.0  # the least curvature of a parameter that the data have a say in
# The roles whose curvature grows with the data.
_PER_STATE = ("noise", "added noise", "process noise", "damping", "")


@dataclass(frozen=True, eq=False)
class Pilot:
    """``objective`` is the loss on ``count`` states, and starts where their fit ended.

    ``results`` holds that fit's, if one was run, and ``built`` the Hessian that it may have left.
    """

    objective: Objective
    count: int
    results: Sequence[FitResult] = ()
    built: Array | None = None

    @property
    def theta(self) -> Array:
        return self.objective.space.base

    @property
    def determines_all(self) -> bool:
        """A parameter left open may have its optimum far away, which is no work for short steps."""
        is_inside = all(result.converged and not result.at_bounds for result in self.results)
        return is_inside and bool(np.all(self._hessian.diagonal() >= _DETERMINED))

    def curvature(self, count: int) -> Array:
        """A guess at the Hessian for ``count`` states."""
        diagonal = self._hessian.diagonal()
        grows = np.isin(self.objective.space.roles, _PER_STATE) & (diagonal >= _DETERMINED)
        return self._hessian + np.diag(diagonal * grows * (count / self.count - 1))

    @cached_property
    def _hessian(self) -> Array:
        if self.built is not None:
            return self.built
        x = below_noise_floor(self.objective, self.objective.space.start)
        return hessian(self.objective, x, np.eye(len(x)))
