"""Reference Hamiltonians with known answers, for trying the library and testing it."""

from ._basic import oscillator, pendulum, rigid_body
from ._landscape import muller_brown
from ._paper import (
    double_pendulum,
    frenkel_kontorova,
    henon_heiles,
    non_convex,
    two_body,
)
from ._rkhs import gaussian_rkhs_norm, rkhs_test_function
from ._system import System

__all__ = [
    "System",
    "double_pendulum",
    "frenkel_kontorova",
    "gaussian_rkhs_norm",
    "henon_heiles",
    "muller_brown",
    "non_convex",
    "oscillator",
    "pendulum",
    "rigid_body",
    "rkhs_test_function",
    "two_body",
]
