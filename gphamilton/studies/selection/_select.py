"""Choosing a kernel and a noise model by their evidence."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..._support.deadline import is_late
from ..._support.html import verbatim
from ..._support.parallel import run_tasks
from ..._support.progress import keeping, progress_bar
from ..._support.types import Angles, Executor, MeanFunction
from ...data import (
    FieldData,
    FieldsLike,
    Trajectories,
    TrajectoriesLike,
    admitted,
    as_angles,
    as_trajectories,
    holds_trajectories,
    named_fields,
    subsample,
)
from ...errors import DataError, FactorizationError, GPHamiltonError, warn
from ...gp import EnergyModel, engine_of
from ...structures import Structure, has_momenta
from .._couplings import interacting_pairs
from .._integration import Gaussian
from .._target import Target
from ._candidates import Candidate, Candidates, SearchSpace
from ._trial import Trial, TrialStatus, run_trial

_CLOSE, _MOST_CLOSE = 12.0, 8  # in nats of the score, and in candidates
_CHEAP = 2000  # observed numbers
# The sample has a quarter of the data. Its least states and numbers, and its most numbers:
_LEAST_STATES, _LEAST_SAMPLED, _SAMPLED = 50, 200, 1200


@dataclass(frozen=True, eq=False)
class Selection:
    """``table`` has one row a candidate, the best first. ``models[i]`` belongs to its row i, and
    is None where the candidate failed.

    >>> gh.select_kernel((Z, X), candidates=[gh.kernels.separable(1)]).table.status[0]
    'converged'
    """

    table: pd.DataFrame
    models: list[EnergyModel | None]

    @property
    def best(self) -> EnergyModel:
        """The fitted model with the highest score."""
        return cast(EnergyModel, self.models[0])

    @property
    def pairs(self) -> tuple[tuple[str, str], ...] | None:
        """The positions that interact, if ``best`` is a sum over pairs of them."""
        return interacting_pairs(self.best)

    def __repr__(self) -> str:
        return self._brief().to_string(float_format="{:.1f}".format)

    def _repr_html_(self) -> str:
        return verbatim(self._brief().to_html(float_format="{:.1f}".format))

    def _brief(self) -> pd.DataFrame:
        return self.table.drop(columns=["penalty", "seconds", "message", "log_prior"])


def select_kernel(
    data: FieldsLike | TrajectoriesLike,
    *,
    angles: Angles = (),
    candidates: Candidates | None = None,
    executor: Executor | None = None,
    mean_function: MeanFunction | None = None,
    structure: Structure | None = None,
    progress: bool | None = None,
    max_gap: float | None = None,
) -> Selection:
    """Fits several kernels and noise models, with and without friction, and ranks them by

        score = log marginal likelihood − (parameters / 2) · log(observed numbers).

    The search tries a general, a separable and two mechanical energies, with and without period
    2π in the positions, and where they can apply, central and pairwise ones. It then changes the
    winner one thing at a time while that helps. A fit that cannot catch up with the best so far is
    dropped; one that fails gets a row saying why.

    Those close to the best also get an ``integrated_evidence``: Laplace's integral over the
    hyperparameters, under the default priors of ``sample_hyperparameters``. Beyond 2,000 observed
    numbers it is left out if there is no close rival. ``log_prior`` is the candidate's own.

    Returns a ``Selection``, whose scores are in nats.

    :param data: fields ``(Z, X)``, or a list of trajectories. From 200 states on, each candidate is
        first fitted to a quarter of them. Beyond 2,400 field components only the winner there and
        richer forms are fitted to all. Beyond 10,000 those are sparse models, which make pilot fits
        of their own.
    :param structure: use this one, instead of weighing ``Canonical`` against ``Dissipative``.
    :param angles: positions known to be angles. Any other that spans a third of a turn is
        tried as one, at the cost of a parameter.
    :param candidates: your own, in place of ours, as a list or by name. A GPflow kernel is tried
        with each noise model, and with friction. A model is copied as it is, with its priors, its
        mean function, structure and noise, and is fitted to these data.
    :param executor: runs the fits of each round side by side, with the same result.
    :param max_gap: as in ``TrajectoryGP``.

    >>> kernels = {"any": gh.kernels.gaussian(2.0), "separable": gh.kernels.separable(1)}
    >>> gh.select_kernel((Z, X), candidates=kernels).table.kernel[0]
    'separable'
    """
    checked, space = search_space(data, angles, candidates, mean_function, structure, max_gap)
    return ranked(space, searched(space, checked, executor, progress), executor)


def search_space(
    data: FieldsLike | TrajectoriesLike,
    angles: Angles,
    candidates: Candidates | None,
    mean_function: MeanFunction | None,
    structure: Structure | None,
    max_gap: float | None,
) -> tuple[FieldData | Trajectories, SearchSpace]:
    """The data as models take them, and the candidates for them."""
    is_series = holds_trajectories(data)
    checked = as_trajectories(data) if is_series else named_fields(data, has_momenta(structure))
    turning = as_angles(angles, checked.names)
    checked = admitted(checked, turning)
    return checked, SearchSpace(checked, turning, candidates, mean_function, structure, max_gap)


def searched(
    space: SearchSpace,
    data: FieldData | Trajectories,
    executor: Executor | None,
    progress: bool | None,
) -> list[Trial]:
    """Every trial of the search, the best first."""
    with progress_bar(progress, "Selecting", unit="candidates") as bar:
        search = _Search(space, data, executor, bar)
        with keeping(lambda: search.best and search.best.model):
            search.complete()
    trials = sorted(search.entries.values(), key=lambda trial: -trial.score)
    if trials[0].model is None:
        raise GPHamiltonError(f"every candidate failed, the first with {trials[0].message}")
    return trials


@dataclass(eq=False)
class _Search:
    """``on_sample`` is the same search on a sample. Its winner goes first, and its fits are the
    pilots of these."""

    space: SearchSpace
    data: FieldData | Trajectories
    executor: Executor | None
    bar: tqdm
    on_sample: "_Search | None" = None
    entries: dict[Candidate, Trial] = field(default_factory=dict)

    @property
    def leader(self) -> Candidate:
        return max(self.entries, key=lambda candidate: self.entries[candidate].score)

    @property
    def best(self) -> Trial | None:
        return self.entries[self.leader] if self.entries else None

    def complete(self) -> None:
        data, is_large = self.data, False
        if isinstance(data, FieldData):
            is_large = data.X.size > 2 * _SAMPLED
            width = len(data.names)
            count = min(len(data.Z) // 4, _SAMPLED // width)
            if is_large or count >= max(_LEAST_STATES, _LEAST_SAMPLED / width):
                self.on_sample = replace(self, data=subsample(data, count), entries={})
                self.on_sample.explore()
        if is_large and not self.space.own:
            self.confirm()
        else:
            self.explore()

    def explore(self) -> None:
        space, run = self.space, self.run
        self._open()
        for candidates in space.forms(self.leader):
            run(candidates)
            run([c for key, entry in self.entries.items() for c in space.pruned(key, entry.model)])
        while (
            run(space.bases(self.leader, self.entries[self.leader].model))
            or run(space.observation_models(self.leader))
            or run(space.neighbours(self.leader))
        ):
            pass

    def confirm(self) -> None:
        """Fits only the sample's winner, and whatever more data could favour."""
        self._open()
        while self.run(self.space.richer(self.leader)):
            pass

    def run(self, candidates: Iterable[Candidate]) -> bool:
        new = [each for each in dict.fromkeys(candidates) if each not in self.entries]
        if self.on_sample:
            self.on_sample.run(new)
        tasks = [(each, self.on_sample.entries[each] if self.on_sample else None) for each in new]
        trial = partial(run_trial, self.space, self.data, self.best)
        results = run_tasks(self.executor, trial, tasks)
        for candidate, entry in zip(new, results, strict=True):
            self.entries[candidate] = entry
            self.bar.set_postfix_str(f"best: {self.space.label(self.leader)}", refresh=False)
            self.bar.update()
        return bool(new)

    def _open(self) -> None:
        self.run([self.on_sample.leader if self.on_sample else self.space.first()])
        self.run(self.space.observation_models(self.leader))


