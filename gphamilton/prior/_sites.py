"""The rows of a covariance matrix: values of H, or its fields, at some states."""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from ..data import Array


class Kind(Enum):
    VALUE = "value"  # H(z): one number a state
    CENTRED = "centred"  # the same less the constant in its covariance, which differences cancel
    FIELD = "field"  # S(z) ∇H(z): D numbers a state

    def components(self, width: int) -> int:
        return width if self is Kind.FIELD else 1


@dataclass(frozen=True, eq=False)
class Sites:
    """Values or fields at some states: one block of rows of a covariance matrix.

    Rows run state by state, and within a state by component, leaving out those not in ``keep``. The
    last ``parameters`` columns of the states are inputs of H in which the field has no component.
    """

    kind: Kind
    states: Array
    keep: NDArray[np.bool_] | None = None
    parameters: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        """States and components."""
        return len(self.states), self.kind.components(self.states.shape[1] - self.parameters)

    @property
    def blocks(self) -> list[tuple[slice, "Sites"]]:
        """The blocks of a ``Basis`` of this block alone."""
        return [(slice(0, self.size), self)]

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.shape[0] * self.shape[1] if self.keep is None else int(self.keep.sum())

    def flatten(self, table: Array) -> Array:
        """One entry a row, from anything that broadcasts to ``shape``."""
        table = np.broadcast_to(table, self.shape)
        return table.flatten() if self.keep is None else table[self.keep]

    def unflatten(self, vector: Array, fill: float = 0.0) -> Array:
        """The inverse of ``flatten``, with ``fill`` for the components left out."""
        if self.keep is None:
            return vector.reshape(self.shape)
        table = np.full(self.shape, fill)
        table[self.keep] = vector
        return table

    def split(self, limit: int) -> list[tuple[slice, "Sites"]]:
        """Parts of nearly equal length and at most ``limit`` states, each with its rows."""
        if 0 < (count := len(self.states)) <= limit:
            return [(slice(0, self.size), self)]
        edges = np.linspace(0, count, -(-count // limit) + 1).round().astype(int)
        parts, row = [], 0
        for part in map(slice, edges[:-1], edges[1:]):
            keep = None if self.keep is None or self.keep[part].all() else self.keep[part]
            sites = replace(self, states=self.states[part], keep=keep)
            parts.append((slice(row, row + sites.size), sites))
            row += sites.size
        return parts


@dataclass(frozen=True, eq=False)
class Basis:
    """Blocks of rows, one below the other."""

    parts: tuple[Sites, ...]

    @property
    def size(self) -> int:
        return sum(sites.size for sites in self.parts)

    @property
    def blocks(self) -> list[tuple[slice, Sites]]:
        """Each part with its rows."""
        found, row = [], 0
        for sites in self.parts:
            found.append((slice(row, row + sites.size), sites))
            row += sites.size
        return found

    def __add__(self, other: "Basis") -> "Basis":
        """The rows of both. Two blocks of one kind that come to touch are made one."""
        if not self.parts or not other.parts or self.parts[-1].kind is not other.parts[0].kind:
            return Basis(self.parts + other.parts)
        pair = self.parts[-1], other.parts[0]
        keep = np.vstack([sites.unflatten(np.ones(sites.size)) > 0 for sites in pair])
        states = np.vstack([sites.states for sites in pair])
        joined = replace(pair[0], states=states, keep=None if keep.all() else keep)
        return Basis((*self.parts[:-1], joined, *other.parts[1:]))


Rows = Sites | Basis
