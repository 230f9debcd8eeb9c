"""What a model can do. Read-outs, plots, files and commands ask this, and not for its class."""

from dataclasses import dataclass
from typing import Protocol

from numpy.typing import ArrayLike

from ..data import Array, Recording
from ._autodiff import Moments


@dataclass(frozen=True)
class Traits:
    """The names of the ``positions`` that were watched, of the measured ``outputs`` and of the
    ``inputs``.

    A model ``has_mechanics`` if its states are positions and velocities, and it has the methods of
    ``Mechanics``. Such a model was fitted to ``recordings``, and can be simulated on others. It
    ``is_modal`` if those positions are modes. ``periodic`` lists the coordinates of period 2π, or
    is None if only the kernel can tell.
    """

    positions: tuple[str, ...]
    outputs: tuple[str, ...]
    inputs: tuple[str, ...] = ()
    has_mechanics: bool = False
    is_modal: bool = False
    periodic: tuple[int, ...] | None = None
    recordings: tuple[Recording, ...] = ()
    is_landscape: bool = False  # the state only runs downhill, so every coordinate is a position
    has_own_kernel: bool = False  # on V, in place of the terms that the search chooses
    numbers: tuple[int, ...] = ()  # a molecule's atomic numbers


class Mechanics(Protocol):
    """The parts of an equation of motion, each as a mean and a variance or standard deviation."""

    def predict_potential(self, q: ArrayLike) -> Moments: ...

    def predict_mass(self, q: ArrayLike) -> Moments: ...

    def predict_friction(self, states: ArrayLike) -> Moments: ...

    def predict_command(self, u: ArrayLike, input: int = 0) -> Moments: ...

    @property
    def delays(self) -> tuple[Array, Array]: ...
