"""The forms of a rig as the candidates of ``fit``."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..._support.progress import keeping
from ..._support.types import Document
from ..._tf import deep_copy
from ...data import RecordingsLike
from ...errors import FactorizationError, warn
from ...fitting import FitStatus
from .._model import EnergyModel, engine_of
from ._model import MechanicalGP
from ._solver import MechanicalSolver
from .checks import Names, choices, describe_form
from .likelihood import Form
from .search import WeighedForm
from .terms import CouplingShape, SmoothPotential, Term


def fit_recordings(
    recordings: RecordingsLike, progress: bool | None, **options: Any
) -> tuple[list[Document], list[EnergyModel | None]]:
    """Fits a model with these options. Returns a row for each form that its search tried, and a
    model for those that the data cannot rule out."""
    model = MechanicalGP(recordings, progress=progress, **options)
    with keeping(lambda: model):
        result = model.fit(progress=progress)
    engine = engine_of(model)
    solver = cast(MechanicalSolver, engine.solver)
    is_explained = solver.problems(engine) and result.status is not FitStatus.TIME_LIMIT
    if not result.converged and not is_explained:
        warn(result.message)
    candidates = solver.choice.candidates
    models = [model, *(_rival(model, solver, each) for each in candidates[1:])]
    rows = [
        _row(solver, each, own is not None) for each, own in zip(candidates, models, strict=True)
    ]
    rows[0]["status"] = "converged" if result.converged else "not converged"
    return rows, models


def _rival(
    model: MechanicalGP, solver: MechanicalSolver, candidate: WeighedForm
) -> EnergyModel | None:
    if candidate.rival is None:
        return None
    twin, trial = deep_copy(model), candidate.trial
    engine = engine_of(twin)
    engine.slots.assign(solver.layout(engine.spec).theta(trial.values, engine.prior().theta))
    choice = replace(solver.choice, estimate=candidate.rival, is_lossless=False, candidates=())
    engine.solver = replace(solver, choice=choice)
    try:
        engine.posterior()
    except FactorizationError:  # the wider form is new
        return None
    return twin


def _row(solver: MechanicalSolver, candidate: WeighedForm, is_kept: bool) -> Document:
    trial, names = candidate.trial, solver.prepared.names
    form = trial.estimate.form
    chosen = choices(form, solver.prepared.options, False)
    errors = [source.NAME for source in form.noise if source.IS_OPTIONAL]
    others = describe_form(form, names, ["friction", "drive"])
    if form.excitation:
        errors.append(names.describe(form.excitation))
    potential = describe_form(form, names, ["potential"]) or "flat"
    hold = f"{form.hold} hold" if form.equation.inputs else ""
    return {
        "kernel": f"mass {chosen['mass']}; V: {potential}",
        "noise": ", ".join(
            filter(None, ["white", *errors, describe_form(form, names, ["sensor"])])
        ),
        "structure": ", ".join(filter(None, ["viscous friction", others, hold])),
        "change": _change(solver.choice.estimate.form, form, names),
        "log_evidence": trial.log_evidence,
        "log_prior": candidate.log_prior,
        "integrated_evidence": trial.log_evidence if is_kept else np.nan,
        "status": trial.status.value,
    }


def _change(chosen: Form, form: Form, names: Names) -> str:
    """How a form differs from the chosen one, but for the terms that only widen the error bars."""

    def lacking(whole: Form, part: Form) -> Iterator[str]:
        for piece in (piece for piece in whole.pieces if piece not in part):
            if not isinstance(piece, SmoothPotential | CouplingShape):
                yield names.describe(piece) if isinstance(piece, Term) else piece.NAME

    words = [f"with {text}" for text in lacking(form, chosen)]
    words += [f"without {text}" for text in lacking(chosen, form)]
    if form.hold != chosen.hold:
        words.append(f"with a {form.hold} hold")
    return ", ".join(words) or "as chosen"
