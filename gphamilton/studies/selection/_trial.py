"""Fitting one candidate of ``select_kernel``, for no longer than it deserves."""

import time
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from ..._support.deadline import is_late
from ...data import Array, FieldData, Trajectories
from ...fitting import CLOSE, CannotWin, FitOptions, Outcome, Pilot, WarmStart
from ...gp import EnergyModel, Engine, engine_of
from ...gp.exact import HamiltonianGP
from ._candidates import Candidate, SearchSpace

_FAR_BEHIND, _LEVEL = 20.0, 1.0  # nats


class TrialStatus(Enum):
    CONVERGED = "converged"
    NOT_CONVERGED = "not converged"
    DROPPED = "dropped"
    FAILED = "failed"


@dataclass(frozen=True, eq=False)
class Trial:
    candidate: Candidate
    status: TrialStatus = TrialStatus.NOT_CONVERGED
    message: str = "Not fitted."
    seconds: float = 0.0
    model: EnergyModel | None = None
    parameters: int = 0
    log_evidence: float = np.nan
    penalty: float = np.nan
    curvature: Array | None = None  # a rough Hessian of the loss, where the fit built one
    pilot: "Trial | None" = None  # the same candidate, fitted to a sample
    pilot_score: float = np.nan  # the score of the pilot's parameters on all the data

    @property
    def score(self) -> float:
        return -np.inf if self.model is None else self.log_evidence - self.penalty


def run_trial(
    space: SearchSpace,
    data: FieldData | Trajectories,
    best: Trial | None,
    task: tuple[Candidate, Trial | None],
) -> Trial:
    """``task`` is the candidate, with its trial on a sample of the data if there was one."""
    began, (candidate, pilot) = time.perf_counter(), task
    if best is not None and best.model is not None and is_late():
        return Trial(candidate, TrialStatus.DROPPED, "Not fitted, for want of time.")
    try:
        model = space.model(candidate, data)
        engine = engine_of(model)
        free = [slot for slot in engine.slots.all if slot.trainable]
        parameters = sum(int(np.prod(slot.shape)) for slot in free) + space.guesses(candidate)
        penalty = parameters / 2 * np.log(engine.solver.observed)
        trial = Trial(candidate, model=model, parameters=parameters, penalty=penalty)
        if pilot is not None and pilot.model is not None and isinstance(model, HamiltonianGP):
            engine.slots.assign(engine_of(pilot.model).slots.values())
            trial = replace(trial, pilot=pilot, pilot_score=engine.evidence().value - penalty)
        trial = _fitted(trial, model, best)
        result = engine.result
        log_evidence = -result.loss - engine.log_prior() if result else engine.evidence().value
    except Exception as error:  # a user's kernel can fail in any way; the others go on
        message = f"{type(error).__name__}: {' '.join(str(error).split())}"
        return Trial(candidate, TrialStatus.FAILED, message, time.perf_counter() - began)
    return replace(trial, seconds=time.perf_counter() - began, log_evidence=log_evidence)


def _fitted(trial: Trial, model: EnergyModel, best: Trial | None) -> Trial:
    """Fits the model unless it proves hopeless."""
    engine = engine_of(model)
    options = FitOptions()
    is_near = trial.pilot is not None
    if best is not None and best.model is not None:
        options = replace(options, rival=-best.score - trial.penalty)
        if trial.candidate.has_kernel_of(best.candidate):
            _inherit(model, best.model)
            is_near = isinstance(model, HamiltonianGP)
        elif trial.pilot is not None and best.pilot is not None:
            # With no penalty, since on few data that would count against the richer forms.
            on_few = best.pilot.log_evidence - trial.pilot.log_evidence
            if best.pilot_score - trial.pilot_score > on_few > _FAR_BEHIND:
                message = f"{on_few:.0f} behind on a sample, and more on all."
                return replace(trial, status=TrialStatus.DROPPED, message=message)
    try:
        outcome = _fit_from_near(engine, options, trial.pilot) if is_near else engine.fit(options)
    except CannotWin:
        return replace(
            trial, status=TrialStatus.DROPPED, message="It could not catch up with the best so far."
        )
    status = TrialStatus.CONVERGED if outcome.result.converged else TrialStatus.NOT_CONVERGED
    return replace(
        trial, status=status, message=outcome.result.message, curvature=outcome.curvature
    )


def _fit_from_near(engine: Engine, options: FitOptions, pilot: Trial | None) -> Outcome:
    """A few quasi-Newton steps settle a loser. Only a possible winner gets the whole search."""
    _lessen_damping(engine)
    curvature = None
    if pilot and pilot.model:
        few = Pilot(engine_of(pilot.model).objective(), len(pilot.model.states))
        curvature = few.curvature(len(engine.solver.states))
    options = replace(options, start="current")
    warm = WarmStart(engine.slots.values(), curvature, CLOSE)
    rough = engine.fit(replace(options, warm=warm))
    if rough.result.converged and rough.result.loss + engine.log_prior() > options.rival + _LEVEL:
        return rough
    return replace(rough, result=engine.fit(options).result)


def _inherit(model: EnergyModel, parent: EnergyModel) -> None:
    """Starts from the parent's kernel, and from its largest noise."""
    for own, fitted in zip(model.kernel.variables, parent.kernel.variables, strict=True):
        own.assign(fitted)
    noise = model.likelihood.variance
    noise.assign(np.full(noise.shape, np.max(parent.noise_variance)))


def _lessen_damping(engine: Engine) -> None:
    """Lowers the damping by powers of ten, while that helps: precise data make a typical damping a
    very bad start."""
    objective = engine.fitting_objective()
    space = objective.space
    x = space.start
    step = np.log(10.0) * np.isin(space.roles, ["damping"])
    if step.any():
        while objective.value(lower := np.maximum(x - step, space.lower)) < (
            objective.value(x) - CLOSE
        ):
            x = lower
        engine.slots.assign(space.theta(x))
