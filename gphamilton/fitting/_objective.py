"""A model's training loss as a plain function of the free coordinates."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..data import Array
from ..errors import FactorizationError
from ..prior import Prior, PriorSpec
from ._cache import EvidenceCache
from ._evidence import Evidence
from ._hyperprior import Hyperprior
from ._space import Space


def _theta_key(prior: Prior) -> bytes:
    return prior.theta.tobytes()


@dataclass(eq=False)
class Objective:
    """Minus the log likelihood and log prior; infinite where the matrix does not factorise.

    It never touches the model's variables. In a fit, ``rounding`` gives the θ that they would
    hold, and ``cache`` keeps evaluations under the ``key`` of their prior.
    """

    spec: PriorSpec
    evidence: Callable[[Prior], Evidence]
    noise_floor: Callable[[Prior], Array]
    space: Space
    hyperprior: Hyperprior
    rounding: Callable[[Array], Array] | None = None
    cache: EvidenceCache | None = None
    key: Callable[[Prior], Hashable] = _theta_key
    lowest: float = np.inf
    evaluations: int = 0
    failures: int = 0
    # In a fit, the results so far by x, and whether each has its gradient.
    _known: dict[bytes, tuple[bool, tuple[float, Array]]] = field(default_factory=dict, init=False)

    def prior(self, x: Array) -> Prior:
        theta = self.space.theta(x)
        return Prior(self.spec, self.rounding(theta) if self.rounding else theta)

    def value(self, x: Array) -> float:
        return self._evaluate(x, with_gradient=False)[0]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        return self._evaluate(x, with_gradient=True)

    def _evaluate(self, x: Array, with_gradient: bool) -> tuple[float, Array]:
        self.evaluations += 1
        if self.cache is None:
            return self._compute(x, with_gradient)
        key = x.round(12).tobytes()  # on rounding noise, a line search steps by next to nothing
        known = self._known.get(key)
        if known is None or (with_gradient and not known[0]):
            known = self._known[key] = with_gradient, self._compute(x, with_gradient)
        return known[1]

    def _compute(self, x: Array, with_gradient: bool) -> tuple[float, Array]:
        prior = self.prior(x)
        value, gradient = self.hyperprior.value_and_gradient(prior.theta)
        # Far-flung trial points overflow; they are refused below like any other failure.
        with np.errstate(all="ignore"):
            try:
                compute = partial(self.evidence, prior)
                evidence = self.cache.get(self.key(prior), compute) if self.cache else compute()
                value += evidence.value
                if with_gradient:
                    gradient = gradient + evidence.gradient()
            except FactorizationError:
                value = -np.inf
            gradient = gradient[self.space.index] * self.space.slopes(x)
        if np.isfinite(value) and np.isfinite(gradient).all():
            if self.cache and -value <= self.lowest:
                self.lowest = -value
                self.cache.pin()
            return -value, -gradient
        self.failures += 1
        return np.inf, np.zeros_like(x)
