"""The kernel of a molecule's energy."""

from ._kernel import Molecular, PooledPrior, is_molecular, molecular

__all__ = ["Molecular", "PooledPrior", "is_molecular", "molecular"]
