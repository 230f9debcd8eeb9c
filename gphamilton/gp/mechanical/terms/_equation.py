"""A list of terms, with all their weights in one vector w."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from ....data import Array
from ._basis import Geometry
from ._potential import Potential
from ._prior import WeightPrior
from ._term import Physics, Points, Term

_Kind = TypeVar("_Kind", bound=Term)


@dataclass(frozen=True, eq=False)
class Equation:
    geometry: Geometry
    inputs: int
    terms: tuple[Term, ...]

    @cached_property
    def blocks(self) -> list[slice]:
        """Where each term's weights are in w."""
        ends = np.cumsum([0, *(term.size for term in self.terms)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @cached_property
    def weight_prior(self) -> WeightPrior:
        return WeightPrior([part for term in self.terms for part in term.prior()])

    @property
    def d(self) -> int:
        return self.geometry.d

    @property
    def size(self) -> int:
        return self.weight_prior.size

    @property
    def is_periodic(self) -> Array:
        """Marks the angles in which it is the same on every turn."""
        sprung = [term.sprung_angles for term, _ in self.of_kind(Potential)]
        return self.geometry.is_angle & ~np.any([np.zeros(self.d, bool), *sprung], axis=0)

    def of_kind(self, kind: type[_Kind]) -> Iterator[tuple[_Kind, slice]]:
        """The terms of a class, each with its block."""
        for term, block in zip(self.terms, self.blocks, strict=True):
            if isinstance(term, kind):
                yield term, block

    def has(self, kind: type[Term]) -> bool:
        return any(isinstance(term, kind) for term in self.terms)

    def marks(self, chosen: Callable[[Term], bool]) -> Array:
        """Marks the weights of the chosen terms."""
        marks = np.zeros(self.size, bool)
        for term, block in zip(self.terms, self.blocks, strict=True):
            marks[block] = chosen(term)
        return marks

    def carried(self, other: "Equation", w: Array) -> Array:
        """Weights for this equation from the weights w of another; zeros for new terms."""
        known = {term.key: block for term, block in other.of_kind(Term)}
        weights = np.zeros(self.size)
        for term, block in zip(self.terms, self.blocks, strict=True):
            if term.key in known:
                weights[block] = w[known[term.key]]
        return weights

    def physics(self, w: Array) -> Physics:
        physics = Physics.empty(self.geometry, self.inputs)
        for term, block in zip(self.terms, self.blocks, strict=True):
            term.add_to(physics, w[block])
        return physics

    def columns(self, points: Points) -> Array:
        """∂R/∂w, [N, d, size]."""
        return self._stacked(points.q.shape, lambda term: term.columns(points))

    def potential_columns(self, q: Array) -> Array:
        """∂V/∂w, [N, size]."""
        return self._stacked((len(q),), lambda term: term.potential_columns(q))

    def mass_columns(self, q: Array) -> Array:
        """∂M/∂w, [N, d, d, size]."""
        return self._stacked((*q.shape, self.d), lambda term: term.mass_columns(q))

    def friction_columns(self, v: Array) -> Array:
        """∂F/∂w, [N, d, size]."""
        return self._stacked(v.shape, lambda term: term.friction_columns(v))

    def _stacked(self, shape: tuple[int, ...], of_term: Callable[[Term], Array | None]) -> Array:
        columns = np.zeros((*shape, self.size))
        for term, block in zip(self.terms, self.blocks, strict=True):
            if (own := of_term(term)) is not None:
                columns[..., block] = own
        return columns
