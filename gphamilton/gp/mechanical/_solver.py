"""The mechanical model's data, its form, and the guess that its flow is linearised about."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from ..._support.types import Document
from ...data import Array, Recording, counted, describe_recordings, readings_of
from ...fitting import FitOptions, FitStatus, Outcome, not_converged, with_notes
from ...prior import Prior, PriorSpec
from .._engine import Engine, Solver
from .._problems import Problem
from ..paths import FreeRun, wrapped
from ._document import read_recordings, read_rig, write_rig
from ._evidence import MechanicalEvidence
from ._fit import fit_rig
from ._layout import Layout
from ._prepared import Prepared
from ._projection import Projection, has_series_kernel
from .checks import FittedRig, check_free_runs, cuts, facts, problems, unexplained
from .likelihood import Linearisation, MechanicalPosterior, noise_entries
from .samples import Reason
from .search import Choice
from .terms import Coupling, Delay, ModeCoupling

_MOST_MISSED = 0.02


@dataclass(frozen=True, eq=False)
class MechanicalSolver(Solver):
    prepared: Prepared
    choice: Choice
    _layouts: dict[PriorSpec, Layout] = field(default_factory=dict, init=False)
    _free_runs: dict[bytes, FreeRun | None] = field(default_factory=dict, init=False)

    GROWING = ("friction_prior", "term_prior", "noise_prior")
    PARAMETERS = ("process_variance", "mass_kernel", "offset_variance", *GROWING)

    @cached_property
    def line(self) -> Linearisation:
        return Linearisation(self.prepared.data, self.choice.estimate)

    @property
    def periodic(self) -> tuple[int, ...]:
        """The angles in which the equation is the same on every turn."""
        return tuple(np.flatnonzero(self.choice.estimate.form.equation.is_periodic).tolist())

    @cached_property
    def states(self) -> Array:
        """The true states, with each periodic angle within half a turn of its middle."""
        states = self.prepared.data.frame.outward(self.choice.estimate.states)
        angles = list(self.periodic)
        middle = np.zeros(states.shape[1])
        middle[angles] = np.angle(np.exp(1j * states[:, angles]).mean(axis=0))
        positions = np.vstack([readings_of(each, [0]) for each in self.prepared.recordings])
        measured = np.array([np.nanmedian(positions[:, i]) for i in angles])
        middle[angles] += (
            2 * np.pi * np.round((measured.clip(-np.pi, 2 * np.pi) - middle[angles]) / (2 * np.pi))
        )
        states = wrapped(states - middle, tuple(angles)) + middle
        states.flags.writeable = False
        return states

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys(note for each in self.prepared.recordings for note in each.notes)
        )

    @property
    def observed(self) -> int:
        return int(np.isfinite(self.choice.estimate.kept(self.prepared.data.samples).values).sum())

    @property
    def pairs(self) -> list[tuple[int, int]]:
        terms = self.choice.estimate.form.equation.terms
        return sorted(
            {(t.first, t.second) for t in terms if isinstance(t, Coupling | ModeCoupling)}
        )

    @property
    def reading_names(self) -> tuple[str, ...]:
        return self.prepared.names.readings

    @property
    def time_scale(self) -> float:
        return self.prepared.data.frame.time

    def locate(self, sample: int) -> tuple[str, int]:
        samples = self.prepared.data.samples
        return f"recording {samples.source[sample]}", int(samples.rows[sample])

    def describe(self) -> str:
        return describe_recordings(self.prepared.recordings)

    def key(self, prior: Prior) -> Hashable:
        return prior.spec, prior.theta.tobytes(), self.token

    def layout(self, spec: PriorSpec) -> Layout:
        if spec not in self._layouts:
            prepared, projection = self.prepared, None
            if not has_series_kernel(spec):
                q = prepared.smoothed.states[:, : prepared.data.d]
                projection = Projection(prepared.series, prepared.geometry, prepared.data.frame, q)
            self._layouts[spec] = Layout(spec, prepared.data, self._floor, projection)
        return self._layouts[spec]

    def evidence(self, prior: Prior) -> MechanicalEvidence:
        return MechanicalEvidence(self.line, self.layout(prior.spec), prior, self.choice)

    def noise_floor(self, prior: Prior) -> Array:
        return (self._floor * self.prepared.data.frame.reading_scale**2)[: len(prior.noise)]

    def idle(self, spec: PriorSpec) -> list[int]:
        own, layout = self.choice.estimate.form, self.layout(spec)
        entries = [
            *own.equation.weight_prior.entries,
            *noise_entries(self.prepared.data, own.noise),
        ]
        used = {
            *layout.places(entries).values(),
            *range(spec.covariance.size if layout.projection else 0),
        }
        return [place for _, places in spec.named for place in places if place not in used]

    def fit(self, engine: Engine, options: FitOptions) -> Outcome:
        def adopt(choice: Choice) -> None:
            engine.solver = replace(self, choice=choice)

        fresh = replace(self, choice=replace(self.choice, tolerance=0 * self.choice.tolerance))
        result = fit_rig(
            engine, self.prepared, fresh.layout(engine.spec), fresh.choice, options, adopt
        )
        rig = cast(MechanicalSolver, engine.solver).fitted(engine)
        if reason := unexplained(rig):
            result = not_converged(result, FitStatus.UNEXPLAINED, reason)
        found, left_out = cuts(rig), []
        if glitches := sum(cut.reason is Reason.GLITCH for cut in found):
            left_out.append(counted(glitches, "glitch", "glitches"))
        if others := len(found) - glitches:
            left_out.append(counted(others, "stretch", "stretches"))
        if left_out:
            note = f"Left out {' and '.join(left_out)}; the summary says where."
            result = with_notes(result, note)
        return Outcome(result)

    def fitted(self, engine: Engine) -> FittedRig:
        """The fitted rig at the engine's present parameters."""
        prepared, choice = self.prepared, self.choice
        posterior = cast(MechanicalPosterior, engine.posterior())
        return FittedRig(
            prepared.recordings,
            prepared.options,
            prepared.cleaning,
            cast(MechanicalEvidence, engine.evidence()).of_form,
            posterior,
            choice.is_fitted,
            choice.is_lossless,
            choice.gains_energy,
            choice.tolerance,
            np.hypot(posterior.weights_of(Delay)[1], choice.delay_spread),
            prepared.mode_scores,
        )

    def free_run(self, engine: Engine) -> FreeRun | None:
        if (key := engine.prior().theta.tobytes()) not in self._free_runs:
            self._free_runs.clear()
            self._free_runs[key] = check_free_runs(self.fitted(engine))
        return self._free_runs[key]

    def facts(self, engine: Engine) -> dict[str, str]:
        return facts(self.fitted(engine), self.free_run(engine) if self.choice.is_fitted else None)

    def problems(self, engine: Engine) -> list[Problem]:
        found = list(problems(self.fitted(engine), self.free_run(engine)))
        projection = self.layout(engine.spec).projection
        if projection is not None and (share := projection.missed(engine.prior())) > _MOST_MISSED:
            text = (
                f"the kernel puts {share:.0%} of V's variance where the model's series cannot "
                "follow; use a smoother kernel, and one of period 2π in each angle"
            )
            found.append(Problem(text))
        return found

    @property
    def arguments(self) -> Document:
        return self.prepared.arguments

    def document(self, engine: Engine) -> Document:
        return write_rig(self.prepared, self.choice)

    @staticmethod
    def read_data(document: Document) -> list[Recording]:
        return read_recordings(document)

    def restored(self, document: Document, prior: Prior) -> "MechanicalSolver":
        solver = MechanicalSolver(self.scales, *read_rig(document, self.prepared))
        solver.evidence(prior)  # arrays that do not fit each other show now, and not at first use
        return solver

    def __deepcopy__(self, memo: dict[int, object]) -> "MechanicalSolver":
        return self  # it never changes

    @property
    def _floor(self) -> Array:
        """The least variance of each sensor, in the frame's units."""
        return np.maximum(self.prepared.noise_floor, self.choice.tolerance**2)
