"""A posterior that is averaged over settings of the hyperparameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..data import Array
from ._conditional import Conditional

MOST_SETTINGS = 16  # among whole draws of H, since each setting has a cost of its own


@dataclass(frozen=True, eq=False)
class Mixture:
    """Posteriors, each looked up when called; their weights; and one that stands for all.

    Where a few of them give the mean and the variance, whole draws come from a ``finer`` mixture.
    """

    components: list[Callable[[], Conditional]]
    weights: Array
    central: Callable[[], Conditional]
    finer: "Mixture | None" = None

    def allot(self, count: int, rng: np.random.Generator) -> list[tuple[Conditional, int]]:
        """Shares ``count`` draws among some of the components, in proportion to their weights."""
        if self.finer is not None:
            return self.finer.allot(count, rng)
        if len(self.components) == 1:
            return [(self.components[0](), count)] if count else []
        settings = min(count, MOST_SETTINGS)
        picks = np.resize(resampled(self.weights, settings, rng), count)
        chosen, counts = np.unique(picks, return_counts=True)
        return [(self.components[i](), int(n)) for i, n in zip(chosen, counts, strict=True)]


def resampled(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Systematic resampling: each index comes up within one of its due number of times."""
    levels = (rng.permutation(count) + rng.uniform()) / max(count, 1)
    return np.searchsorted(np.cumsum(weights)[:-1] / weights.sum(), levels, side="right")
