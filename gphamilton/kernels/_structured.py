"""Kernels for energies of a known mechanical form."""

import itertools
import operator
from collections.abc import Sequence
from functools import reduce

import gpflow
import numpy as np
from gpflow.kernels import Kernel, Periodic, Polynomial, SquaredExponential
from numpy.typing import ArrayLike

from .._types import Angles
from ..data import as_angles, as_coordinate, as_count, as_state, coordinate_names
from ..errors import DataError
from ._central import Central
from ._pairwise import Pairwise


def separable(d: int, angles: Angles = (), *, base: type = SquaredExponential) -> Kernel:
    """For H = V(q) + T(p) with ``d`` degrees of freedom; V has period 2π in the ``angles``.

    ``angles`` are names (``"q1"``) or positions. ``base`` is the class of the smooth parts.

    Returns a GPflow kernel of the 2d coordinates.

    >>> unfitted = gh.HamiltonianGP((Z, X), gh.kernels.separable(1, angles=["q"]))
    """
    q, p, angles = _coordinates(d, angles)
    return smooth(q, angles, base) + smooth(p, (), base)


def mechanical(
    d: int, angles: Angles = (), *, constant_mass: bool = False, base: type = SquaredExponential
) -> Kernel:
    """For H = V(q) + pᵀM(q)p; V and M have period 2π in the ``angles``.

    With ``constant_mass``, M does not depend on q. The other arguments are as in ``separable``.

    Returns a GPflow kernel of the 2d coordinates.

    >>> double_pendulum = gh.kernels.mechanical(2, angles=["q1", "q2"])
    """
    q, p, angles = _coordinates(d, angles)
    kinetic = _quadratic(p)
    if not constant_mass:
        kinetic *= smooth(q, angles, base, scaled=False)
    return smooth(q, angles, base) + kinetic


def pairwise(
    d: int, angles: Angles = (), *, pairs: Sequence[Sequence[str | int]] | None = None
) -> Kernel:
    """For H = Σ V(qᵢ, qⱼ) + pᵀMp, as in a chain or a lattice; each V has period 2π in the
    ``angles``.

    The sum is over ``pairs`` of names or positions, by default over all. The terms share one
    variance and one lengthscale, so the positions should be of like size.

    Returns a GPflow kernel of the 2d coordinates.

    >>> chain = gh.kernels.pairwise(3, pairs=[("q1", "q2"), ("q2", "q3")])
    """
    q, p, angles = _coordinates(d, angles)
    given = itertools.combinations(q, 2) if pairs is None else pairs
    names = coordinate_names(2 * d)
    found = sorted(
        {tuple(sorted({as_coordinate(item, "a pair", names) for item in pair})) for pair in given}
    )
    if wrong := [pair for pair in found if len(pair) != 2 or pair[1] >= d]:
        listed = " and ".join(names[i] for i in wrong[0])
        raise DataError(f"each pair must name two different positions, got {listed}")
    return Pairwise(found, angles, q) + _quadratic(p)


def central(d: int, *, bodies: int = 1, centre: ArrayLike | None = None) -> Kernel:
    """For H = V(|q − centre|) + pᵀMp, where V may be singular. The default centre is the origin.

    With several ``bodies``, the positions run body by body, as in x₁, y₁, x₂, y₂, and the potential
    is a sum over the distances between them.

    Returns a GPflow kernel of the 2d coordinates.

    >>> three_planets_in_a_plane = gh.kernels.central(6, bodies=3)
    """
    q, p, _ = _coordinates(d, ())
    bodies = as_count(bodies, "bodies")
    if d % bodies:
        raise DataError(f"{d} positions cannot be shared evenly among {bodies} bodies")
    potential = Central(bodies, q)
    if centre is not None:
        if bodies > 1:
            raise DataError("a centre is for a single body; several are measured from each other")
        potential.centre.assign(as_state(centre, "centre", d)[0])
    return potential + _quadratic(p)


def smooth(
    dims: Sequence[int], angles: Sequence[int], base: type = SquaredExponential, scaled: bool = True
) -> Kernel:
    """A kernel on ``dims`` with a lengthscale each, and one trainable variance if ``scaled``."""
    turning = [i for i in dims if i in angles]
    # GPflow's periodic Matérn is differentiable in one coordinate only.
    groups = [[i] for i in turning] if hasattr(base, "K_r") else [turning]
    factors: list[Kernel] = []
    for group in filter(None, [*groups, [i for i in dims if i not in angles]]):
        factor = base(lengthscales=np.ones(len(group)), active_dims=group)
        gpflow.set_trainable(factor.variance, scaled and not factors)
        if group[0] in angles:
            factor = Periodic(factor, period=2 * np.pi)
            gpflow.set_trainable(factor.period, False)
        factors.append(factor)
    return reduce(operator.mul, factors)


def _quadratic(dims: list[int]) -> Kernel:
    kernel = Polynomial(2, variance=np.ones(len(dims)), active_dims=dims)
    kernel.offset = gpflow.Parameter(0.0, trainable=False)
    return kernel


def _coordinates(d: int, angles: Angles) -> tuple[list[int], list[int], tuple[int, ...]]:
    d = as_count(d, "d")
    return list(range(d)), list(range(d, 2 * d)), as_angles(angles, coordinate_names(2 * d))
