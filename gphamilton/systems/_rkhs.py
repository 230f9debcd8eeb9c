"""Energies in the RKHS of the Gaussian kernel, with their norms."""

import math
from collections.abc import Mapping

import numpy as np

from ..data import Array, as_positive
from ._system import System

Polynomial = Mapping[tuple[int, ...], float]  # the coefficient for each tuple of powers


def gaussian_rkhs_norm(polynomial: Polynomial, eta: float) -> float:
    """‖H‖ for H = exp(−|z|²/η²) Σ w_α z^α, given as {α: w_α}: ‖H‖² = Σ w_α² α! (η²/2)^|α|.

    Returns a number.

    >>> round(gh.systems.gaussian_rkhs_norm({(2, 3, 0, 0): 1.0}, 2.0), 1)
    19.6
    """
    half = as_positive(eta, "eta") ** 2 / 2
    terms = (
        w**2 * math.prod(map(math.factorial, a)) * half ** sum(a) for a, w in polynomial.items()
    )
    return math.sqrt(sum(terms))


class _Monomial(System):
    def __init__(self, powers: tuple[int, ...], eta: float) -> None:
        super().__init__("RKHS test function", len(powers), self._value, self._slopes)
        self._powers = np.array(powers)
        self.eta = as_positive(eta, "eta")
        self.rkhs_norm = gaussian_rkhs_norm({powers: 1.0}, eta)

    def _envelope(self, Z: Array) -> Array:
        return np.exp(-np.sum(Z**2, axis=1) / self.eta**2)

    def _value(self, Z: Array) -> Array:
        return np.prod(Z**self._powers, axis=1) * self._envelope(Z)

    def _slopes(self, Z: Array) -> Array:
        lowered = np.maximum(self._powers - np.eye(len(self._powers), dtype=int), 0)
        monomial = self._powers * np.prod(Z[:, None] ** lowered, axis=2)
        return monomial * self._envelope(Z)[:, None] - 2 * Z * self._value(Z)[:, None] / self.eta**2


def rkhs_test_function(*, eta: float = 2.0) -> _Monomial:
    """H = q₁² q₂³ exp(−|z|²/η²) on [−1, 1]⁴, a member of the RKHS of ``kernels.gaussian(eta)``.

    Its attribute ``rkhs_norm`` is ‖H‖ there.

    Returns a ``System``.

    >>> states, field = gh.systems.rkhs_test_function().sample(10, seed=0)
    >>> field.shape
    (10, 4)
    """
    return _Monomial((2, 3, 0, 0), eta)
