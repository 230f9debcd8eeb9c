"""The sparse model's data and inducing states, and the bound that they give."""

from dataclasses import dataclass

import numpy as np

from ...data import Array
from ...prior import Prior, noise_floor, noise_only_loss
from .._engine import Solver
from ._bound import Bound, variance_floor
from ._sources import Source

LONG_PASS = 200_000  # states


@dataclass(frozen=True, eq=False)
class InducingData(Solver):
    """The user may have ``placed`` the inducing states, or have ``asked`` for a number of them."""

    source: Source
    inducing: Array
    placed: bool = False
    asked: int | None = None

    @property
    def states(self) -> Array:
        return self.source.local.Z

    @property
    def measured_field(self) -> Array:
        return self.source.local.X

    @property
    def observed(self) -> int:
        return round(
            np.isfinite(self.source.local.X).mean() * self.source.count * self.states.shape[1]
        )

    @property
    def tolerance(self) -> float:
        """Less than a nat is not worth a pass over so many states, and changes no prediction."""
        return 1.0 if self.source.count >= LONG_PASS else super().tolerance

    def evidence(self, prior: Prior) -> Bound:
        return Bound(prior, self.source, self.inducing)

    def noise_floor(self, prior: Prior) -> Array:
        """From the sample; only where it matters is that checked against all the data."""
        source = self.source
        floor = noise_floor(prior, self.source.sample)
        if len(source.sample.Z) < source.count and np.any(prior.noise < 10 * floor):
            return variance_floor(*source.traces(prior))
        return floor

    def noise_only_loss(self, prior: Prior) -> float | None:
        is_all = len(self.states) == self.source.count
        return noise_only_loss(prior, self.source.local) if is_all else None
