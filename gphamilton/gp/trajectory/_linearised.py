"""The trajectory model's data, and the linearisation that its likelihood is computed on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ...data import Array, Trajectories, describe_trajectories, origin
from ...errors import FactorizationError
from ...posterior import Posterior, choose_inducing
from ...prior import Kind, Prior, PriorSpec, Sites
from .._engine import Solver
from ..paths import Links, wrapped
from ._evidence import PathEvidence, state_noise_floor
from ._gauss_newton import MOST_ROUNDS, SETTLED
from ._linearisation import LinearSteps, along_flow

_Paths = TypeVar("_Paths", bound="LinearisedPaths")


@dataclass(frozen=True, eq=False)
class LinearisedPaths(Solver):
    """``limit`` is the most inducing states. ``is_deterministic`` is set where a fit has found no
    use for process noise, and holds it at zero."""

    data: Trajectories
    linked: Links
    angles: tuple[int, ...]
    max_gap: float
    limit: int
    linearisation: LinearSteps
    inducing: Array
    is_deterministic: bool = False

    PARAMETERS = ("process_variance",)

    @cached_property
    def states(self) -> Array:
        states = wrapped(self.linked.samples, self.angles)
        states.flags.writeable = False
        return states

    @property
    def links(self) -> Links:
        return self.linked

    @property
    def observed(self) -> int:
        return sum(int(np.isfinite(states).sum()) for _, states in self.data)

    def describe(self) -> str:
        return describe_trajectories(self.data)

    @property
    def notes(self) -> tuple[str, ...]:
        return self.data.notes

    def locate(self, sample: int) -> tuple[str, int]:
        number, row = origin(self.data, sample)
        return f"trajectory {number}", row

    def evidence(self, prior: Prior) -> PathEvidence:
        return PathEvidence(prior, self.links, self.linearisation, self.inducing)

    def noise_floor(self, prior: Prior) -> Array:
        return state_noise_floor(prior, self.links)

    def idle(self, spec: PriorSpec) -> list[int]:
        return list(spec.process_noise) if self.is_deterministic else []

    def about(self: _Paths, posterior: Posterior, states: Array) -> _Paths:
        """Linearised along the posterior mean's flow from these true states."""
        flow = along_flow(self.links, states, lambda Z: posterior.mean(Sites(Kind.FIELD, Z)))
        return replace(self, linearisation=flow)

    def with_new_inducing(self: _Paths, prior: Prior) -> _Paths:
        return replace(self, inducing=choose_inducing(prior, self.linearisation.nodes, self.limit))

    def converged(self: _Paths, prior: Prior) -> _Paths:
        """Gauss–Newton steps at fixed parameters, until the likelihood stays put."""
        solver, before = self, np.inf
        for _ in range(MOST_ROUNDS):
            evidence = solver.evidence(prior)
            if abs(evidence.value - before) < SETTLED:
                return solver
            solver = solver.about(evidence.posterior(), evidence.states)
            before = evidence.value
        raise FactorizationError(
            "the true states do not settle at these parameters; fit a new model"
        )
