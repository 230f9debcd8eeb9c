"""What the GPflow models share. Each likelihood has a folder of its own here."""

from ._engine import Engine, Solver
from ._fields import FieldModel, FieldSolver
from ._model import EnergyModel, engine_of, leading, twin_of
from ._summary import Summary, describe_kernel

__all__ = [
    "EnergyModel",
    "Engine",
    "FieldModel",
    "FieldSolver",
    "Solver",
    "Summary",
    "describe_kernel",
    "engine_of",
    "leading",
    "twin_of",
]