def ranked(space: SearchSpace, trials: list[Trial], executor: Executor | None) -> Selection:
    """The table of the trials, with warnings about the best."""
    with keeping(lambda: trials[0].model):
        return _selection(space, [_judged(trials[0]), *trials[1:]], executor)


def _judged(best: Trial) -> Trial:
    engine = engine_of(cast(EnergyModel, best.model))
    engine.mark_if_late()
    engine.judged()
    if (result := engine.result) is not None and not result.converged:
        best = replace(best, status=TrialStatus.NOT_CONVERGED, message=result.message)
    if best.status is not TrialStatus.CONVERGED:
        warn(f"The best candidate's fit: {best.message}")
    for problem in engine.other_problems():
        warn(problem)
    return best


def _selection(space: SearchSpace, trials: list[Trial], executor: Executor | None) -> Selection:
    best = trials[0]
    engine = engine_of(cast(EnergyModel, best.model))
    finished = [entry for entry in trials if entry.status is not TrialStatus.DROPPED]
    close = [entry for entry in finished if entry.score > best.score - _CLOSE][:_MOST_CLOSE]
    if (len(close) == 1 and engine.solver.observed > _CHEAP) or is_late():
        close = []
    found = run_tasks(executor, _integrated_evidence, close)
    integrated = dict(zip(close, found, strict=True))
    rows = [
        {
            "kernel": space.label(entry.candidate),
            "noise": entry.candidate.noise,
            "structure": space.structure_name(entry.candidate),
            "parameters": entry.parameters,
            "log_evidence": entry.log_evidence,
            "penalty": entry.penalty,
            "score": entry.log_evidence - entry.penalty,
            "behind": best.score - (entry.log_evidence - entry.penalty),
            "status": entry.status.value,
            "seconds": entry.seconds,
            "message": entry.message,
            "integrated_evidence": integrated.get(entry, np.nan),
            "log_prior": space.log_prior(entry.candidate),
        }
        for entry in trials
    ]
    models = [entry.model for entry in trials]
    return Selection(pd.DataFrame(rows), models)


def _integrated_evidence(trial: Trial) -> float:
    engine = engine_of(model := cast(EnergyModel, trial.model))
    if not len(free := engine.objective().space.index):
        return engine.evidence().value
    try:
        target, guess = Target.of(model), trial.curvature
        kept = np.isin(free, target.objective.space.index)
        return Gaussian.of(target, None if guess is None else guess[kept][:, kept]).log_evidence
    except (FactorizationError, DataError):  # no finite density, or nothing free above its floor
        return np.nan
