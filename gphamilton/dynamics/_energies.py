"""Energies as whole functions: weighted sums of kernel sections, added to the prior mean."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..data import Array, as_states
from ..posterior import CHUNK_ENTRIES, Conditional, Posterior
from ..prior import Kind, Prior, RecordedProgram, Sites, can_be_recorded, program
from ._loops import EnergyTerm, evaluate, workspace


@dataclass(frozen=True, eq=False)
class Energies:
    """K functions. Each term is a basis with its weights [K, basis.size]."""

    prior: Prior
    terms: tuple[tuple[Sites, Array], ...]
    _loop_terms: dict[Kind, tuple[EnergyTerm, EnergyTerm]] = field(default_factory=dict, init=False)

    @classmethod
    def mean_of(cls, posterior: Posterior) -> "Energies":
        return cls(posterior.prior, ((posterior.basis, posterior.weights[None]),))

    def __len__(self) -> int:
        return len(self.terms[0][1])

    def pick(self, which: list[int]) -> "Energies":
        return Energies(self.prior, tuple((basis, weights[which]) for basis, weights in self.terms))

    @cached_property
    def has_loops(self) -> bool:
        """Whether ``_loops`` can evaluate them."""
        return self.prior.form.mean is None and can_be_recorded(self.prior.form.covariance)

    def loop_terms(self, kind: Kind) -> tuple[EnergyTerm, EnergyTerm]:
        """Those with a basis of values, and of fields."""
        if kind not in self._loop_terms:
            values, fields = (self._loop_term(kind, right) for right in (Kind.VALUE, Kind.FIELD))
            self._loop_terms[kind] = values, fields
        return self._loop_terms[kind]

    def _loop_term(self, left: Kind, right: Kind) -> EnergyTerm:
        own = cast(RecordedProgram, program(self.prior.form.covariance, left, right, False))
        return EnergyTerm(own.recipe, np.array(own.keys, int).reshape(-1, 2), *self._bases[right])

    @cached_property
    def _bases(self) -> dict[Kind, tuple[Array, Array]]:
        """For each kind its states and weights, as in ``EnergyTerm``."""
        found, width = {}, self.prior.form.covariance.width
        for kind in (Kind.VALUE, Kind.FIELD):
            states = [np.empty((0, width))]
            weights = [np.empty((len(self), 0, kind.components(width)))]
            for basis, rows in (term for term in self.terms if term[0].kind is kind):
                states.append(basis.states)
                weights.append(np.array([basis.unflatten(row) for row in rows]))
            table = np.concatenate(weights, axis=1).transpose(0, 2, 1)
            found[kind] = np.vstack(states).T.copy(), table.copy()
        return found

    def first_at(self, sites: Sites) -> Array:
        """The first function's values or fields, [N, components]."""
        if self.has_loops:
            terms = self.loop_terms(sites.kind)
            out = np.empty(sites.shape)
            evaluate(terms, self.prior.theta.copy(), sites.states.copy(), out, workspace(terms))
            return out
        limit = max(
            1, CHUNK_ENTRIES // (sites.shape[1] * max(basis.size for basis, _ in self.terms))
        )
        total = self.prior.mean(sites).flatten()
        for rows, part in sites.split(limit):
            for basis, weights in self.terms:
                # Summed row by row, so that a state's result does not depend on its neighbours.
                total[rows] += np.sum(self.prior.covariance.cross(part, basis) * weights[0], axis=1)
        return total.reshape(sites.shape)


def mean_field(posterior: Conditional) -> Callable[[Sites], Array]:
    """It keeps none of the posterior's large matrices."""
    return (
        Energies.mean_of(posterior).first_at if isinstance(posterior, Posterior) else posterior.mean
    )


class SampledHamiltonian:
    """One posterior draw of H. Calling it on states [T, D] gives energies [T]."""

    def __init__(self, function: Callable[[Sites], Array], width: int) -> None:
        self._function, self._width = function, width

    def __call__(self, Z: ArrayLike) -> Array:
        return self._at(Kind.VALUE, Z)[:, 0]

    def field(self, Z: ArrayLike) -> Array:
        """The field S∇H of this draw, [T, D]."""
        return self._at(Kind.FIELD, Z)

    def _at(self, kind: Kind, Z: ArrayLike) -> Array:
        return self._function(Sites(kind, as_states(Z, "Z", self._width)))
