"""The features of a molecule: measures of two, three or four atoms, and their warping.

With u, w and x the unit vectors from each atom to the next, the measures are

    a distance r:    log r
    an angle θ:      u·w / 2 = −cos θ / 2
    a dihedral ψ:    (u·x − (u·w)(w·x)) / 4 = −sin θ₁ sin θ₂ cos ψ / 4

All are smooth where atoms line up. The factors make each change about as the logarithm of the
distance between its end atoms does, so that one prior suits them all. A table of *members* has a
row of four atoms for each measure, filled up with −1.
"""

import math

import numpy as np
from scipy.special import exprel

from .._support.jit import jit
from ..data import Array
from ..errors import DataError

OF_ANGLE, OF_DIHEDRAL = 0.5, 0.25


def measures(positions: Array, members: Array) -> tuple[Array, Array]:
    """For positions [N, atoms, 3]: the measures [N, F], and their slopes [N, F, 4, 3]."""
    values, slopes = (
        np.empty((len(positions), len(members))),
        np.zeros((len(positions), *members.shape, 3)),
    )
    for n, own in enumerate(np.array(positions, order="C")):
        measure(own, members, values[n], slopes[n])
    if not np.isfinite(values).all():
        n, i = np.argwhere(~np.isfinite(values))[0]
        atoms = ", ".join(str(atom) for atom in members[i] if atom >= 0)
        raise DataError(f"two of the atoms {atoms} are in the same place")
    return values, slopes


@jit(allocates=False)
def measure(positions: Array, members: Array, values: Array, slopes: Array) -> None:
    """Writes the ``measures`` of one geometry. ``slopes`` must come as zeros."""
    for i in range(len(members)):
        atoms, own = members[i], slopes[i]
        u, first = _direction(positions, atoms[0], atoms[1])
        if atoms[2] < 0:
            values[i] = math.log(first)
            _add_slope(own, 0, u, 1 / first)
            continue
        w, second = _direction(positions, atoms[1], atoms[2])
        uw = _dot(u, w)
        if atoms[3] < 0:
            values[i] = OF_ANGLE * uw
            _add_turn(own, 0, u, w, OF_ANGLE / first)
            _add_turn(own, 1, w, u, OF_ANGLE / second)
            continue
        x, third = _direction(positions, atoms[2], atoms[3])
        wx = _dot(w, x)
        values[i] = OF_DIHEDRAL * (_dot(u, x) - uw * wx)
        _add_turn(own, 0, u, _combined(1.0, x, -wx, w), OF_DIHEDRAL / first)
        _add_turn(own, 1, w, _combined(-wx, u, -uw, x), OF_DIHEDRAL / second)
        _add_turn(own, 2, x, _combined(1.0, u, -uw, w), OF_DIHEDRAL / third)


def warped(offsets: Array, exponents: Array) -> tuple[Array, Array]:
    """φ = (1 − exp(−γ t))/γ for a measure's offset t from its usual value, and its slope in t."""
    powers = -exponents * offsets
    return offsets * exprel(powers), np.exp(powers)


def warped_by_exponent(offsets: Array, exponents: Array) -> tuple[Array, Array]:
    """The slopes in γ of both results of ``warped``."""
    x = -exponents * offsets
    is_small = np.abs(x) < 1e-3
    series = 1 / 2 + x * (1 / 3 + x * (1 / 8 + x / 30))
    of_exprel = np.where(is_small, series, (np.exp(x) - exprel(x)) / np.where(is_small, 1.0, x))
    return -(offsets**2) * of_exprel, -offsets * np.exp(x)


_Vector = tuple[float, float, float]


@jit(inline=True, allocates=False)
def _direction(positions: Array, start: int, end: int) -> tuple[_Vector, float]:
    """The unit vector from one atom to another, and their distance."""
    a, b = positions[start], positions[end]
    link = b[0] - a[0], b[1] - a[1], b[2] - a[2]
    length = math.sqrt(_dot(link, link))
    return _combined(1 / length, link, 0.0, link), length


@jit(inline=True, allocates=False)
def _dot(a: _Vector, b: _Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@jit(inline=True, allocates=False)
def _combined(p: float, a: _Vector, q: float, b: _Vector) -> _Vector:
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@jit(inline=True, allocates=False)
def _add_turn(slopes: Array, link: int, unit: _Vector, by_unit: _Vector, factor: float) -> None:
    """Adds the slope in a unit vector, of which only the part across it counts."""
    _add_slope(slopes, link, _combined(1.0, by_unit, -_dot(by_unit, unit), unit), factor)


@jit(inline=True, allocates=False)
def _add_slope(slopes: Array, link: int, by_link: _Vector, factor: float) -> None:
    for axis in range(3):
        slopes[link, axis] -= factor * by_link[axis]
        slopes[link + 1, axis] += factor * by_link[axis]
