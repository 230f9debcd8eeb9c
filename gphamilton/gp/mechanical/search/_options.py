"""What the user has left for the evidence to choose, each list from the simplest to the richest."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...._types import Document
from ....data import Array, as_array, as_choice
from ....errors import DataError
from ..samples import HOLDS

MASSES = ("diagonal", "constant", "varying")
FRICTIONS = ("none", "viscous", "nonlinear")


@dataclass(frozen=True, eq=False)
class Options:
    """The forms that the user has left open."""

    masses: tuple[str, ...]
    frictions: tuple[str, ...]
    holds: tuple[str, ...]
    known_mass: Array | None
    arguments: Document  # as they were given

    @classmethod
    def of(cls, mass: str | ArrayLike, friction: str, hold: str, d: int, driven: bool) -> "Options":
        known = None if isinstance(mass, str) else _as_mass(mass, d)
        masses = _open(mass, "mass", MASSES) if known is None else ("known",)
        if masses == ("constant",):
            masses = MASSES[:2]  # a diagonal matrix is constant too
        if d == 1:
            masses = tuple(dict.fromkeys("constant" if m == "diagonal" else m for m in masses))
        given = {"mass": mass if known is None else known, "friction": friction, "hold": hold}
        holds = _open(hold, "hold", HOLDS)[: None if driven else 1]
        return cls(masses, _open(friction, "friction", FRICTIONS), holds, known, given)


def _open(value: object, name: str, choices: tuple[str, ...]) -> tuple[str, ...]:
    chosen = as_choice(value, name, ("auto", *choices))
    return choices if chosen == "auto" else (chosen,)


def _as_mass(value: ArrayLike, d: int) -> Array:
    mass = as_array(value, "mass")
    matrix = np.eye(d) * mass if mass.shape in ((), (1,), (d,)) else mass
    if matrix.shape == (d, d) and np.isfinite(matrix).all() and np.all(matrix.diagonal() > 0):
        unit = matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
        if np.allclose(unit, unit.T) and np.linalg.eigvalsh(unit)[0] > 0:
            return matrix
    raise DataError(
        f"a known mass must be one positive number, {d} of them, or a symmetric positive definite "
        f"{d} × {d} matrix, got {value!r}"
    )
