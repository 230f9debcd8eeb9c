"""A start for a costly exact fit, from a fit to a quarter of the states at 1/64 of the cost."""

import numpy as np

from ..data import Array
from ..errors import FactorizationError
from ..optimize import hessian
from ._fit import Fit, HeadStart
from ._space import Space

FEWEST_ROWS = 1200  # observed numbers; below that, a whole search takes about a second
SHARE = 4
_DETERMINED = 1.0  # the least curvature of a parameter that the data have a say in
_PER_STATE = ("noise", "damping", "")  # the roles whose curvature grows with the data


def head_start(rehearsal: Fit, starts: list[Array]) -> HeadStart | None:
    """Runs the fit to the few states; None unless they determine every parameter.

    One that they leave open may have its optimum far away, which is no work for short steps.
    """
    objective = rehearsal.objective
    try:
        minimum = rehearsal.run(starts)
    except FactorizationError:
        return None
    result = rehearsal.report(minimum, minimum.loss)
    if not result.converged or result.at_bounds:
        return None
    curvature = hessian(objective, minimum.x, np.eye(len(minimum.x)))
    if np.any(curvature.diagonal() < _DETERMINED):
        return None
    return HeadStart(minimum.x, grown(curvature, objective.space, SHARE))


def grown(curvature: Array, space: Space, factor: float) -> Array:
    """A guess at the Hessian for ``factor`` times as many states."""
    grows = np.isin(space.roles, _PER_STATE) & (curvature.diagonal() >= _DETERMINED)
    return curvature + np.diag(curvature.diagonal() * grows * (factor - 1))
