"""Textbook systems."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data import as_array, as_count, as_positive
from ..errors import DataError
from ._system import System, unit_mass


def oscillator(d: int = 1, *, frequency: float = 1.0) -> System:
    """H = (|p|² + ω²|q|²)/2 with ``d`` degrees of freedom, on [−1, 1]^D.

    Returns a ``System``.

    >>> states, field = gh.systems.oscillator().sample(10, seed=0)
    >>> field.shape
    (10, 2)
    """
    stiffness = as_positive(frequency, "frequency") ** 2
    return unit_mass(
        "harmonic oscillator",
        as_count(d, "d"),
        lambda q: 0.5 * stiffness * np.sum(q**2, axis=1),
        lambda q: stiffness * q,
    )


def pendulum(
    *, m: float = 1.0, length: float = 1.0, g: float = 1.0, damping: float = 0.0
) -> System:
    """H = p²/(2 m length²) + m g length (1 − cos q), on [−3, 3]².

    With ``damping``, dp/dt gains the term −damping · ∂H/∂p.

    Returns a ``System``.

    >>> states, field = gh.systems.pendulum().sample(10, seed=0)
    >>> field.shape
    (10, 2)
    """
    inertia = as_positive(m, "m") * as_positive(length, "length") ** 2
    torque = m * as_positive(g, "g") * length
    return System(
        "pendulum",
        2,
        lambda Z: Z[:, 1] ** 2 / (2 * inertia) + torque * (1 - np.cos(Z[:, 0])),
        lambda Z: np.column_stack([torque * np.sin(Z[:, 0]), Z[:, 1] / inertia]),
        half_width=3.0,
        structure=_structures().Dissipative(damping) if damping else None,
    )


def rigid_body(*, inertia: ArrayLike = (1.0, 2.0, 3.0)) -> System:
    """Euler's top: H = Σ mᵢ²/(2 inertiaᵢ) and dm/dt = m × ∇H, on [−1, 1]³.

    Pass its ``structure`` to a model. Data fix H only up to a function of |m|.

    Returns a ``System``.

    >>> states, field = gh.systems.rigid_body().sample(10, seed=0)
    >>> field.shape
    (10, 3)
    """
    moments = as_array(inertia, "inertia")
    if moments.shape != (3,) or not np.all(moments > 0):
        raise DataError(f"inertia must be three positive numbers, got {inertia!r}")
    return System(
        "rigid body",
        3,
        lambda Z: np.sum(Z**2 / moments, axis=1) / 2,
        lambda Z: Z / moments,
        structure=_structures().Poisson(_structures()._rigid_body_matrix),
    )


def _structures() -> Any:
    """Imported late, so that the canonical systems need no TensorFlow."""
    from .. import structures

    return structures
