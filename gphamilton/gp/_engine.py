"""A model as the rest of the package sees it: an engine, and the solver that drives it."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar

import numpy as np

from .._support.deadline import LATE, is_late
from .._support.types import Document
from ..fitting import (
    STRETCHES,
    CannotWin,
    Evidence,
    EvidenceCache,
    Fit,
    FitOptions,
    FitResult,
    FitStatus,
    Hyperprior,
    Minimum,
    Objective,
    Outcome,
    Pilot,
    Rounding,
    Space,
    not_converged,
)
from ..kernels._internal import Typical, UserRule
from ..posterior import Conditional, LeftOut
from ..prior import Prior, PriorSpec, Slots
from ._observations import Observations
from ._problems import Problem
from .paths import FreeRun


@dataclass(frozen=True, eq=False)
class Solver(Observations):
    """Observations with the way to fit, describe and save them: all that a likelihood supplies."""

    # The model's attributes that hold parameters, beside its kernel, structure, mean and noise.
    PARAMETERS: ClassVar[tuple[str, ...]] = ()
    GROWING: ClassVar[tuple[str, ...]] = ()  # those that may hold more than an older file does

    @abstractmethod
    def fit(self, engine: "Engine", options: FitOptions) -> Outcome:
        """The outer loop: calls ``engine.search``, and may give the engine other solvers."""

    @abstractmethod
    def document(self, engine: "Engine") -> Document:
        """The state to save. ``"data"`` and ``"options"`` are for the model's constructor."""

    @staticmethod
    @abstractmethod
    def read_data(document: Document) -> object:
        """The first argument of the model's constructor."""

    @property
    def arguments(self) -> Document:
        """The options that the model's constructor was given, as far as they are plain values."""
        return {}

    def restored(self, document: Document, prior: Prior) -> "Solver":
        """This solver, of a model just built from ``document``, with the rest of its state."""
        return self

    def facts(self, engine: "Engine") -> dict[str, str]:
        """Rows for the summary: what was chosen, and whatever was done to the data."""
        return {}

    def problems(self, engine: "Engine") -> list[Problem]:
        """Cheap reasons not to trust a fit at the present parameters."""
        return []

    def left_out(self, engine: "Engine") -> LeftOut:
        """The measurements, each predicted from all the others at the present parameters."""
        return engine.evidence().leave_one_out()

    def free_run(self, engine: "Engine") -> FreeRun | None:
        """The fit's check of itself, where it makes one."""
        return None


@dataclass(eq=False)
class State:
    """A model's solver, and results that each stand beside the key that they hold for."""

    solver: Solver
    evidences: EvidenceCache = field(default_factory=EvidenceCache)
    posterior: tuple[Hashable, Conditional] | None = None
    fit: tuple[Hashable, FitResult] | None = None
    rules: tuple[UserRule, ...] = ()  # held so that they travel with the model

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"posterior": None}  # copies leave the factor behind


