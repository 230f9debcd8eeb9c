"""How the sparse model is fitted, described and saved."""

from dataclasses import asdict, dataclass, replace
from typing import cast

import numpy as np

from ..._support.types import Document
from ...data import (
    FieldData,
    as_count,
    describe_fields,
    fields_from,
    inputs_of,
    known_variances,
    measurements,
    rows_of,
)
from ...fitting import FitOptions, Outcome
from ...prior import Kind, Prior
from .._engine import Engine
from .._problems import Problem
from ..exact import field_problems, no_better_than_zero
from ._bound import Bound
from ._growth import fit_in_stages
from ._inducing import InducingData
from ._sources import DetachedSource
from ._sums import Sums

_PROBES = 2000  # states
MOST_SAVED = 50_000_000  # numbers in Z; with X they make a file of 0.8 GB


@dataclass(frozen=True, eq=False)
class SparseSolver(InducingData):
    def describe(self) -> str:
        source = self.source
        held = describe_fields(self.source.local)
        if source.count > len(self.states):
            held = f"{source.count} states of {', '.join(source.local.names)}"
        return f"{held}; {len(self.inducing)} inducing states"

    def problems(self, engine: Engine) -> list[Problem]:
        """The fit's problems. With so many states, those that were fitted are predicted about as
        well as others."""
        prior, some = engine.prior(), rows_of(self.source.sample, slice(_PROBES))
        floor, posterior = self.noise_floor(prior), engine.posterior()
        kinds = [Kind.FIELD] if some.energies is None else [Kind.FIELD, Kind.VALUE]
        means = np.hstack([posterior.mean(prior.sites(kind, inputs_of(some))) for kind in kinds])
        groups = prior.spec.noise_groups(np.arange(means.shape[1]))
        variances = np.maximum(prior.noise, floor)[groups] + known_variances(some)
        table = measurements(some)
        useless = no_better_than_zero(table, table - means, variances, len(some.names))
        return field_problems(engine, self, floor) + useless

    def fit(self, engine: Engine, options: FitOptions) -> Outcome:
        return Outcome(fit_in_stages(engine, self, options))

    @property
    def arguments(self) -> Document:
        return {"num_inducing": self.asked}

    def document(self, engine: Engine) -> Document:
        """Dask data are fetched, unless they are too many; then their sums stand in for them."""
        source = self.source
        too_many = source.is_plain and source.count * len(source.local.names) > MOST_SAVED
        detach = too_many or isinstance(source, DetachedSource)
        return {
            "data": asdict(source.sample if detach else source.gathered()),
            "options": {"inducing_states": self.inducing},
            "placed": self.placed,
            "num_inducing": self.asked,
            "count": source.count,
            "sums": asdict(cast(Bound, engine.evidence()).sums) if detach else None,
        }

    @staticmethod
    def read_data(document: Document) -> FieldData:
        return fields_from(document["data"])

    def restored(self, document: Document, prior: Prior) -> "SparseSolver":
        source, asked = self.source, document["num_inducing"]
        if document["sums"] is not None:
            count = as_count(document["count"], "count")
            sums = Sums(**document["sums"])
            source = DetachedSource(source.local, source.local, count, prior.theta, sums)
            Bound(prior, source, self.inducing)  # sums that do not fit the rest show now
        asked = asked and as_count(asked, "num_inducing")
        return replace(self, source=source, placed=bool(document["placed"]), asked=asked)
