"""``fit``: from any data to an average over models and their hyperparameters."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from scipy import special

from .._support.deadline import is_late, time_limited
from .._support.parallel import run_tasks
from .._support.progress import keeping, progress_bar
from .._support.types import Angles, Executor, Seed
from ..data import (
    Array,
    FieldData,
    FieldsLike,
    FramesLike,
    Recording,
    TrajectoriesLike,
    as_positive,
    as_recordings,
    molecule_fields,
)
from ..errors import DataError, warn
from ..fitting import FitStatus
from ..gp import EnergyModel, engine_of
from ..gp.exact import HamiltonianGP
from ..gp.mechanical import fit_recordings
from ..posterior import traits_of
from ..structures import Structure
from ._averaged import resampled_settings, settings_of
from ._ensemble import Ensemble, Parts, ensemble_of
from ._integration import Gaussian, Integral, about_fit, integrate
from ._target import Target
from .selection import Candidates, Selection, ranked, screened, search_space, searched

_PLENTY = 100  # observed numbers for each hyperparameter: then averaging changes next to nothing
_LEAST_WEIGHT, _MOST_MEMBERS = 0.02, 5
_SETTINGS = 60  # in all, for predictions


def fit(
    data: "FieldsLike | FramesLike | TrajectoriesLike | Recording | Sequence[Recording]",
    *,
    angles: Angles = (),
    executor: Executor | None = None,
    seed: Seed = 0,
    progress: bool | None = None,
    max_gap: float | None = None,
    structure: Structure | None = None,
    hidden: int | str | None = None,
    candidates: Candidates | None = None,
    screen: bool = True,
    time_limit: float | None = None,
) -> Ensemble:
    """Learns the energy from fields, frames, trajectories or recordings, with no choices.

    It compares kernels, noise models and friction as ``select_kernel`` does, or for recordings the
    forms of a ``MechanicalGP``. The candidates are weighed by their evidence, with the
    hyperparameters integrated out under the default priors of ``sample_hyperparameters``.
    Predictions average over the candidates that keep a weight of 2%, and over their
    hyperparameters.

    In fields and energies it looks for gross errors. It warns of those that it finds, fits without
    them, and lists them in the result's ``gross_errors``.

    A molecule has one candidate, ``kernels.molecular``, whose hyperparameters are fitted and not
    averaged over. After an interrupt, the exception's ``best`` is the model so far.

    For recordings it returns its best fit whatever the rig does, and warns if that is not to be
    trusted; the hyperparameters of each form are the fitted ones.

    Returns an ``Ensemble``, which predicts in the data's units, with angles in radians.

    :param angles: positions known to be angles, by name or position.
    :param executor: runs the candidates side by side, with the same result.
    :param max_gap: for time series: samples further apart are not tied together.
    :param structure: a known S for fields or trajectories, in place of Hamilton's equations.
    :param hidden: for recordings: how many coordinates there are beyond the sensors' columns, or
        ``"auto"``, as in ``MechanicalGP``. The default is 0 with positions, and else ``"auto"``.
    :param candidates: for fields or trajectories: your own kernels, or unfitted models with their
        priors, in place of ours, as in ``select_kernel``.
    :param screen: False keeps every measurement of a field, however far out.
    :param time_limit: in seconds. After that no new step of the search begins, and the best fit so
        far is returned with a warning. The step under way and the checks still take their time.

    >>> result = gh.fit((Z, X), angles=["q"])
    >>> mean, variance = result.predict_energy([[np.pi, 0]], reference=[0, 0])
    >>> round(float(mean[0, 0]))
    2
    """
    with time_limited(np.inf if time_limit is None else as_positive(time_limit, "time_limit")):
        first = data[0] if isinstance(data, list | tuple) and data else data
        errors = None
        if (molecule := molecule_fields(data)) is not None:
            others = {"max_gap": max_gap, "hidden": hidden, "candidates": candidates}
            for name, value in (
                *others.items(),
                ("angles", angles if np.array(angles, object).size else None),
            ):
                if value is not None:
                    raise DataError(f"{name} does not apply to a molecule's frames")
            return _of_molecule(HamiltonianGP(molecule, structure=structure), progress)
        if isinstance(first, Recording):
            for name, value in ("structure", structure), ("candidates", candidates):
                if value is not None:
                    raise DataError(f"{name} does not apply to recordings of positions")
            rows, models = fit_recordings(
                as_recordings(data), progress, angles=angles, max_gap=max_gap, hidden=hidden
            )
            selection = Selection(pd.DataFrame(rows), models)
        elif hidden is not None:
            raise DataError("hidden applies only to recordings; pass a Recording")
        else:
            given = cast(FieldsLike, data)
            checked, space = search_space(given, angles, candidates, None, structure, max_gap)
            search = partial(searched, space, executor=executor, progress=progress)
            if screen and isinstance(checked, FieldData):
                trials, errors = screened(space, checked, search)
            else:
                trials = search(checked)
            selection = ranked(space, trials, executor)
        with keeping(lambda: selection.best):
            parts = _averaged(selection, executor, np.random.default_rng(seed), progress)
        arguments = {
            "angles": [
                a if isinstance(a, str) else int(a) for a in np.array(angles, object, ndmin=1)
            ],
            "seed": int(seed) if isinstance(seed, int | np.integer) else None,
            "max_gap": None if max_gap is None else float(max_gap),
            "structure": structure is not None,
            "hidden": hidden if isinstance(hidden, str | None) else int(hidden),
            "candidates": candidates is not None,
            "screen": bool(screen),
            "time_limit": None if time_limit is None else float(time_limit),
        }
        return ensemble_of(replace(parts, arguments=arguments, gross_errors=errors))


def _of_molecule(model: HamiltonianGP, progress: bool | None) -> Ensemble:
    with keeping(lambda: model):
        if (result := model.fit(progress=progress)).status is FitStatus.TIME_LIMIT:
            warn(result.message)
        engine_of(model).posterior()
    method = "the fitted hyperparameters"
    table = pd.DataFrame({"kernel": ["molecular"], "weight": [1.0], "method": [method]})
    settings = settings_of(0, engine_of(model).prior().theta[None], np.ones(1))
    return ensemble_of(Parts([model], settings, table, arguments={}))


def _averaged(
    selection: Selection, executor: Executor | None, rng: np.random.Generator, progress: bool | None
) -> Parts:
    table = selection.table.assign(weight=0.0, method="")
    rows = np.flatnonzero((rough := _weights(table)) > 0)
    seeds = np.random.SeedSequence(rng.integers(2**63)).spawn(len(rows))
    tasks = [
        (selection.models[row], seed, rough[row]) for row, seed in zip(rows, seeds, strict=True)
    ]
    integrals = {}
    with progress_bar(progress, "Averaging", len(rows), "candidates") as bar:
        for row, integral in zip(rows, run_tasks(executor, _integral, tasks), strict=True):
            integrals[row], table.loc[row, "method"] = integral, integral.method
            if np.isfinite(integral.log_evidence):
                table.loc[row, "integrated_evidence"] = integral.log_evidence
            bar.update()
    table.loc[rows, "weight"] = _weights(table.loc[rows])
    table = table.sort_values("weight", ascending=False, kind="stable")
    members, settings, finer = [], [], []
    for member, (row, weight) in enumerate(table["weight"][table["weight"] > 0].items()):
        members.append(cast(EnergyModel, selection.models[row]))
        count = max(4, round(weight * _SETTINGS))
        integral = integrals[row]
        own = settings_of(member, integral.thetas, weight * integral.weights)
        if len(own) > _SETTINGS:
            own = resampled_settings(own, count, rng)
        settings += own
        if integral.finer is not None:
            shares = np.full(len(integral.finer), weight / len(integral.finer))
            own = settings_of(member, integral.finer, shares)
        finer += own
    finer = finer if len(finer) > len(settings) else []
    return Parts(
        members, settings, table.reset_index(drop=True), finer, integrals[table.index[0]].sample
    )


def _weights(table: pd.DataFrame) -> Array:
    """With no integrated evidence, the first row has had no rival."""
    logs = (table["integrated_evidence"] + table["log_prior"]).fillna(-np.inf).to_numpy()
    if not np.isfinite(logs).any():
        return np.eye(len(logs))[0]
    weights = special.softmax(logs)
    weights[np.argsort(-weights)[_MOST_MEMBERS:]] = 0.0
    weights[weights < _LEAST_WEIGHT] = 0.0
    return weights / weights.sum()


def _integral(task: tuple[EnergyModel, np.random.SeedSequence, float]) -> Integral:
    model, seed, share = task
    engine = engine_of(model)
    # A rig's forms are weighed by the search that found them.
    if traits_of(model).has_mechanics or is_late():
        return replace(about_fit(model), method="the fitted hyperparameters")
    if engine.solver.observed >= _PLENTY * len(engine.objective().space.index):
        return about_fit(model)
    return integrate(Gaussian.of(Target.of(model)), seed, share)
