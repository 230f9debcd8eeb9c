"""What the user has left for the evidence to choose, each list from the simplest to the richest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...._support.types import Document
from ....data import Array, Recording, as_array, as_choice, has_positions, widths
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
    hidden: int
    is_modal: bool  # whether the coordinates are modes
    arguments: Document  # as they were given

    @classmethod
    def of(
        cls,
        mass: str | ArrayLike,
        friction: str,
        hold: str,
        hidden: int,
        recordings: Sequence[Recording],
    ) -> "Options":
        columns, driven = widths(recordings[0])
        d = columns + hidden
        is_modal = bool(hidden) or not has_positions(recordings)
        if is_modal and d > 1 and not (isinstance(mass, str) and mass in ("auto", "diagonal")):
            raise DataError(
                f"the coordinates are {d} modes, whose masses are diagonal and not known; leave "
                "mass out, or measure each position and pass hidden=0"
            )
        known = None if isinstance(mass, str) else _as_mass(mass, d)
        masses = _open(mass, "mass", MASSES) if known is None else ("known",)
        if is_modal and len(masses) > 1:
            masses = MASSES[:1]
        if masses == ("constant",):
            masses = MASSES[:2]  # a diagonal matrix is constant too
        if d == 1:
            masses = tuple(dict.fromkeys("constant" if m == "diagonal" else m for m in masses))
        given: Document = {
            "mass": mass if known is None else known,
            "friction": friction,
            "hold": hold,
            "hidden": hidden,
        }
        holds = _open(hold, "hold", HOLDS)[: None if driven else 1]
        frictions = _open(friction, "friction", FRICTIONS)
        return cls(masses, frictions, holds, known, hidden, is_modal, given)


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
