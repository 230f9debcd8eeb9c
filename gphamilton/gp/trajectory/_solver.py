"""The trajectory model's data, and the linearisation that its likelihood is computed on."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np

from ..._names import counted
from ..._types import Document
from ...data import Array, labels_from
from ...errors import FactorizationError
from ...fitting import FitOptions, Outcome
from ...posterior import Posterior, choose_inducing
from ...prior import Form, Kind, Prior, Sites
from ...trajectories import Trajectories, describe_trajectories, origin
from .._engine import Engine
from .._gauss_newton import MOST_ROUNDS, SETTLED
from .._solver import Solver
from ..paths import Links, wrapped
from ._evidence import PathEvidence, state_noise_floor
from ._fit import fit_paths
from ._linearisation import Linearisation, along_flow
from ._remarks import differenced_rate, trajectory_problems


@dataclass(frozen=True, eq=False)
class TrajectorySolver(Solver):
    """``limit`` is the most inducing states. ``is_calm`` is set where a fit has found no use for
    process noise, and holds it at zero."""

    data: Trajectories
    linked: Links
    angles: tuple[int, ...]
    max_gap: float
    limit: int
    linearisation: Linearisation
    inducing: Array
    is_calm: bool = False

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

    def facts(self, engine: Engine) -> dict[str, str]:
        links = self.links
        total = len(links.samples) - len(self.data)
        guessed = 0 if links.guessed is None else int(links.guessed.sum())
        cut = f"{total - len(links.first)} of {total} cut, being over max_gap = {self.max_gap:.3g}"
        found = {"links": cut} | ({"unobserved": counted(guessed, "component")} if guessed else {})
        return found | ({"process noise": "none, by the evidence"} if self.is_calm else {})

    def problems(self, engine: Engine) -> list[str]:
        return trajectory_problems(self, engine)

    def advice(self) -> list[str]:
        return list(filter(None, [differenced_rate(self)]))

    def evidence(self, prior: Prior) -> PathEvidence:
        return PathEvidence(prior, self.links, self.linearisation, self.inducing)

    def noise_floor(self, prior: Prior) -> Array:
        return state_noise_floor(prior, self.links)

    def idle(self, form: Form) -> list[int]:
        return list(form.process_noise) if self.is_calm else []

    def fit(self, engine: Engine, options: FitOptions) -> Outcome:
        return Outcome(fit_paths(engine, options))

    def about(self, posterior: Posterior, states: Array) -> "TrajectorySolver":
        """Linearised along the posterior mean's flow from these true states."""
        flow = along_flow(self.links, states, lambda Z: posterior.mean(Sites(Kind.FIELD, Z)))
        return replace(self, linearisation=flow)

    def with_new_inducing(self, prior: Prior) -> "TrajectorySolver":
        return replace(self, inducing=choose_inducing(prior, self.linearisation.nodes, self.limit))

    def converged(self, prior: Prior) -> "TrajectorySolver":
        """Gauss–Newton steps at fixed parameters, until the likelihood stays put."""
        solver, before = self, np.inf
        for _ in range(MOST_ROUNDS):
            evidence = solver.evidence(prior)
            if abs(evidence.value - before) < SETTLED:
                return solver
            solver, before = solver.about(evidence.posterior(), evidence.states), evidence.value
        raise FactorizationError(
            "the true states do not settle at these parameters; fit a new model"
        )

    @property
    def arguments(self) -> Document:
        return {"angles": self.angles, "max_gap": self.max_gap, "num_inducing": self.limit}

    def document(self, engine: Engine) -> Document:
        times, states = zip(*self.data, strict=True)
        return {
            "data": {
                "t": np.concatenate(times),
                "states": np.concatenate(states),
                "lengths": [len(t) for t in times],
                "names": self.data.names,
                "notes": self.data.notes,
                "units": self.data.units,
            },
            "options": self.arguments,
            "linearisation": asdict(self.linearisation),
            "inducing": self.inducing,
            "is_calm": self.is_calm,
        }

    @staticmethod
    def read_data(document: Document) -> Trajectories:
        data = document["data"]
        ends = np.cumsum(data["lengths"])[:-1]
        items = zip(np.split(data["t"], ends), np.split(data["states"], ends), strict=True)
        return Trajectories(tuple(items), **labels_from(data))

    def restored(self, document: Document, prior: Prior) -> "TrajectorySolver":
        linearisation = Linearisation(**document["linearisation"])
        solver = replace(self, linearisation=linearisation, inducing=document["inducing"])
        solver = replace(solver, is_calm=bool(document.get("is_calm")))
        solver.evidence(prior)  # arrays that do not fit each other show now, and not at first use
        return solver
