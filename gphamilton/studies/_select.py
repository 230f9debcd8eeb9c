"""Choosing a kernel and a noise model by their evidence."""

import time
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._html import verbatim
from .._parallel import run_tasks
from .._progress import progress_bar
from ..data import Array, FieldData, as_field_data
from ..errors import GPHamiltonError, GPHamiltonWarning
from ..gp._exact import HamiltonianGP
from ..gp._fit import FitOptions, Hopeless
from ..gp._model import EnergyModel
from ..gp._space import is_trainable
from ..trajectories import Trajectories, as_trajectories, holds_trajectories
from ._recipes import Menu, Recipe

_REHEARSAL_STATES = 200  # with over twice as many states, each candidate is fitted to these first
_FAR_BEHIND = 20.0  # nats


@dataclass(frozen=True, eq=False)
class Selection:
    """``table`` has one row a candidate, the best first. ``models[i]`` belongs to its row i, and
    is None where the candidate failed."""

    table: pd.DataFrame
    models: list[EnergyModel | None]

    @property
    def best(self) -> EnergyModel:
        """The fitted model with the highest score."""
        assert self.models[0] is not None
        return self.models[0]

    def __repr__(self) -> str:
        return self._brief().to_string(float_format="{:.1f}".format)

    def _repr_html_(self) -> str:
        return verbatim(self._brief().to_html(float_format="{:.1f}".format))

    def _brief(self) -> pd.DataFrame:
        return self.table.drop(columns=["penalty", "seconds", "message"])


def select_kernel(
    data: Any,
    *,
    angles: Any = (),
    candidates: Any = None,
    executor: Any = None,
    mean_function: Any = None,
    structure: Any = None,
    progress: bool | None = None,
) -> Selection:
    """Fits several kernels and noise models, with and without friction, and ranks them by

        score = log marginal likelihood − (parameters / 2) · log(observed numbers).

    The search tries a general, a separable and two mechanical energies, with and without period
    2π in the positions. It then changes the winner one thing at a time while that helps. A fit
    that cannot catch up with the best so far is dropped; one that fails gets a row saying why.

    :param data: fields ``(Z, X)``, or a list of trajectories. Beyond 10,000 observed numbers the
        candidates are sparse models.
    :param structure: use this one, instead of weighing ``Canonical`` against ``Dissipative``.
    :param angles: positions known to be angles. Any other that spans a third of a turn is
        tried as one, at the cost of a parameter.
    :param candidates: a list or a dictionary of GPflow kernels to compare instead. They are copied.
    :param executor: runs the fits of each round side by side, with the same result.
    """
    data = as_trajectories(data) if holds_trajectories(data) else as_field_data(data)
    menu = Menu(data, angles, candidates, mean_function, structure)
    entries: dict[Recipe, _Entry] = {}

    def leader() -> Recipe:
        return max(entries, key=lambda recipe: entries[recipe].score)

    with progress_bar(progress, "Selecting", unit="candidates") as bar:

        def run(recipes: Iterable[Recipe]) -> bool:
            new = [recipe for recipe in dict.fromkeys(recipes) if recipe not in entries]
            best = entries[leader()] if entries else None
            results = run_tasks(executor, partial(_try, menu, data, best), new)
            for recipe, entry in zip(new, results, strict=True):
                entries[recipe] = entry
                bar.set_postfix_str(f"best: {menu.label(leader())}", refresh=False)
                bar.update()
            return bool(new)

        run([menu.first()])
        run(menu.observation_models(leader()))
        for recipes in menu.forms(leader()):
            run(recipes)
        while run(menu.observation_models(leader())) or run(menu.neighbours(leader())):
            pass
    return _ranked(menu, entries)


@dataclass(frozen=True, eq=False)
class _Entry:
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


def _try(menu: Menu, data: FieldData | Trajectories, best: _Entry | None, recipe: Recipe) -> _Entry:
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
        return _Entry(recipe, "failed", message, time.perf_counter() - began)
    seconds = time.perf_counter() - began
    return _Entry(
        recipe, status, message, seconds, model, parameters, log_evidence, penalty, rehearsal
    )


def _fit(
    model: EnergyModel, recipe: Recipe, best: _Entry | None, penalty: float, rehearsal: Array | None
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
    data = model.data
    rows = np.random.default_rng(0).choice(len(data.Z), _REHEARSAL_STATES, replace=False)
    small = menu.model(recipe, replace(data, Z=data.Z[rows], X=data.X[rows]))
    small.fit(maxiter=30, progress=False)
    model._assign(small._prior().theta)
    return np.array([float(each.log_marginal_likelihood()) for each in (small, model)])


def _ranked(menu: Menu, entries: dict[Recipe, _Entry]) -> Selection:
    ranked = sorted(entries.items(), key=lambda item: -item[1].score)
    best = ranked[0][1]
    if best.model is None:
        raise GPHamiltonError(f"every candidate failed, the first with {best.message}")
    if best.status != "converged":
        warnings.warn(f"The best candidate's fit: {best.message}", GPHamiltonWarning, stacklevel=3)
    rows = [
        {
            "kernel": menu.label(recipe),
            "noise": recipe.noise,
            "structure": menu.structure_name(recipe),
            "parameters": entry.parameters,
            "log_evidence": entry.log_evidence,
            "penalty": entry.penalty,
            "score": entry.log_evidence - entry.penalty,
            "behind": best.score - (entry.log_evidence - entry.penalty),
            "status": entry.status,
            "seconds": entry.seconds,
            "message": entry.message,
        }
        for recipe, entry in ranked
    ]
    return Selection(pd.DataFrame(rows), [entry.model for _, entry in ranked])
