"""The trajectory model's outer loop, in which process noise has to earn its place."""

from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from ..._support.deadline import is_late
from ...data import Array
from ...errors import DataError, FactorizationError
from ...fitting import (
    NEGLIGIBLE,
    FitOptions,
    FitResult,
    FitStatus,
    Outcome,
    Pilot,
    WarmStart,
    not_converged,
    with_total_effort,
)
from ...prior import Prior
from .._engine import Engine, Solver
from ._evidence import PathEvidence
from ._gauss_newton import gauss_newton
from ._linearised import LinearisedPaths
from ._remarks import too_slow, unexplained_motion

_WORTH = 3.0  # nats that process noise must gain. Being fitted, by chance it gains about one
_FIRST_STEPS = 12  # on the first linearisation, which is too rough to deserve more
_ZERO = 1e-200  # a positive parameter cannot hold less
_TRIED = 10.0 ** -np.arange(10.0)  # process noise, in units of its typical value


class SamplingError(DataError, FactorizationError):
    """A fit has failed for a fault of its data."""


def fit_paths(engine: Engine, options: FitOptions) -> FitResult:
    loop = _Loop(engine, options)
    try:
        result = loop.first_run()
    except FactorizationError as error:
        if advice := too_slow(loop.solver):
            raise SamplingError(advice) from error
        raise
    if loop.is_open and not is_late():
        is_deterministic = loop.solver.is_deterministic
        other = loop.with_process_noise if is_deterministic else loop.without_process_noise
        result = other(result)
    if reason := unexplained_motion(loop.solver, engine):
        result = not_converged(result, FitStatus.UNEXPLAINED, reason)
    return with_total_effort(result, loop.results)


class _Loop:
    """``is_open`` says whether the process noise is still for the evidence to choose."""

    def __init__(self, engine: Engine, options: FitOptions) -> None:
        self.engine = engine
        self.options = options
        self.results = list[FitResult]()
        self._places = list(engine.spec.process_noise)
        self._chosen_at = np.array(np.nan)
        self._pilot: Pilot | None = None  # the last search
        self._with_noise: tuple[Solver, Array] | None = None
        engine.solver = replace(self.solver, is_deterministic=False)
        objective = engine.objective()
        self._typical = objective.space.typical[self._places]
        is_free = np.isin(self._places, objective.space.index).all()
        self.is_open = is_free and not np.isin(self._places, objective.hyperprior.places).any()

    @property
    def solver(self) -> LinearisedPaths:
        return cast(LinearisedPaths, self.engine.solver)

    def run(self) -> FitResult:
        self.results.append(gauss_newton(self.engine, self._advance, self.options, self._search))
        self.options = replace(self.options, restarts=0, start="current")
        return self.results[-1]

    def first_run(self) -> FitResult:
        """The first fit. If the steps do not settle without process noise, goes back to where there
        was some."""
        try:
            result = self.run()
            if self._with_noise is None or result.status is not FitStatus.UNSETTLED:
                return result
        except FactorizationError:
            if self._with_noise is None:
                raise
        self.engine.solver, theta = self._with_noise
        self.engine.slots.assign(theta)
        self.is_open = False
        return self.run()

    def without_process_noise(self, result: FitResult) -> FitResult:
        """Goes on with no process noise, unless that costs more than it is worth."""
        return self._try(_ZERO, result, result.loss + _WORTH)

    def with_process_noise(self, result: FitResult) -> FitResult:
        """Takes process noise up again, if at the end it proves to be worth it."""
        tried = []
        for factor in _TRIED:
            tried.append((self._loss_with(factor * self._typical), factor))
            if abs(tried[-1][0] - result.loss) < NEGLIGIBLE:  # less still would change nothing
                break
        loss, best = min(tried)
        if loss > result.loss - _WORTH / 10:
            return result
        return self._try(best * self._typical, result, result.loss - _WORTH)

    def _try(self, variance: Array | float, result: FitResult, bar: float) -> FitResult:
        """Keeps the fit from this process noise only if its loss gets under ``bar``."""
        engine, self.is_open = self.engine, False
        solver, theta = engine.solver, engine.slots.values()
        self._set(variance)
        with suppress(FactorizationError):
            options = replace(self.options, maxiter=min(15, self.options.maxiter), rival=np.inf)
            self.results.append(engine.search(options).result)
            if self.results[-1].loss < bar and (found := self.run()).loss < bar:
                return found
        engine.solver = solver
        engine.slots.assign(theta)
        return result

    def _search(self, options: FitOptions) -> Outcome:
        """A search of the parameters. One linearisation is much like the last, so quasi-Newton
        steps go on with its Hessian.

        Where they fail, or at the end leave a parameter open, the whole search follows.
        """
        engine = self.engine
        count = len(self.solver.states)
        last = self._pilot
        is_last = options.reach == np.inf
        if last is None:
            outcome = engine.search(replace(options, maxiter=min(options.maxiter, _FIRST_STEPS)))
        else:
            space = engine.objective().space
            curvature = last.built if last.objective.space.names == space.names else None
            warm = WarmStart(space.base, curvature, NEGLIGIBLE / 10 if is_last else NEGLIGIBLE)
            outcome = engine.search(replace(options, warm=warm))
        self._pilot = Pilot(engine.fitting_objective(), count, [outcome.result], outcome.curvature)
        if last is None:
            return outcome
        if not outcome.result.converged or (is_last and not self._pilot.determines_all):
            result = engine.search(options).result
            return Outcome(with_total_effort(result, [outcome.result, result]))
        return outcome

    def _advance(self) -> None:
        """Fresh inducing states are taken only if they raise the likelihood: two sets that each
        favour the other's parameters would alternate for ever."""
        engine = self.engine
        prior = engine.prior()
        evidence = cast(PathEvidence, engine.evidence())
        moved = self.solver.about(evidence.posterior(), evidence.states)
        if not np.allclose(prior.covariance.theta, self._chosen_at, rtol=0.3, atol=0):
            self._chosen_at = prior.covariance.theta
            fresh = moved.with_new_inducing(prior)
            value = engine.evidence(fresh).value
            engine.state.evidences.pin()
            moved = fresh if value >= engine.evidence(moved).value else moved
        engine.solver = moved
        if self.is_open and not moved.is_deterministic:
            self._drop_noise_if_harmless()

    def _drop_noise_if_harmless(self) -> None:
        engine = self.engine
        quiet = replace(self.solver, is_deterministic=True)
        is_harmless = False
        bar = engine.evidence().value - _WORTH
        theta = self._theta(_ZERO)
        engine.state.evidences.pin()
        with engine.slots.restoring(), suppress(FactorizationError):
            engine.slots.assign(theta)
            is_harmless = engine.evidence(quiet).value > bar
        if is_harmless:
            self._with_noise = engine.solver, engine.slots.values()
            engine.slots.assign(theta)
            engine.solver = quiet

    def _loss_with(self, variance: Array | float) -> float:
        with suppress(FactorizationError):
            prior = Prior(self.engine.spec, self._theta(variance))
            return -self.solver.evidence(prior).value - self.engine.log_prior()
        return np.inf

    def _set(self, variance: Array | float) -> None:
        self.engine.slots.assign(self._theta(variance))
        self.engine.solver = replace(self.solver, is_deterministic=variance is _ZERO)

    def _theta(self, variance: Array | float) -> Array:
        theta = self.engine.slots.values().copy()
        theta[self._places] = variance
        return theta
