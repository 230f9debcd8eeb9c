"""Each kind of model as a document: a JSON value with arrays in it."""

import copy
import dataclasses
import warnings
from typing import Any

import gpflow
import numpy as np

from ..data import FieldData, as_count, as_field_data
from ..errors import GPHamiltonWarning
from ..gp._exact import HamiltonianGP
from ..gp._gauss_newton import Expansion
from ..gp._model import EnergyModel
from ..gp._result import FitResult
from ..gp._shooting import Linearisation
from ..gp._sources import DetachedSource
from ..gp._sparse import SparseHamiltonianGP
from ..gp._sums import Sums
from ..gp._trajectory import TrajectoryGP
from ..ridge._estimator import HamiltonianRidge
from ..ridge._search import HamiltonianRidgeCV
from ..trajectories import Trajectories
from ._objects import decode, encode
from ._parameters import encode_parameters, restore_parameters

Document = dict[str, Any]
PARTS = ("kernel", "structure", "mean_function")
MOST_SAVED = 50_000_000  # numbers in Z; with X they make a file of 0.8 GB


def _parts_document(parts: dict[str, Any], noises: dict[str, Any]) -> Document:
    encoded = {name: encode(part) for name, part in parts.items()}
    return encoded | {"parameters": encode_parameters(parts | noises)}


def read_parts(document: Document) -> dict[str, Any]:
    parts = {name: decode(document[name]) for name in PARTS}
    if not document["model"].startswith("HamiltonianRidge"):
        parts["likelihood"] = {"variance": gpflow.Parameter(1.0)}
    if document["model"] == "TrajectoryGP":
        parts["process_variance"] = gpflow.Parameter(1.0)
    restore_parameters(parts, document["parameters"])
    return parts


def _gp_document(model: EnergyModel, data: Document, options: Document, **noises: Any) -> Document:
    parts, result = {name: getattr(model, name) for name in PARTS}, model.fit_result
    return {
        "model": type(model).__name__,
        "data": data,
        "options": options,
        **_parts_document(parts, {"likelihood": {"variance": model.likelihood.variance}} | noises),
        "fit": dataclasses.asdict(result) if result else None,
    }


def _read_gp(cls: Any, document: Document, data: Any, **state: Any) -> Any:
    parts = read_parts(document)
    variance = parts.pop("likelihood")["variance"]
    if "process_variance" in parts:
        state["process_variance"] = parts.pop("process_variance")
    noise = "per_component" if variance.shape.rank else "shared"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GPHamiltonWarning)  # given when the model was made
        model = cls(data, noise=noise, **parts, **document["options"])
    if variance.shape != model.likelihood.variance.shape:
        raise ValueError(f"the noise variance has shape {variance.shape}")
    model.likelihood.variance = variance
    for name, value in state.items():
        setattr(model, name, value)
    if fit := document["fit"]:
        model._remember(FitResult(**fit | {"at_bounds": tuple(fit["at_bounds"])}))
    return model


def _read_fields(document: Document) -> FieldData:
    data = document["data"]
    checked = as_field_data((data["Z"], data["X"]), len(data["names"]))
    return dataclasses.replace(checked, names=tuple(map(str, data["names"])))


def _exact_document(model: HamiltonianGP) -> Document:
    return _gp_document(model, dataclasses.asdict(model.data), {"backend": model._backend})


def _read_exact(document: Document) -> HamiltonianGP:
    return _read_gp(HamiltonianGP, document, _read_fields(document))


def _sparse_document(model: SparseHamiltonianGP) -> Document:
    """Dask data are fetched, unless they are too many; then their sums stand in for them."""
    source, prior = model._source, model._prior()
    detach = (
        isinstance(source, DetachedSource) or source.count * len(source.local.names) > MOST_SAVED
    )
    data = source.sample if detach else source.gathered()
    document = _gp_document(model, dataclasses.asdict(data), {"inducing_states": model._inducing})
    return document | {
        "placed": model._given,
        "num_inducing": model._count,
        "count": source.count,
        "sums": dataclasses.asdict(model._bound(prior).sums) if detach else None,
    }


