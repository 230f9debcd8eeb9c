"""Elementwise formulas that run in TensorFlow, or are recorded and then run without it.

Tracing a kernel's formula and its gradient in TensorFlow takes seconds; recording it takes a
millisecond.
"""

from ._expression import (
    Expression,
    Operation,
    cos,
    exp,
    expm1,
    is_recorded,
    log,
    log1p,
    origin,
    scalars,
    sin,
    sqrt,
    total,
    variables,
)
from ._loops import LANES, gradient, run, run_once, values
from ._recipe import BY_BOTH, BY_LEFT, BY_RIGHT, FIXED, Recipe

__all__ = [
    "BY_BOTH",
    "BY_LEFT",
    "BY_RIGHT",
    "FIXED",
    "LANES",
    "Expression",
    "Operation",
    "Recipe",
    "cos",
    "exp",
    "expm1",
    "gradient",
    "is_recorded",
    "log",
    "log1p",
    "origin",
    "run",
    "run_once",
    "scalars",
    "sin",
    "sqrt",
    "total",
    "values",
    "variables",
]
