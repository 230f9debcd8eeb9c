"""Reference Hamiltonians with known answers, for trying the library and testing it."""

from ._basic import oscillator, pendulum, rigid_body
from ._paper import (
    double_pendulum,
    frenkel_kontorova,
    henon_heiles,
    non_convex,
    rkhs_test_function,
    two_body,
)
from ._system import System

__all__ = [
    "System",
    "double_pendulum",
    "frenkel_kontorova",
    "henon_heiles",
    "non_convex",
    "oscillator",
    "pendulum",
    "rigid_body",
    "rkhs_test_function",
    "two_body",
]
