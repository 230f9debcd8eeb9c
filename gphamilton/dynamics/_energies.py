"""Energies as whole functions: weighted sums of kernel sections, added to the prior mean."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..data import Array, as_states
from ..posterior import CHUNK_ENTRIES, Conditional, Posterior
from ..prior import Basis, Kind, Prior, RecordedProgram, Rows, Sites, can_be_recorded, program
from ._loops import EnergyTerm, evaluate, workspace


@dataclass(frozen=True, eq=False)
class Energies:
    """K functions. Each term is a basis with its weights [K, basis.size]."""

    prior: Prior
    terms: tuple[tuple[Rows, Array], ...]
    _loop_terms: dict[Kind, tuple[EnergyTerm, EnergyTerm]] = field(default_factory=dict, init=False)

    @classmethod
    def mean_of(cls, posterior: Posterior) -> "Energies":
        return cls(posterior.prior, ((posterior.basis, posterior.weights[None]),))

    def __len__(self) -> int:
        return len(self.terms[0][1])

    def pick(self, which: list[int]) -> "Energies":
        return Energies(self.prior, tuple((basis, weights[which]) for basis, weights in self.terms))

    @cached_property
    def sections(self) -> tuple[tuple[Sites, Array], ...]:
        """The terms as one plain block of each kind, with all its inputs. They give H only up to a
        constant, as a value that is counted from a level is a section less that at the level."""
        spec, level, found = self.prior.spec.covariance, self.prior.level, []
        for basis, weights in self.terms:
            for rows, sites in basis.blocks:
                sites, own = spec.completed(sites, self.prior.at), weights[:, rows]
                if sites.kind is Kind.VALUE and level is not None:
                    sites = replace(sites, states=np.vstack([sites.states, level.state]))
                    own = np.column_stack([own, -own.sum(axis=1)])
                found.append((sites, own))
        merged = []
        for kind in (Kind.FIELD, Kind.VALUE):
            if own_kind := [(sites, own) for sites, own in found if sites.kind is kind]:
                joined = reduce(operator.add, (Basis((sites,)) for sites, _ in own_kind))
                merged.append((joined.parts[0], np.hstack([own for _, own in own_kind])))
        return tuple(merged)

    @cached_property
    def has_loops(self) -> bool:
        """Whether ``_loops`` can evaluate them."""
        return self.prior.spec.mean is None and can_be_recorded(self.prior.spec.covariance)

    def loop_terms(self, kind: Kind) -> tuple[EnergyTerm, EnergyTerm]:
        """The energy's terms with a basis of values, and of fields."""
        if kind not in self._loop_terms:
            values, fields = (self._loop_term(kind, right) for right in (Kind.VALUE, Kind.FIELD))
            self._loop_terms[kind] = values, fields
        return self._loop_terms[kind]

    def _loop_term(self, left: Kind, right: Kind) -> EnergyTerm:
        spec = self.prior.spec.covariance
        own = cast(RecordedProgram, program(spec, left, right, False))
        states = np.empty((0, spec.inputs))
        weights = np.empty((len(self), 0, right.components(spec.width)))
        for sites, rows in (term for term in self.sections if term[0].kind is right):
            states, weights = sites.states, np.array([sites.unflatten(row) for row in rows])
        keys = np.array(own.keys, int).reshape(-1, 2)
        return EnergyTerm(own.recipe, keys, states.T.copy(), weights.transpose(0, 2, 1).copy())

    def first_at(self, sites: Sites) -> Array:
        """The first function's values or fields, [N, components]."""
        sites = self.prior.spec.covariance.completed(sites, self.prior.at)
        is_plain = sites.kind is Kind.FIELD or self.prior.level is None
        if self.has_loops and is_plain:
            own, out = self.loop_terms(sites.kind), np.empty(sites.shape)
            evaluate(own, self.prior.theta.copy(), sites.states.copy(), out, workspace(own))
            return out
        kernel, terms = self.prior.covariance, self.terms
        if is_plain:
            kernel, terms = replace(self.prior, level=None).covariance, self.sections
        limit = max(1, CHUNK_ENTRIES // (sites.shape[1] * max(basis.size for basis, _ in terms)))
        total = self.prior.mean(sites).flatten()
        for rows, part in sites.split(limit):
            for basis, weights in terms:
                # Summed row by row, so that a state's result does not depend on its neighbours.
                total[rows] += np.sum(kernel.cross(part, basis) * weights[0], axis=1)
        return total.reshape(sites.shape)


def mean_field(posterior: Conditional) -> Callable[[Sites], Array]:
    """The posterior mean as a function that keeps none of the posterior's large matrices."""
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
