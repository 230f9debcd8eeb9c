"""Kernels for energies of a known mechanical form."""

import itertools
import operator
from collections.abc import Sequence
from functools import reduce

import gpflow
import numpy as np
import tensorflow as tf
from gpflow.kernels import Kernel, Periodic, Polynomial, SquaredExponential
from numpy.typing import ArrayLike

from .._support.types import Angles
from ..data import as_angles, as_coordinate, as_count, as_state, coordinate_names
from ..errors import DataError
from ._central import Central
from ._dot import Masses
from ._pairwise import Pairwise
from ._shared import Shared


def separable(
    d: int, angles: Angles = (), *, base: type = SquaredExponential, parameters: int = 0
) -> Kernel:
    """A kernel for H = V(q) + T(p) with ``d`` degrees of freedom; V has period 2π in the
    ``angles``.

    ``angles`` are names (``"q1"``) or positions. ``base`` is the class of the smooth parts. Each
    part varies smoothly with so many ``parameters``, which a kernel reads after the coordinates.

    Returns a GPflow kernel of the 2d coordinates.

    >>> unfitted = gh.HamiltonianGP((Z, X), gh.kernels.separable(1, angles=["q"]))
    """
    q, p, extra, angles = _coordinates(d, angles, parameters)
    return smooth(q + extra, angles, base) + smooth(p + extra, (), base)


def mechanical(
    d: int,
    angles: Angles = (),
    *,
    constant_mass: bool = False,
    base: type = SquaredExponential,
    parameters: int = 0,
) -> Kernel:
    """A kernel for H = V(q) + pᵀM(q)p; V and M have period 2π in the ``angles``.

    With ``constant_mass``, M does not depend on q. The other arguments are as in ``separable``.

    Returns a GPflow kernel of the 2d coordinates.

    >>> double_pendulum = gh.kernels.mechanical(2, angles=["q1", "q2"])
    """
    q, p, extra, angles = _coordinates(d, angles, parameters)
    kinetic = varying(_quadratic(p), extra if constant_mass else q + extra, angles, base)
    return smooth(q + extra, angles, base) + kinetic


def pairwise(
    d: int,
    angles: Angles = (),
    *,
    pairs: Sequence[Sequence[str | int]] | None = None,
    shared: bool = False,
    on_site: bool = False,
    parameters: int = 0,
) -> Kernel:
    """A kernel for H = Σ V(qᵢ, qⱼ) + pᵀMp, as in a chain or a lattice; each V has period 2π in the
    ``angles``.

    The sum is over ``pairs`` of names or positions, by default over all. The terms share one
    variance and one lengthscale, so the positions should be of like size.

    Returns a GPflow kernel of the 2d coordinates.

    :param shared: one potential V(qᵢ − qⱼ) for all the pairs. It need not be even, so list each
        pair in the same sense, as (1, 2), (2, 3), (3, 1) around a ring. A position that is in no
        pair has a potential of its own. M is then expected to be diagonal, but need not be.
    :param on_site: with ``shared``, adds Σ U(qᵢ), with one U for all the positions.
    :param parameters: as in ``separable``.

    >>> chain = gh.kernels.pairwise(3, pairs=[("q1", "q2"), ("q2", "q3")], shared=True)
    """
    q, p, extra, angles = _coordinates(d, angles, parameters)
    names, found = coordinate_names(2 * d), dict[tuple[int, ...], list[int]]()
    for given in itertools.combinations(q, 2) if pairs is None else pairs:
        pair = list(dict.fromkeys(as_coordinate(item, "a pair", names) for item in given))
        if len(pair) != 2 or max(pair) >= d:
            listed = " and ".join(names[i] for i in sorted(pair))
            raise DataError(f"each pair must name two different positions, got {listed}")
        found.setdefault(tuple(sorted(pair)), pair)
    if on_site and not shared:
        raise DataError("on_site needs shared=True; without it each V(qi, qj) holds such terms")
    if shared:
        return _lattice(list(found.values()), q, extra, angles, on_site) + varying(Masses(p), extra)
    return varying(Pairwise(sorted(found), angles, q), extra) + varying(_quadratic(p), extra)


def central(
    d: int, *, bodies: int = 1, centre: ArrayLike | None = None, parameters: int = 0
) -> Kernel:
    """A kernel for H = V(|q − centre|) + pᵀMp, where V may be singular. The default centre is the
    origin.

    With several ``bodies``, the positions run body by body, as in x₁, y₁, x₂, y₂, and the potential
    is a sum over the distances between them. ``parameters`` is as in ``separable``.

    Returns a GPflow kernel of the 2d coordinates.

    >>> three_planets_in_a_plane = gh.kernels.central(6, bodies=3)
    """
    q, p, extra, _ = _coordinates(d, (), parameters)
    bodies = as_count(bodies, "bodies")
    if d % bodies:
        raise DataError(f"{d} positions cannot be shared evenly among {bodies} bodies")
    potential = Central(bodies, q)
    if centre is not None:
        if bodies > 1:
            raise DataError("a centre is for a single body; several are measured from each other")
        potential.centre.assign(as_state(centre, "centre", d)[0])
    return varying(potential, extra) + varying(_quadratic(p), extra)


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


def varying(
    kernel: Kernel, dims: Sequence[int], angles: Sequence[int] = (), base: type = SquaredExponential
) -> Kernel:
    """The kernel of functions like this one's that also vary smoothly with ``dims``."""
    return kernel * smooth(dims, angles, base, scaled=False) if dims else kernel


def bond(members: tf.Tensor) -> tf.Tensor:
    """The features of a pair of positions: their difference, and any parameters after them."""
    return tf.concat([members[:, :1] - members[:, 1:2], members[:, 2:]], axis=1)


def angle_bond(members: tf.Tensor) -> tf.Tensor:
    """The features of a pair of angles: their difference as a point on a circle."""
    difference = members[:, :1] - members[:, 1:2]
    return tf.concat([tf.sin(difference), tf.cos(difference), members[:, 2:]], axis=1)


def _lattice(
    pairs: list[list[int]], q: list[int], extra: list[int], angles: Sequence[int], on_site: bool
) -> Kernel:
    """One potential for all the pairs, and those of single positions."""
    paired = {i for pair in pairs for i in pair}
    alike = set(q) if on_site else paired
    if not pairs:
        raise DataError("a shared potential needs at least one pair")
    if (is_turning := bool(alike & set(angles))) and not alike <= set(angles):
        raise DataError("positions that share a potential must be all angles, or none")
    base = SquaredExponential(lengthscales=np.ones(1 + is_turning + len(extra)))
    terms = [Shared(base, [pair + extra for pair in pairs], angle_bond if is_turning else bond)]
    if on_site:
        single = smooth(range(1 + len(extra)), [0] if is_turning else [])
        terms.append(Shared(single, [[i, *extra] for i in q]))
    terms += [smooth([i, *extra], angles) for i in q if i not in alike]
    return reduce(operator.add, terms)


def _quadratic(dims: list[int]) -> Kernel:
    kernel = Polynomial(2, variance=np.ones(len(dims)), active_dims=dims)
    kernel.offset = gpflow.Parameter(0.0, trainable=False)
    return kernel


def _coordinates(
    d: int, angles: Angles, parameters: int
) -> tuple[list[int], list[int], list[int], tuple[int, ...]]:
    """The places of the positions, the momenta, the parameters and the angles."""
    d = as_count(d, "d")
    places = list(range(2 * d + as_count(parameters, "parameters", 0)))
    return (
        places[:d],
        places[d : 2 * d],
        places[2 * d :],
        as_angles(angles, coordinate_names(2 * d)),
    )
