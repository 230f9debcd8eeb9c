"""The physical systems of Hu, Ortega and Yin, each on the box that they sample."""

import numpy as np
from scipy.special import spherical_jn

from ..data import Array, as_positive
from ..errors import DataError
from ._system import System, unit_mass


def double_pendulum(*, m: float = 1.0, length: float = 2.5, g: float = 9.8) -> System:
    """Two equal masses on two equal strings, on [−3, 3]⁴. Not separable; q₁ and q₂ are angles.

    Returns a ``System``.

    >>> states, field = gh.systems.double_pendulum().sample(10, seed=0)
    >>> field.shape
    (10, 4)
    """
    inertia = as_positive(m, "m") * as_positive(length, "length") ** 2
    torque = m * as_positive(g, "g") * length

    def kinetic(Z: Array) -> tuple[Array, Array, Array, Array]:
        q1, q2, p1, p2 = Z.T
        sin, cos = np.sin(q1 - q2), np.cos(q1 - q2)
        mass = inertia * (1 + sin**2)
        return (p1**2 + 2 * p2**2 - 2 * p1 * p2 * cos) / (2 * mass), mass, sin, cos

    def energy(Z: Array) -> Array:
        return kinetic(Z)[0] + torque * (4 - 2 * np.cos(Z[:, 0]) - np.cos(Z[:, 1]))

    def gradient(Z: Array) -> Array:
        q1, q2, p1, p2 = Z.T
        T, mass, sin, cos = kinetic(Z)
        coupling = sin * (p1 * p2 - 2 * inertia * T * cos) / mass
        by_q = [2 * torque * np.sin(q1) + coupling, torque * np.sin(q2) - coupling]
        return np.column_stack([*by_q, (p1 - p2 * cos) / mass, (2 * p2 - p1 * cos) / mass])

    return System("double pendulum", 4, energy, gradient, half_width=3.0)


def henon_heiles(*, textbook: bool = False) -> System:
    """H = (|p|² + |q|²)/2 + q₁²q₂ + q₂³/3 on [−1, 1]⁴. With ``textbook`` the last sign is minus.

    Returns a ``System``.

    >>> states, field = gh.systems.henon_heiles().sample(10, seed=0)
    >>> field.shape
    (10, 4)
    """
    sign = -1.0 if textbook else 1.0

    def potential(q: Array) -> Array:
        x, y = q.T
        return (x**2 + y**2) / 2 + x**2 * y + sign * y**3 / 3

    def slope(q: Array) -> Array:
        x, y = q.T
        return np.column_stack([x + 2 * x * y, y + x**2 + sign * y**2])

    return unit_mass("Hénon–Heiles", 2, potential, slope)


def frenkel_kontorova(*, g: float = 1.0) -> System:
    """H = |p|²/2 − cos q₁ − cos q₂ + g (q₂ − q₁)²/2 on [−1, 1]⁴. The paper does not give its g.

    Returns a ``System``.

    >>> states, field = gh.systems.frenkel_kontorova().sample(10, seed=0)
    >>> field.shape
    (10, 4)
    """
    g = as_positive(g, "g", allow_zero=True)
    return unit_mass(
        "Frenkel–Kontorova",
        2,
        lambda q: 0.5 * g * (q[:, 1] - q[:, 0]) ** 2 - np.cos(q).sum(axis=1),
        lambda q: np.sin(q) + g * (q - q[:, ::-1]),
    )


def non_convex() -> System:
    """H = |p|²/2 + sin(2πq₁/3) cos(2πq₂/3) + sin|q| / |q| on [−3, 3]⁴.

    Returns a ``System``.

    >>> states, field = gh.systems.non_convex().sample(10, seed=0)
    >>> field.shape
    (10, 4)
    """
    k = 2 * np.pi / 3

    def potential(q: Array) -> Array:
        return np.sin(k * q[:, 0]) * np.cos(k * q[:, 1]) + spherical_jn(0, np.hypot(*q.T))

    def slope(q: Array) -> Array:
        sin = np.sin(k * q.T)
        cos = np.cos(k * q.T)
        r = np.hypot(*q.T)
        # ∇(sin r / r) = −q j₁(r)/r, and j₁(r)/r = (j₀ + j₂)/3 has no division at the origin.
        bump = (spherical_jn(0, r) + spherical_jn(2, r)) / 3
        return k * np.column_stack([cos[0] * cos[1], -sin[0] * sin[1]]) - bump[:, None] * q

    return unit_mass("non-convex potential", 2, potential, slope, half_width=3.0)


def two_body() -> System:
    """H = |p|²/2 − 1/|q| on [−1, 1]⁴. Singular at q = 0.

    Returns a ``System``.

    >>> states, field = gh.systems.two_body().sample(10, seed=0)
    >>> field.shape
    (10, 4)
    """

    def distance(q: Array) -> Array:
        r = np.hypot(*q.T)
        if not r.all():
            raise DataError(f"the two-body energy is singular at q = 0, in row {r.argmin()}")
        return r

    return unit_mass(
        "two-body problem", 2, lambda q: -1 / distance(q), lambda q: q / distance(q)[:, None] ** 3
    )
