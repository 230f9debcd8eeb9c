"""How the trajectory model is fitted, described and saved."""

from dataclasses import asdict, dataclass, replace

import numpy as np

from ..._support.types import Document
from ...data import Trajectories, counted, labels_from
from ...fitting import FitOptions, Outcome
from ...prior import Prior
from .._engine import Engine
from .._problems import Problem
from ._fit import fit_paths
from ._linearisation import LinearSteps
from ._linearised import LinearisedPaths
from ._remarks import differenced_rate, trajectory_problems


@dataclass(frozen=True, eq=False)
class TrajectorySolver(LinearisedPaths):
    def facts(self, engine: Engine) -> dict[str, str]:
        links = self.links
        total = len(links.samples) - len(self.data)
        guessed = 0 if links.guessed is None else int(links.guessed.sum())
        cut = f"{total - len(links.first)} of {total} cut, being over max_gap = {self.max_gap:.3g}"
        found = {"links": cut} | ({"unobserved": counted(guessed, "component")} if guessed else {})
        return found | ({"process noise": "none, by the evidence"} if self.is_deterministic else {})

    def problems(self, engine: Engine) -> list[Problem]:
        return trajectory_problems(self, engine)

    def advice(self) -> list[str]:
        return list(filter(None, [differenced_rate(self)]))

    def fit(self, engine: Engine, options: FitOptions) -> Outcome:
        return Outcome(fit_paths(engine, options))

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
            "is_calm": self.is_deterministic,
        }

    @staticmethod
    def read_data(document: Document) -> Trajectories:
        data = document["data"]
        ends = np.cumsum(data["lengths"])[:-1]
        items = zip(np.split(data["t"], ends), np.split(data["states"], ends), strict=True)
        return Trajectories(tuple(items), **labels_from(data))

    def restored(self, document: Document, prior: Prior) -> "TrajectorySolver":
        linearisation = LinearSteps(**document["linearisation"])
        solver = replace(self, linearisation=linearisation, inducing=document["inducing"])
        solver = replace(solver, is_deterministic=bool(document.get("is_calm")))
        solver.evidence(prior)  # arrays that do not fit each other show now, and not at first use
        return solver
