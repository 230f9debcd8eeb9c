"""What only a molecule's figures need."""

from ._atoms import atoms
from ._scan import Scan
from ._sorts import by_sort

__all__ = ["Scan", "atoms", "by_sort"]
