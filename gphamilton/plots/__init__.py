"""Figures. Each function returns a matplotlib ``Figure`` and changes no global setting."""

from ._cut import energy_cut
from ._map import uncertainty_map
from ._portrait import phase_portrait

__all__ = ["energy_cut", "phase_portrait", "uncertainty_map"]
