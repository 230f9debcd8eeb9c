"""The exact model's fit to a molecule's frames, and how it copes with many."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ..._support.types import Document
from ...data import (
    Array,
    FieldData,
    as_count,
    counted,
    formula,
    observed_count,
    sample_rows,
    subsample,
    unchecked,
)
from ...errors import DataError, TooLargeError
from ...fitting import Evidence, FitOptions, Outcome, with_notes
from ...kernels._internal import PooledPrior
from ...molecules import without_rigid_part
from ...posterior import LeftOut, Posterior
from ...prior import DataScales, Prior, Slots
from .._engine import Engine, State
from .._problems import Problem
from ._checks import no_better_than_zero
from ._evidence import ExactRows
from ._memory import available_bytes, check_bytes, needed_bytes
from ._projected import ProjectedEvidence, left_out_of
from ._solver import ExactSolver, contradictions

# Sizes, in measured numbers.
FITTED_ROWS = 4_000  # the most that the hyperparameters are fitted to
EXACT_ROWS = 30_000  # the most that are conditioned on exactly
BASIS_ROWS = 16_000  # the basis for more than that
MOST_ROWS = 500_000  # the most that are conditioned on at all, which takes hours
MOST_ATOMS = 150  # the hyperparameters then see only 8 frames
_ENOUGH = 0.5  # nats
_FEW_STEPS = 10  # of a fit to the forces alone: enough to undo what wrong energies have done


@dataclass(frozen=True, eq=False)
class MoleculeSolver(ExactSolver):
    """The solver for the molecular kernel. With a ``basis`` of so many frames, the posterior is
    projected."""

    basis: int | None = None

    @classmethod
    def of(cls, scales: DataScales, data: FieldData, backend: str) -> "MoleculeSolver":
        rows, backend = observed_count(data), "lapack" if backend == "auto" else backend
        is_exact = rows <= BASIS_ROWS or (
            rows <= EXACT_ROWS and needed_bytes(rows) <= available_bytes()
        )
        return cls(scales, data, backend, basis=None if is_exact else _frames_in(BASIS_ROWS, data))

    def with_data(self, scales: DataScales, data: FieldData) -> "MoleculeSolver":
        return self.of(scales, data, self.backend)

    @property
    def is_exact(self) -> bool:
        return self.basis is None

    def check_memory(self) -> None:
        count = len(self.states)
        needed = needed_bytes(self.observed, self.backend)
        if self.basis is not None:
            needed = 2 * needed_bytes(self.observed * self.basis // count)
        check_bytes(needed, f"{count:,} frames", "fit fewer, as frames[::2] does")

    @cached_property
    def rows(self) -> ExactRows:
        forces, empty = without_rigid_part(*self.data)
        return ExactRows.of(unchecked(self.data, X=forces), empty)

    @cached_property
    def part(self) -> "MoleculeSolver":
        """The solver of those frames that the hyperparameters are fitted to."""
        if self.observed <= FITTED_ROWS:
            return self
        few = subsample(self.data, _frames_in(FITTED_ROWS, self.data))
        return replace(self, data=few, basis=None)

    def evidence(self, prior: Prior) -> Evidence:
        if self.basis is None:
            return super().evidence(prior)
        return ProjectedEvidence(prior, self.rows, sample_rows(len(self.states), self.basis))

    def noise_floor(self, prior: Prior) -> Array:
        return ExactSolver.noise_floor(self.part, prior)

    def noise_only_loss(self, prior: Prior) -> None:
        """No such loss, since it would count the empty directions."""

    def left_out(self, engine: Engine) -> LeftOut:
        if self.part is self:
            return super().left_out(engine)
        return left_out_of(cast(Posterior, engine.posterior()), self.rows.data, self._checked)

    @property
    def _checked(self) -> Array:
        """The frames that a large model leaves out in turn: half as many as its ``part`` has."""
        return sample_rows(len(self.states), len(self.states))[-len(self.part.states) // 2 :]

    def facts(self, engine: Engine) -> dict[str, str]:
        facts = {}
        if self.part is not self:
            facts["hyperparameters from"] = counted(len(self.part.states), "frame")
            facts["left out in turn"] = counted(len(self._checked), "frame")
        if self.basis is not None:
            facts["projected on"] = f"{self.basis} frames, which makes the error bars cautious"
        return facts

    def problems(self, engine: Engine) -> list[Problem]:
        part, prior = self.part, engine.prior()
        data = part.data
        found = contradictions(engine, self, part, FitOptions(maxiter=_FEW_STEPS))
        left_out = (engine.evidence() if part is self else part.evidence(prior)).leave_one_out()
        measured, width = part.measured_field, len(data.names)
        return found + no_better_than_zero(measured, left_out.residuals, left_out.variances, width)

    def fit(self, engine: Engine, options: FitOptions) -> Outcome:
        """Fits the hyperparameters to the ``part``, and then widens the error bars."""
        own = engine if self.part is self else replace(engine, state=State(self.part))
        try:
            result = own.search(replace(options, enough=_ENOUGH)).result
        except KeyboardInterrupt:
            engine.result = own.result
            raise
        places = [*engine.spec.places("kernel.log_variances"), *engine.spec.noise]
        is_free = np.isin(places, [*own.objective().space.index, *self.idle(engine.spec)]).all()
        if is_free and (factor := round(_widening(own, self.part.rows), 2)) > 1:
            theta = engine.slots.values()
            theta[engine.spec.places("kernel.log_variances")] += np.log(factor)
            theta[list(engine.spec.noise)] *= factor
            engine.slots.assign(theta)
            note = f"The variances were then multiplied by {factor:.3g}, to hold for new frames."
            result = with_notes(replace(result, loss=own.loss()), note)
        return Outcome(result)

    def document(self, engine: Engine) -> Document:
        return super().document(engine) | {"basis": self.basis}

    def restored(self, document: Document, prior: Prior) -> "MoleculeSolver":
        saved = document["basis"]
        solver = replace(self, basis=None if saved is None else as_count(saved, "basis"))
        solver.check_memory()
        return solver


def check_molecule(data: FieldData, noise: str) -> None:
    """Refuses, before any work, what no fit to frames can take."""
    if noise != "shared":
        raise DataError('a molecule can turn, so its forces have one noise; pass noise="shared"')
    if len(data.numbers) > MOST_ATOMS:
        raise TooLargeError(
            f"{formula(data.numbers)} has {len(data.numbers):,} atoms, and the most are "
            f"{MOST_ATOMS}: too few of its frames would fit in memory. Fit a part of it, or use a "
            "potential of local environments"
        )
    if (rows := observed_count(data)) > MOST_ROWS:
        raise TooLargeError(
            f"{len(data.Z):,} frames are too many: the most for this molecule are "
            f"{_frames_in(MOST_ROWS, data):,}. Fit a part of them, such as "
            f"frames[::{-(-rows // EXACT_ROWS)}]"
        )


def _frames_in(rows: int, data: FieldData) -> int:
    return max(1, rows * len(data.Z) // observed_count(data))


def _widening(engine: Engine, rows: ExactRows) -> float:
    """The factor on all variances at which 95% intervals should hold for new frames.

    It is that for the frames left out in turn, times Akaike's (n + p)/(n − p), since p
    hyperparameters have been fitted to those n numbers too. The mean does not depend on it.
    """
    left_out = engine.evidence().leave_one_out()
    sizes = np.abs(left_out.residuals) / np.sqrt(left_out.variances)
    if not np.isfinite(sizes).any():
        return 1.0
    count = len(rows.measured.values) - rows.empty
    fitted = min(_determined(engine.slots), count / 2)
    return float(np.nanquantile(sizes, 0.95) / 1.96) ** 2 * (count + fitted) / (count - fitted)


def _determined(slots: Slots) -> float:
    """How many hyperparameters the data have determined. Under a Gaussian prior that is, on
    average, their squared distance from its mean in its own units (MacKay, 1992)."""
    total = 0.0
    for slot in filter(lambda slot: slot.trainable, slots.all):
        if isinstance(prior := getattr(slot.owner, "prior", None), PooledPrior):
            total += 2 * float(prior.log_prob(prior.mean()) - prior.log_prob(slot.owner))
        else:
            total += int(np.prod(slot.shape))
    return total
