"""Measured fields and energies, with the exact marginal likelihood."""

from ._checks import no_better_than_zero
from ._memory import check_memory, suits_exact
from ._model import HamiltonianGP
from ._molecule import FITTED_ROWS
from ._solver import ExactSolver, field_problems
from ._update import extended

__all__ = [
    "FITTED_ROWS",
    "ExactSolver",
    "HamiltonianGP",
    "check_memory",
    "extended",
    "field_problems",
    "no_better_than_zero",
    "suits_exact",
]
