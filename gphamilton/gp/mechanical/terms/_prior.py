"""The prior of a term's weights: independent Gaussians, whose variances may be hyperparameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ....data import Array

Values = Mapping[str, Array]  # hyperparameters by name, each flat and in the frame's units
Entry = tuple[str, int]  # one number among them


class Hyperparameter(NamedTuple):
    """A hyperparameter's path in the model, a typical value in the frame's units, and its role in a
    search."""

    name: str
    typical: float
    role: str = "share"


@dataclass(frozen=True, eq=False)
class Weights:
    """``count`` weights with this ``mean`` and the variance ``scale`` × (θ + ``least``).

    θ is element ``element`` of the hyperparameter ``variance``, or zero if there is none. With
    ``orders`` [count, L] it is shared out as ``copies`` × softmax(−orders · ``lengthscales``).
    ``least`` keeps a weight that the data hardly see from passing for exactly zero.
    """

    count: int
    variance: str | None = None
    least: float = 0.0
    scale: Array | float = 1.0
    mean: Array | float = 0.0
    element: int = 0
    lengthscales: str | None = None
    orders: Array | None = None
    copies: float = 1.0


class WeightPrior:
    """The prior of all the weights of an equation, in order."""

    def __init__(self, parts: Sequence[Weights]) -> None:
        ends = np.cumsum([0, *(part.count for part in parts)])
        self.size = int(ends[-1])
        self.mean, self._scale, self._least = np.zeros((3, self.size))
        self._users: dict[Entry, Array] = {}  # marks the weights that each variance is of
        self._shared: list[tuple[slice, str, Array, float]] = []
        for part, start, stop in zip(parts, ends[:-1], ends[1:], strict=True):
            own = slice(start, stop)
            self.mean[own], self._scale[own], self._least[own] = part.mean, part.scale, part.least
            if part.variance is not None and part.count:
                entry = part.variance, part.element
                self._users.setdefault(entry, np.zeros(self.size))[own] = 1.0
            if part.lengthscales is not None and part.orders is not None and part.count:
                self._shared.append((own, part.lengthscales, part.orders, part.copies))

    @property
    def entries(self) -> list[Entry]:
        """The hyperparameters that it depends on."""
        lengths = [(name, i) for _, name, orders, _ in self._shared for i in range(orders.shape[1])]
        return list(dict.fromkeys([*self._users, *lengths]))

    def deviations(self, values: Values) -> Array:
        return np.sqrt(self._scale * (self._learned(values) + self._least))

    def slopes(self, values: Values, entries: Sequence[Entry]) -> Array:
        """[entries, size]: the derivatives of the log variances in the entries' logarithms."""
        slopes = np.array([self._users.get(entry, np.zeros(self.size)) for entry in entries])
        for own, name, orders, _ in self._shared:
            usual = special.softmax(-orders @ values[name]) @ orders
            for row, (other, i) in enumerate(entries):
                if other == name:
                    slopes[row, own] = (usual[i] - orders[:, i]) * values[name][i]
        learned = self._learned(values)
        return slopes.reshape(-1, self.size) * learned / (learned + self._least).clip(1e-300)

    def _learned(self, values: Values) -> Array:
        learned = np.zeros(self.size)
        for (name, i), users in self._users.items():
            learned += values[name][i] * users
        for own, name, orders, copies in self._shared:
            learned[own] *= copies * special.softmax(-orders @ values[name])
        return learned
