"""``save`` and ``load``. The format is described in docs/file-formats.md."""

import dataclasses
import os
from typing import Any

import gpflow
import numpy as np
import tensorflow as tf

from ..data import FieldData, as_field_data
from ..errors import ModelFileError
from ..gp._exact import HamiltonianGP
from ..gp._prior import Prior, freeze
from ..gp._result import FitResult
from ..gp._sites import Kind, Sites
from ..ridge._estimator import HamiltonianRidge
from ._archive import read_archive, write_archive
from ._objects import decode, encode
from ._parameters import encode_parameters, restore_parameters

_Document = dict[str, Any]
_PARTS = ("kernel", "structure", "mean_function")


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Writes a model or a fitted ridge estimator to one file: data, kernel, priors and parameters.

    The file holds no code and no pickle. If saving fails, a file already at ``path`` is untouched.
    """
    if type(model) is HamiltonianRidge:
        document, prior, states = _ridge_document(model), model._fitted().prior, model.data_.Z
    elif type(model) is HamiltonianGP:
        document, prior, states = _model_document(model), model._prior(), model.states
    else:
        raise ModelFileError(f"save(model, path) cannot save a {type(model).__name__}")
    _check_faithful(document, prior, states[:5])
    write_archive(path, document)


def load(path: str | os.PathLike[str]) -> Any:
    """Reads what ``save`` wrote. Never runs code from the file, nor imports anything it names."""
    document = read_archive(path)
    try:
        return _READERS[document["model"]](document)
    except ModelFileError as error:
        raise ModelFileError(f"cannot load {path}: {error}") from None
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        AssertionError,
        tf.errors.OpError,
    ) as error:
        raise ModelFileError(f"{path} is damaged: {type(error).__name__}: {error}") from error


def _model_document(model: HamiltonianGP) -> _Document:
    parts = {name: getattr(model, name) for name in _PARTS}
    result = model.fit_result
    return {
        "model": type(model).__name__,
        "data": dataclasses.asdict(model.data),
        "options": {"backend": model._backend},
        **_parts_document(parts, {"likelihood": {"variance": model.likelihood.variance}}),
        "fit": dataclasses.asdict(result) if result else None,
    }


def _read_model(document: _Document) -> HamiltonianGP:
    parts = _read_parts(document)
    variance = parts.pop("likelihood")["variance"]
    noise = "per_component" if variance.shape.rank else "shared"
    model = HamiltonianGP(_read_data(document), noise=noise, **parts, **document["options"])
    model.likelihood.variance = variance
    if fit := document["fit"]:
        model._remember(FitResult(**fit | {"at_bounds": tuple(fit["at_bounds"])}))
    return model


def _ridge_document(ridge: HamiltonianRidge) -> _Document:
    ridge._fitted()
    parts = {
        "kernel": ridge.kernel_,
        "structure": ridge.structure_,
        "mean_function": ridge.mean_function,
    }
    return {
        "model": type(ridge).__name__,
        "data": dataclasses.asdict(ridge.data_),
        "options": {name: encode(getattr(ridge, name)) for name in ("eta", "lam", "c", "alpha")},
        "given": [name for name in _PARTS if getattr(ridge, name) is not None],
        "lam": np.asarray(ridge.lam_),
        **_parts_document(parts, {}),
    }


def _read_ridge(document: _Document) -> HamiltonianRidge:
    parts = _read_parts(document)
    options = {name: decode(value) for name, value in document["options"].items()}
    options = {
        k: v.item() if isinstance(v, np.ndarray) and not v.ndim else v for k, v in options.items()
    }
    ridge = HamiltonianRidge(**{name: parts[name] for name in document["given"]}, **options)
    return ridge._solve(_read_data(document), parts["kernel"], document["lam"])


_READERS = {"HamiltonianGP": _read_model, "HamiltonianRidge": _read_ridge}


def _parts_document(parts: dict[str, Any], more: dict[str, Any]) -> _Document:
    encoded = {name: encode(part) for name, part in parts.items()}
    return encoded | {"parameters": encode_parameters(parts | more)}


def _read_parts(document: _Document) -> dict[str, Any]:
    parts = {name: decode(document[name]) for name in _PARTS}
    if document["model"] != "HamiltonianRidge":
        parts["likelihood"] = {"variance": gpflow.Parameter(1.0)}
    restore_parameters(parts, document["parameters"])
    return parts


def _read_data(document: _Document) -> FieldData:
    data = document["data"]
    checked = as_field_data((data["Z"], data["X"]), len(data["names"]))
    return dataclasses.replace(checked, names=tuple(map(str, data["names"])))


def _check_faithful(document: _Document, prior: Prior, states: Any) -> None:
    """Refuses to write a file that would load as a different model."""
    advice = "keep each constructor argument in an attribute of its name, or add get_config()"
    try:
        parts = _read_parts(document)
    except (ValueError, TypeError) as error:
        raise ModelFileError(
            f"the model cannot be rebuilt from a file ({error}); {advice}"
        ) from error
    form, slots = freeze(states.shape[1], *(parts[name] for name in _PARTS))
    sites = Sites(Kind.FIELD, states)
    original, rebuilt = (
        np.append(each.covariance.cross(sites, sites), each.mean(sites))
        for each in (prior, Prior(form, slots.values()))
    )
    if not np.allclose(original, rebuilt, rtol=1e-12, atol=0):
        raise ModelFileError(f"the kernel or mean function would load differently; {advice}")
