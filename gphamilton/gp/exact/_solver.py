"""The exact model's data, and its fit."""

from dataclasses import asdict, dataclass, field, replace

import tensorflow as tf

from ..._types import Document
from ...data import Array, FieldData, describe_fields, fields_from, subsample
from ...errors import FactorizationError
from ...fitting import NEGLIGIBLE, Evidence, FitOptions, Outcome, WarmStart, with_total_effort
from ...linalg import MatrixBuffer
from ...prior import Prior, Sites, is_at_floor, noise_floor, noise_only_loss
from .._engine import Engine, Solver
from .._problems import Problem, drowned_field, limited_by_rounding
from ._evidence import LapackEvidence, TensorFlowEvidence

PILOT_ROWS = 1200  # observed numbers; below that, a whole search takes about a second
_PILOT_SHARE = 4  # a quarter of the states cost 1/64 as much


@dataclass(frozen=True, eq=False)
class ExactSolver(Solver):
    data: FieldData
    backend: str = "auto"
    is_subset: bool = False
    buffer: MatrixBuffer = field(default_factory=MatrixBuffer, init=False)

    @property
    def states(self) -> Array:
        return self.data.Z

    @property
    def measured_field(self) -> Array:
        return self.data.X

    @property
    def chosen_backend(self) -> str:
        if self.backend != "auto":
            return self.backend
        return "tensorflow" if tf.config.get_visible_devices("GPU") else "lapack"

    @property
    def observed(self) -> int:
        return self.data.X.size - self.data.unobserved

    def describe(self) -> str:
        return describe_fields(self.data)

    @property
    def notes(self) -> tuple[str, ...]:
        return self.data.notes

    def problems(self, engine: Engine) -> list[Problem]:
        prior = engine.prior()
        floor = self.noise_floor(prior)
        found = drowned_field(prior, floor, self.data)
        if is_at_floor(prior.noise, floor).all():
            found += limited_by_rounding(engine.posterior(), self.data)
        return found

    def evidence(self, prior: Prior) -> Evidence:
        if self.chosen_backend == "lapack":
            return LapackEvidence(prior, self.data, self.buffer)
        return TensorFlowEvidence(prior, self.data)

    def noise_floor(self, prior: Prior) -> Array:
        return noise_floor(prior, self.data)

    def noise_only_loss(self, prior: Prior) -> float | None:
        return noise_only_loss(prior, self.data)

    def fit(self, engine: Engine, options: FitOptions) -> Outcome:
        """A costly fit starts from a pilot fit, if that determines every parameter."""
        is_costly = not self.is_subset and Sites.observed(self.data).size >= PILOT_ROWS
        if options.start != "auto" or not is_costly:
            return engine.search(options)
        count = len(self.states)
        plain = FitOptions(maxiter=options.maxiter, bar=options.bar)
        few = replace(self, data=subsample(self.data, count // _PILOT_SHARE), is_subset=True)
        try:
            pilot = engine.pilot(few, plain)
        except FactorizationError:  # the search on all the states says so, if it fails too
            return engine.search(options)
        if pilot.determines_all:
            warm = WarmStart(pilot.theta, pilot.curvature(count), NEGLIGIBLE / 10)
            options = replace(options, warm=warm)
        outcome = engine.search(options)
        total = with_total_effort(outcome.result, [*pilot.results, outcome.result])
        return replace(outcome, result=total)

    def document(self, engine: Engine) -> Document:
        return {"data": asdict(self.data), "options": {"backend": self.backend}}

    @staticmethod
    def read_data(document: Document) -> FieldData:
        return fields_from(document["data"])