def _read_sparse(document: Document) -> SparseHamiltonianGP:
    data, count = _read_fields(document), document["num_inducing"]
    state = {
        "_given": bool(document["placed"]),
        "_count": count and as_count(count, "num_inducing"),
    }
    model = _read_gp(SparseHamiltonianGP, document, data, **state)
    if document["sums"] is not None:
        result, count = model.fit_result, as_count(document["count"], "count")
        model._source = DetachedSource(
            data, data, count, model._prior().theta, Sums(**document["sums"])
        )
        model._posterior()
        if result:
            model._remember(result)
    return model


def _trajectory_document(model: TrajectoryGP) -> Document:
    times, states = zip(*model.data, strict=True)
    data = {
        "t": np.concatenate(times),
        "states": np.concatenate(states),
        "lengths": [len(t) for t in times],
        "names": model.coordinate_names,
    }
    options = {name: getattr(model, name) for name in ("angles", "max_gap", "num_inducing")}
    return _gp_document(model, data, options, process_variance=model.process_variance) | {
        "linearisation": dataclasses.asdict(model._expansion.linearisation),
        "inducing": model._expansion.inducing,
    }


def _read_trajectory(document: Document) -> TrajectoryGP:
    data = document["data"]
    ends = np.cumsum(data["lengths"])[:-1]
    items = zip(np.split(data["t"], ends), np.split(data["states"], ends), strict=True)
    recordings = Trajectories(tuple(items), tuple(map(str, data["names"])))
    expansion = Expansion(Linearisation(**document["linearisation"]), document["inducing"])
    model = _read_gp(TrajectoryGP, document, recordings, _expansion=expansion)
    model._posterior()  # arrays that do not fit each other show now, and not at the first use
    return model


def _ridge_document(ridge: HamiltonianRidge) -> Document:
    ridge._fitted()
    parts = {
        "kernel": ridge.kernel_,
        "structure": ridge.structure_,
        "mean_function": ridge.mean_function,
    }
    return {
        "model": type(ridge).__name__,
        "data": dataclasses.asdict(ridge.data_),
        "options": {
            name: encode(value)
            for name, value in ridge.get_params(deep=False).items()
            if name not in PARTS
        },
        "given": [name for name in PARTS if getattr(ridge, name, None) is not None],
        "lam": np.asarray(ridge.lam_),
        **_parts_document(parts, {}),
    }


def _read_ridge(document: Document, cls: Any = HamiltonianRidge) -> Any:
    parts = read_parts(document)
    options = {name: decode(value) for name, value in document["options"].items()}
    options = {
        k: v.item() if isinstance(v, np.ndarray) and not v.ndim else v for k, v in options.items()
    }
    ridge = cls(**{name: parts[name] for name in document["given"]}, **options)
    return ridge._solve(_read_fields(document), parts["kernel"], document["lam"])


def _search_document(search: HamiltonianRidgeCV) -> Document:
    search._fitted()
    if hasattr(search.cv, "split"):  # a splitter is code; the folds that it made are not
        search = copy.copy(search)
        search.cv = search._folds
    return _ridge_document(search) | {"fold_scores": search.fold_scores_}


def _read_search(document: Document) -> HamiltonianRidgeCV:
    search = _read_ridge(document, HamiltonianRidgeCV)
    search._record(document["fold_scores"])
    return search


WRITERS: dict[type, Any] = {
    HamiltonianGP: _exact_document,
    SparseHamiltonianGP: _sparse_document,
    TrajectoryGP: _trajectory_document,
    HamiltonianRidge: _ridge_document,
    HamiltonianRidgeCV: _search_document,
}
READERS: dict[str, Any] = {
    "HamiltonianGP": _read_exact,
    "SparseHamiltonianGP": _read_sparse,
    "TrajectoryGP": _read_trajectory,
    "HamiltonianRidge": _read_ridge,
    "HamiltonianRidgeCV": _read_search,
}
