"""A model's training loss as a plain function of the free coordinates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..data import Array
from ..errors import FactorizationError
from ._evidence import Evidence
from ._hyperprior import Hyperprior
from ._prior import Form, Prior
from ._space import Space


@dataclass(eq=False)
class Objective:
    """Minus the log likelihood and log prior; infinite where the matrix does not factorise.

    It never touches the model's variables.
    """

    form: Form
    evidence: Callable[[Prior], Evidence]
    noise_floor: Callable[[Prior], Array]
    space: Space
    hyperprior: Hyperprior
    evaluations: int = 0
    failures: int = 0

    def prior(self, x: Array) -> Prior:
        return Prior(self.form, self.space.theta(x))

    def value(self, x: Array) -> float:
        return self._evaluate(x, with_gradient=False)[0]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        return self._evaluate(x, with_gradient=True)

    def _evaluate(self, x: Array, with_gradient: bool) -> tuple[float, Array]:
        self.evaluations += 1
        prior = self.prior(x)
        value, gradient = self.hyperprior.value_and_gradient(prior.theta)
        # Far-flung trial points overflow; they are refused below like any other failure.
        with np.errstate(all="ignore"):
            try:
                evidence = self.evidence(prior)
                value += evidence.value
                if with_gradient:
                    gradient = gradient + evidence.gradient()
            except FactorizationError:
                value = -np.inf
            gradient = gradient[self.space.index] * self.space.slopes(x)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return -value, -gradient
        self.failures += 1
        return np.inf, np.zeros_like(x)