@dataclass(eq=False)
class Engine:
    """A model's parameters, as ``spec`` and ``slots``, joined to its solver.

    It follows the parameters' values, but not a kernel that is replaced: ask the model anew.
    ``typical`` gives plausible values, with lengthscales that many times the data's spread.
    """

    spec: PriorSpec
    slots: Slots
    typical: Callable[[float], Iterator[Typical]]
    state: State

    @property
    def solver(self) -> Solver:
        return self.state.solver

    @solver.setter
    def solver(self, solver: Solver) -> None:
        self.state.solver = solver

    def prior(self) -> Prior:
        return Prior(self.spec, self.slots.values())

    def evidence(self, solver: Solver | None = None) -> Evidence:
        """The evidence at the present parameters, of the model's own solver or of one that might
        replace it."""
        solver, prior = solver or self.solver, self.prior()
        return self.state.evidences.get(solver.key(prior), partial(solver.evidence, prior))

    def posterior(self) -> Conditional:
        """The posterior at the present parameters; computed again only if anything changed."""
        key, state = self.solver.key(self.prior()), self.state
        if state.posterior is None or state.posterior[0] != key:
            state.posterior = None  # free the old factor first
            state.posterior = key, self.evidence().posterior()
        return state.posterior[1]

    def log_prior(self) -> float:
        return float(Hyperprior.present_log_density(self.slots))

    def loss(self) -> float:
        return -self.evidence().value - self.log_prior()

    def objective(self) -> Objective:
        """The loss as a function of the free parameters. Threads may share it."""
        solver = self.solver
        space = Space(self.slots, self.typical(1.0))
        idle = solver.idle(self.spec)
        space = space.holding(idle, space.base[idle])
        return Objective(
            self.spec, solver.evidence, solver.noise_floor, space, Hyperprior(self.slots)
        )

    @property
    def result(self) -> FitResult | None:
        """The result of the last fit; None if the parameters or data have changed since."""
        fit = self.state.fit
        return fit[1] if fit and fit[0] == self.solver.key(self.prior()) else None

    @result.setter
    def result(self, result: FitResult | None) -> None:
        self.state.fit = None if result is None else (self.solver.key(self.prior()), result)

    def other_problems(self) -> list[str]:
        """The solver's problems, but for one that the last fit's result reports already."""
        problems, result = self.solver.problems(self), self.result
        return [text for text, status in problems if result is None or status is not result.status]

    def judged(self) -> list[Problem]:
        """The solver's problems. One that has a status overrules a fit that seemed converged."""
        problems = self.solver.problems(self)
        for text, status in problems:
            if status is not None and (result := self.result) is not None and result.converged:
                self.result = not_converged(result, status, text)
        return problems

    def fit(self, options: FitOptions) -> Outcome:
        """Runs the solver's outer loop. Raises ``CannotWin`` once the rival is out of reach."""
        outcome = self.solver.fit(self, options)
        self.result = outcome.result
        return replace(outcome, result=self.mark_if_late() or outcome.result)

    def mark_if_late(self) -> FitResult | None:
        """Past the time limit, the last fit's result says so."""
        if is_late() and (result := self.result) is not None:
            self.result = not_converged(result, FitStatus.TIME_LIMIT, LATE)
        return self.result

    def pilot(self, few: Solver, options: FitOptions) -> Pilot:
        """Fits the parameters to the data of ``few``, and leaves the model as it was."""
        engine = replace(self, state=State(few))
        with self.slots.restoring():
            outcome = engine.fit(replace(options, rival=np.inf))
            objective = engine.fitting_objective()
        return Pilot(objective, len(few.states), [outcome.result], outcome.curvature)

    def fitting_objective(self) -> Objective:
        """``objective`` for one thread, whose evaluations the model can use again."""
        rounding, cache = Rounding(self.slots), self.state.evidences
        return replace(self.objective(), rounding=rounding, cache=cache, key=self.solver.key)

    def search(self, options: FitOptions) -> Outcome:
        """Moves the parameters to the minimum of the present solver's loss."""
        objective, solver = self.fitting_objective(), self.solver
        space, prior = objective.space, self.prior()
        is_learned = np.isin(self.spec.noise, [*space.index, *solver.idle(self.spec)]).all()
        fit = Fit(objective, solver.noise_only_loss(prior) if is_learned else None, options)
        stretches = STRETCHES if options.start == "auto" else ()
        scaled = [space.with_values(self.slots, self.typical(stretch)) for stretch in stretches]
        others = [x for x in map(space.coordinates, scaled) if not np.allclose(x, space.start)]
        try:
            minimum = fit.run([space.start, *others])
        except (KeyboardInterrupt, CannotWin) as stop:
            if fit.best is not None:
                why = "dropped as hopeless" if isinstance(stop, CannotWin) else "interrupted"
                self.result = self._adopt(fit, Minimum(fit.best, fit.best_loss, False, why, 0))
            raise
        return Outcome(self._adopt(fit, minimum), minimum.curvature)

    def _adopt(self, fit: Fit, minimum: Minimum) -> FitResult:
        self.slots.assign(fit.settled(minimum.x))
        # Raising the noise to its floor changes its prior density, but not the likelihood.
        log_prior = fit.objective.hyperprior.value_and_gradient(self.slots.values())[0]
        return fit.report(minimum, minimum.loss + (fit.log_prior(minimum.x) - log_prior))
