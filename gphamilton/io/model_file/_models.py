"""Each kind of model as a document: a JSON value with arrays in it."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from types import SimpleNamespace

import gpflow
import numpy as np
import pandas as pd
import xarray as xr

from ..._support.types import Document
from ...data import Array, as_count, inputs_of
from ...errors import catching
from ...fitting import FitResult, FitStatus
from ...gp import EnergyModel, Solver, engine_of
from ...gp.exact import ExactSolver, HamiltonianGP
from ...gp.mechanical import MechanicalGP, MechanicalSolver
from ...gp.sparse import SparseHamiltonianGP, SparseSolver
from ...gp.trajectory import TrajectoryGP, TrajectorySolver
from ...posterior import Predictor, at_of
from ...ridge import HamiltonianRidge, HamiltonianRidgeCV
from ...studies import (
    Ensemble,
    HyperparameterPosterior,
    Parts,
    RigEnsemble,
    Sample,
    Setting,
    draws_of,
    ensemble_of,
    load_arviz,
    parts_of,
    settings_of,
)
from ._objects import decode, encode
from ._parameters import restore_parameters
from ._parts import PARTS, read_parts, write_parts

_SOLVERS: dict[type[EnergyModel], type[Solver]] = {
    HamiltonianGP: ExactSolver,
    SparseHamiltonianGP: SparseSolver,
    TrajectoryGP: TrajectorySolver,
    MechanicalGP: MechanicalSolver,
}


def _gp_document(model: EnergyModel) -> Document:
    engine = engine_of(model)
    solver, result = engine.solver, engine.result
    return {
        "model": type(model).__name__,
        **solver.document(engine),
        **write_parts(model, ["likelihood", *solver.PARAMETERS], engine.prior(), solver.inputs),
        "at": at_of(model),
        "fit": asdict(result) | {"status": result.status.value} if result else None,
    }


def _read_gp(cls: type[EnergyModel], document: Document) -> EnergyModel:
    kind = _SOLVERS[cls]
    options, parameters = read_parts(document)
    scale = parameters.get("likelihood.scale")
    variance = parameters["likelihood.variance"] if scale is None else scale
    options["noise"] = "per_component" if variance.shape.rank else "shared"
    options = {k: v for k, v in options.items() if k in inspect.signature(cls).parameters}
    build: Callable[..., EnergyModel] = cls
    with catching():  # its warnings were given when the model was made
        model = build(kind.read_data(document), **options, **document["options"])
    if variance.shape != model.likelihood.variance.shape:
        raise ValueError(f"the noise variance has shape {variance.shape}")
    if scale is not None:
        model.likelihood = gpflow.likelihoods.Gaussian(scale=1.0)
    restore_parameters(model, ["likelihood", *kind.PARAMETERS], parameters, kind.GROWING)
    engine = engine_of(model)
    engine.solver = engine.solver.restored(document, engine.prior())
    if fit := document["fit"]:
        status = FitStatus(fit.get("status", FitStatus.STOPPED))
        engine.result = FitResult(**fit | {"at_bounds": tuple(fit["at_bounds"]), "status": status})
    return model if document.get("at") is None else model.at(document["at"])


def _ridge_document(ridge: HamiltonianRidge) -> Document:
    prior, options, state = ridge._saved()
    parts = SimpleNamespace(
        kernel=ridge.kernel_, structure=ridge.structure_, mean_function=ridge.mean_function
    )
    return {
        "model": type(ridge).__name__,
        "options": {name: encode(value) for name, value in options.items() if name not in PARTS},
        "given": [name for name in PARTS if options.get(name) is not None],
        **state,
        **write_parts(parts, (), prior, inputs_of(ridge.data_)),
    }


def _read_ridge(cls: type[HamiltonianRidge], document: Document) -> HamiltonianRidge:
    parts = read_parts(document)[0]
    options = {name: decode(value) for name, value in document["options"].items()}
    options = {
        k: v.item() if isinstance(v, np.ndarray) and not v.ndim else v for k, v in options.items()
    }
    ridge = cls(**{name: parts[name] for name in document["given"]}, **options)
    return ridge._restore(document, parts["kernel"])


def _ensemble_document(ensemble: Ensemble) -> Document:
    parts = parts_of(ensemble)
    members, settings, finer, sample = parts.members, parts.settings, parts.finer, parts.sample
    documents = []
    for i, model in enumerate(members):
        documents.append({"model": _gp_document(model), **_settings_document(settings, i, model)})
        if finer:
            documents[-1]["finer"] = _settings_document(finer, i, model)
    if sample is not None:
        documents[0]["sample"] = asdict(sample) | {"thetas": _by_name(sample.thetas, members[0])}
    errors = parts.gross_errors
    return {
        "model": "Ensemble",
        "members": documents,
        "table": _columns(ensemble.table),
        "arguments": parts.arguments,
        "gross_errors": None if errors is None else _columns(errors),
    }


def _columns(table: pd.DataFrame) -> list[list[object]]:
    return [
        [name, column.to_numpy() if column.dtype.kind in "if" else list(column)]
        for name, column in table.items()
    ]


def _posterior_document(posterior: HyperparameterPosterior) -> Document:
    model, idata = posterior.best, posterior.idata
    return {
        "model": "HyperparameterPosterior",
        "fitted": _gp_document(model),
        "draws": _by_name(draws_of(posterior), model),
        "groups": {name: idata[name].to_dict(data="array") for name in idata.groups()},
        "priors": posterior.priors,
        "predictive_draws": as_count(posterior.predictive_draws, "predictive_draws"),
    }


def _read_posterior(document: Document) -> HyperparameterPosterior:
    model, draws = _read_member(document["fitted"]), document["draws"]
    thetas = _thetas(draws, len(next(iter(draws.values()))), model)
    groups = {name: xr.Dataset.from_dict(group) for name, group in document["groups"].items()}
    idata = load_arviz().InferenceData(**groups)
    posterior = HyperparameterPosterior(model, thetas, idata, document["priors"])
    posterior.predictive_draws = document["predictive_draws"]
    return posterior


def _read_member(document: Document) -> EnergyModel:
    return _read_gp({cls.__name__: cls for cls in _SOLVERS}[document["model"]], document)


def _settings_document(settings: Sequence[Setting], member: int, model: EnergyModel) -> Document:
    own = [setting for setting in settings if setting.member == member]
    thetas = np.array([setting.theta for setting in own])
    return {
        "weights": np.array([setting.weight for setting in own]),
        "draws": _by_name(thetas, model),
    }


def _by_name(thetas: Array, model: EnergyModel) -> dict[str, Array]:
    return {name: thetas[:, places] for name, places in engine_of(model).spec.named}


def _read_ensemble(document: Document) -> Ensemble:
    members, settings, finer = [], [], []
    for i, saved in enumerate(document["members"]):
        members.append(_read_member(saved["model"]))
        settings += _read_settings(saved, i, members[-1])
        finer += _read_settings(saved["finer"], i, members[-1]) if "finer" in saved else []
    for group in (settings, finer or settings):
        weights = np.array([setting.weight for setting in group])
        if not (np.all(weights > 0) and np.isclose(weights.sum(), 1)):
            raise ValueError("the weights of the ensemble do not add up to one")
    if (sample := document["members"][0].get("sample")) is not None:
        thetas = _thetas(sample["thetas"], len(sample["weights"]), members[0])
        sample = Sample(**sample | {"thetas": thetas})
    table = pd.DataFrame(dict(document["table"]))
    arguments = document.get("arguments")
    errors = document.get("gross_errors") and pd.DataFrame(dict(document["gross_errors"]))
    return ensemble_of(Parts(members, settings, table, finer, sample, arguments, errors))


def _read_settings(saved: Document, member: int, model: EnergyModel) -> list[Setting]:
    thetas = _thetas(saved["draws"], len(saved["weights"]), model)
    return settings_of(member, thetas, saved["weights"])


def _thetas(by_name: dict[str, Array], count: int, model: EnergyModel) -> Array:
    prior = engine_of(model).prior()
    thetas = np.tile(prior.theta, (count, 1))
    for name, draws in by_name.items():
        thetas[:, dict(prior.spec.named)[name]] = draws
    return thetas


_RIDGES = (HamiltonianRidge, HamiltonianRidgeCV)
WRITERS: dict[type, Callable[..., Document]] = {
    **dict.fromkeys(_SOLVERS, _gp_document),
    **dict.fromkeys(_RIDGES, _ridge_document),
    **dict.fromkeys((Ensemble, RigEnsemble), _ensemble_document),
    **dict.fromkeys([HyperparameterPosterior], _posterior_document),
}
READERS: dict[str, Callable[[Document], Predictor | HamiltonianRidge]] = {
    "Ensemble": _read_ensemble,
    "HyperparameterPosterior": _read_posterior,
    **{cls.__name__: partial(_read_gp, cls) for cls in _SOLVERS},
    **{cls.__name__: partial(_read_ridge, cls) for cls in _RIDGES},
}
