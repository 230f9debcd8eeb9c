"""A landscape with several wells."""

import numpy as np

from ..data import Array
from ..errors import DataError
from ._system import System

_HEIGHTS = np.array([-200.0, -100.0, -170.0, 15.0])
_CENTRES = np.array([[1.0, 0.0], [0.0, 0.5], [-0.5, 1.5], [-1.0, 1.0]])
_FORMS = np.array(
    [
        [[-1.0, 0.0], [0.0, -10.0]],
        [[-1.0, 0.0], [0.0, -10.0]],
        [[-6.5, 5.5], [5.5, -6.5]],
        [[0.7, 0.3], [0.3, 0.7]],
    ]
)
_CORNERS = np.array([[-1.5, -0.5], [1.2, 2.0]])
_CEILING = 50.0


def muller_brown() -> System:
    """Müller and Brown's surface under ``Gradient()``: three minima, joined by two saddles.

    The deepest lies at (−0.558, 1.442), and the barrier out of it is 106.03. ``sample`` draws
    from where the energy is below 50, within x from −1.5 to 1.2 and y from −0.5 to 2.

    Returns a ``System``.

    >>> gh.systems.muller_brown().hamiltonian([-0.558, 1.442]).round(1)
    array([-146.7])
    """
    from ..structures import Gradient  # here, so that the other systems need no TensorFlow

    return _Wells("Müller–Brown", 2, _energy, _gradient, 2.0, Gradient())


class _Wells(System):
    def _states(self, count: int, half_width: float | None, rng: np.random.Generator) -> Array:
        if half_width is not None:
            raise DataError(f"{self.name} is sampled below an energy, and takes no half_width")
        states = np.empty((0, 2))
        while len(states) < count:
            new = rng.uniform(_CORNERS[0], _CORNERS[1], (2 * count, 2))
            states = np.vstack([states, new[_energy(new) < _CEILING]])
        return states[:count]


def _terms(Z: Array) -> tuple[Array, Array]:
    """The four exponentials [N, 4], and half the gradients of their exponents [N, 4, 2]."""
    offsets = Z[:, None] - _CENTRES
    slopes = np.einsum("kab,nkb->nka", _FORMS, offsets)
    return _HEIGHTS * np.exp(np.sum(offsets * slopes, axis=-1)), slopes


def _energy(Z: Array) -> Array:
    return _terms(Z)[0].sum(axis=1)


def _gradient(Z: Array) -> Array:
    return 2 * np.einsum("nk,nka->na", *_terms(Z))
