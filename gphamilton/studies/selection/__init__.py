"""Choosing among candidate models, and the data that they are fitted to."""

from ._candidates import Candidates
from ._gross_errors import screened
from ._select import Selection, ranked, search_space, searched, select_kernel

__all__ = [
    "Candidates",
    "Selection",
    "ranked",
    "screened",
    "search_space",
    "searched",
    "select_kernel",
]
