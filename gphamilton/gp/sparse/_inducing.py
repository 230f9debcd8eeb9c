"""The sparse model's data and inducing states, and the bound that they give."""

from dataclasses import dataclass

import numpy as np

from ...data import Array, FieldData, observed_count
from ...prior import Prior, noise_floor, noise_only_loss
from .._fields import FieldSolver
from ._bound import Bound
from ._sources import Source

LONG_PASS = 200_000  # states


@dataclass(frozen=True, eq=False)
class InducingData(FieldSolver):
    """The user may have ``placed`` the inducing states, or have ``asked`` for a number of them."""

    source: Source
    inducing: Array
    placed: bool = False
    asked: int | None = None

    @property
    def fields(self) -> FieldData:
        return self.source.local

    @property
    def observed(self) -> int:
        return round(observed_count(self.fields) * self.source.count / len(self.states))

    @property
    def tolerance(self) -> float:
        """Less than a nat is not worth a pass over so many states, and changes no prediction."""
        return 1.0 if self.source.count >= LONG_PASS else super().tolerance

    def evidence(self, prior: Prior) -> Bound:
        return Bound(prior, self.source, self.inducing)

    def noise_floor(self, prior: Prior) -> Array:
        """The noise floor, from the sample; only where it matters is that checked against all the
        data."""
        source = self.source
        floor = noise_floor(source.levelled(prior), source.sampled)
        if len(source.sample.Z) < source.count and np.any(prior.noise < 10 * floor):
            return source.noise(prior).floor
        return floor

    def noise_only_loss(self, prior: Prior) -> float | None:
        is_all = len(self.states) == self.source.count
        return noise_only_loss(prior, self.source.local) if is_all else None
