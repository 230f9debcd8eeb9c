"""Fitting one candidate of ``select_kernel``, for no longer than it deserves."""

import time
from dataclasses import dataclass, replace

import numpy as np

from ..data import Array, FieldData
from ..gp._exact import HamiltonianGP
from ..gp._fit import FitOptions, Hopeless
from ..gp._model import EnergyModel
from ..gp._space import is_trainable
from ..trajectories import Trajectories
from ._recipes import Menu, Recipe

_REHEARSAL_STATES = 200  # with over twice as many states, each candidate is fitted to these first
_FAR_BEHIND = 20.0  # nats


@dataclass(frozen=True, eq=False)
class Trial:
    recipe: Recipe
    status: str
    message: str
    seconds: float
    model: EnergyModel | None = None
    parameters: int = 0
    log_evidence: float = np.nan
    penalty: float = np.nan
    rehearsal: Array | None = None  # the scores of the rehearsed parameters on a few states and all

    @property
    def score(self) -> float:
        return -np.inf if self.model is None else self.log_evidence - self.penalty


def run_trial(
    menu: Menu, data: FieldData | Trajectories, best: Trial | None, recipe: Recipe
) -> Trial:
    began = time.perf_counter()
    try:
        model = menu.model(recipe, data)
        free = filter(is_trainable, model._freeze()[1].all)
        parameters = sum(int(np.prod(slot.shape)) for slot in free) + menu.guesses(recipe)
        numbers = np.isfinite(data.X).sum() if isinstance(data, FieldData) else model.states.size
        penalty = parameters / 2 * np.log(numbers)
        rehearsal = None
        if isinstance(model, HamiltonianGP) and len(model.states) > 2 * _REHEARSAL_STATES:
            rehearsal = _rehearse(menu, recipe, model) - penalty
        status, message = _fit(model, recipe, best, penalty, rehearsal)
        log_evidence = -model._loss() - float(model.log_prior_density())
    except Exception as error:  # a user's kernel can fail in any way; the others go on
        message = f"{type(error).__name__}: {' '.join(str(error).split())}"
        return Trial(recipe, "failed", message, time.perf_counter() - began)
    seconds = time.perf_counter() - began
    return Trial(
        recipe, status, message, seconds, model, parameters, log_evidence, penalty, rehearsal
    )


def _fit(
    model: EnergyModel, recipe: Recipe, best: Trial | None, penalty: float, rehearsal: Array | None
) -> tuple[str, str]:
    """Fits the model unless it proves hopeless; returns its status and the reason."""
    options = FitOptions(start="auto" if rehearsal is None else "current")
    if best is not None and best.model is not None:
        options = replace(options, rival=-best.score - penalty)
        if recipe.has_kernel_of(best.recipe):
            _inherit(model, best.model)
        elif rehearsal is not None and best.rehearsal is not None:
            on_few, on_all = best.rehearsal - rehearsal
            if on_all > on_few > _FAR_BEHIND:
                return (
                    "dropped",
                    f"{on_few:.0f} behind on {_REHEARSAL_STATES} states, and more on all.",
                )
    try:
        result = model._fit(options)
    except Hopeless:
        return "dropped", "It could not catch up with the best so far."
    return "converged" if result.converged else "not converged", result.message


def _inherit(model: EnergyModel, parent: EnergyModel) -> None:
    """Starts from the parent's kernel, and from its largest noise."""
    for own, fitted in zip(model.kernel.variables, parent.kernel.variables, strict=True):
        own.assign(fitted)
    noise = model.likelihood.variance
    noise.assign(np.full(noise.shape, np.max(parent.noise_variance)))


def _rehearse(menu: Menu, recipe: Recipe, model: HamiltonianGP) -> Array:
    """Gives the model the parameters fitted to a few of its states: a cheap start close to the
    optimum. Returns their log likelihoods on those few, and on all."""
    small = menu.model(recipe, model.data._sample(_REHEARSAL_STATES))
    small.fit(maxiter=30, progress=False)
    model._assign(small._prior().theta)
    return np.array([float(each.log_marginal_likelihood()) for each in (small, model)])
