"""The exact model's data, and its fit."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property

import numpy as np
import tensorflow as tf

from ..._support.types import Document
from ...data import Array, FieldData, describe_fields, fields_from, observed_count, subsample
from ...errors import FactorizationError
from ...fitting import NEGLIGIBLE, Evidence, FitOptions, Outcome, WarmStart, with_total_effort
from ...linalg import MatrixBuffer
from ...prior import DataScales, Prior, is_at_floor, noise_floor, noise_only_loss, thaw
from ...structures import has_momenta
from .._engine import Engine
from .._fields import FieldSolver
from .._problems import Problem, drowned_field, limited_by_rounding, rates_out_of_step
from ._checks import contradiction, fields_alone, no_better_than_zero, unread_parameters
from ._evidence import ExactRows, LapackEvidence, TensorFlowEvidence
from ._memory import check_memory

PILOT_ROWS = 1200  # observed numbers; below that, a whole search takes about a second
_PILOT_SHARE = 4  # a quarter of the states cost 1/64 as much


@dataclass(frozen=True, eq=False)
class ExactSolver(FieldSolver):
    data: FieldData
    backend: str = "auto"
    is_subset: bool = False
    buffer: MatrixBuffer = field(default_factory=MatrixBuffer, init=False)

    @property
    def fields(self) -> FieldData:
        return self.data

    @cached_property
    def rows(self) -> ExactRows:
        return ExactRows.of(self.data)

    @property
    def chosen_backend(self) -> str:
        if self.backend != "auto":
            return self.backend
        return "tensorflow" if tf.config.get_visible_devices("GPU") else "lapack"

    @property
    def observed(self) -> int:
        return observed_count(self.data)

    def with_data(self, scales: DataScales, data: FieldData) -> "ExactSolver":
        return replace(self, scales=scales, data=data)

    @property
    def is_exact(self) -> bool:
        """Whether the posterior has the factor of all the rows."""
        return True

    def check_memory(self) -> None:
        check_memory(self.observed, self.chosen_backend)

    def describe(self) -> str:
        return describe_fields(self.data)

    def problems(self, engine: Engine) -> list[Problem]:
        prior, data = engine.prior(), self.data
        floor = self.noise_floor(prior)
        found = field_problems(engine, self, floor)
        if (
            self.scales.has_field
            and is_at_floor(prior.noise, floor)[: prior.spec.field_noises].all()
        ):
            found += limited_by_rounding(engine.posterior(), data)
        left_out = engine.evidence().leave_one_out()
        table, width = self.measured_field, len(data.names)
        return found + no_better_than_zero(table, left_out.residuals, left_out.variances, width)

    def evidence(self, prior: Prior) -> Evidence:
        if self.chosen_backend == "lapack":
            return LapackEvidence(prior, self.rows, self.buffer)
        return TensorFlowEvidence(prior, self.rows)

    def noise_floor(self, prior: Prior) -> Array:
        return noise_floor(replace(prior, level=self.rows.level), self.rows.measured)

    def noise_only_loss(self, prior: Prior) -> float | None:
        return noise_only_loss(prior, self.data)

    def fit(self, engine: Engine, options: FitOptions) -> Outcome:
        """A costly fit starts from a pilot fit, if that determines every parameter."""
        is_costly = not self.is_subset and self.observed >= PILOT_ROWS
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


def field_problems(engine: Engine, solver: FieldSolver, floor: Array) -> list[Problem]:
    """The problems that a fit to fields can have, whichever way its likelihood is computed."""
    prior, data = engine.prior(), solver.fields
    found = drowned_field(prior, floor, data) + unread_parameters(prior, data)
    if has_momenta(thaw(prior.spec.covariance.template, prior.theta)[1]):
        found += rates_out_of_step(data)
    like = ExactSolver(solver.scales, data)
    # A contradiction drowns the field too.
    return contradictions(engine, solver, like, FitOptions(maxiter=100)) or found


def contradictions(
    engine: Engine, solver: FieldSolver, like: ExactSolver, options: FitOptions
) -> list[Problem]:
    """Whether the energies contradict the field. A fit to both would hide that in its noise, so
    some of the fields get a fit of their own, by a solver ``like`` this one."""
    prior, data = engine.prior(), solver.fields
    if data.energies is None or not solver.scales.has_field or np.isfinite(data.energies).sum() < 3:
        return []
    if (key := solver.key(prior)) not in solver.contradictions:
        few = replace(like, data=fields_alone(data, PILOT_ROWS), is_subset=True)
        own = Prior(prior.spec, engine.pilot(few, options).theta)
        solver.contradictions.clear()
        solver.contradictions[key] = contradiction(
            few.evidence(own).posterior(), data, data.energies
        )
    return solver.contradictions[key]
