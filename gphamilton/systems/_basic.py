"""Textbook systems."""

import numpy as np

from ..data import as_count, as_positive
from ._system import System, unit_mass


def oscillator(d: int = 1, *, frequency: float = 1.0) -> System:
    """H = (|p|² + ω²|q|²)/2 with ``d`` degrees of freedom, on [−1, 1]^D."""
    stiffness = as_positive(frequency, "frequency") ** 2
    return unit_mass(
        "harmonic oscillator",
        as_count(d, "d"),
        lambda q: 0.5 * stiffness * np.sum(q**2, axis=1),
        lambda q: stiffness * q,
    )


def pendulum(*, m: float = 1.0, length: float = 1.0, g: float = 1.0) -> System:
    """H = p²/(2 m length²) + m g length (1 − cos q), on [−3, 3]²."""
    inertia = as_positive(m, "m") * as_positive(length, "length") ** 2
    torque = m * as_positive(g, "g") * length
    return System(
        "pendulum",
        2,
        lambda Z: Z[:, 1] ** 2 / (2 * inertia) + torque * (1 - np.cos(Z[:, 0])),
        lambda Z: np.column_stack([torque * np.sin(Z[:, 0]), Z[:, 1] / inertia]),
        half_width=3.0,
    )
