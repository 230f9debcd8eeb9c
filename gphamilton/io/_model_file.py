"""``save`` and ``load``. The format is described in docs/file-formats.md."""

import os
from typing import Any

import numpy as np
import tensorflow as tf

from ..data import Array
from ..errors import GPHamiltonError, ModelFileError, TooLargeError
from ..gp._prior import Prior, freeze
from ..gp._sites import Kind, Sites
from ..ridge._estimator import HamiltonianRidge
from ._archive import read_archive, write_archive
from ._models import PARTS, READERS, WRITERS, Document, read_parts

# What a document of the wrong content can raise on its way through the constructors.
_FAULTS = (
    GPHamiltonError,
    ArithmeticError,
    AssertionError,
    AttributeError,
    LookupError,
    RuntimeError,
    TypeError,
    ValueError,
    tf.errors.OpError,
)


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Writes a model or a fitted ridge estimator to one file: data, kernel, priors and parameters.

    The file holds no code and no pickle. If saving fails, a file already at ``path`` is untouched.
    """
    if type(model) not in WRITERS:
        raise ModelFileError(f"save(model, path) cannot save a {type(model).__name__}")
    document = WRITERS[type(model)](model)
    if isinstance(model, HamiltonianRidge):
        _check_faithful(document, model._fitted().prior, model.data_.Z[:5])
    else:
        _check_faithful(document, model._prior(), model.states[:5])
    write_archive(path, document)


def load(path: str | os.PathLike[str]) -> Any:
    """Reads what ``save`` wrote. Never runs code from the file, nor imports anything it names."""
    document = read_archive(path)
    try:
        return READERS[document["model"]](document)
    except (ModelFileError, TooLargeError) as error:
        raise ModelFileError(f"cannot load {path}: {error}") from None
    except _FAULTS as error:
        raise ModelFileError(f"{path} is damaged: {type(error).__name__}: {error}") from error


def _check_faithful(document: Document, prior: Prior, states: Array) -> None:
    """Refuses to write a file that would load as a different model."""
    advice = "keep each constructor argument in an attribute of its name, or add get_config()"
    try:
        parts = read_parts(document)
    except (ValueError, TypeError) as error:
        raise ModelFileError(
            f"the model cannot be rebuilt from a file ({error}); {advice}"
        ) from error
    parts["structure"]._meet(states, np.ones(states.shape[1]))
    form, slots = freeze(states.shape[1], *(parts[name] for name in PARTS))
    sites = Sites(Kind.FIELD, states)
    original, rebuilt = (
        np.append(each.covariance.cross(sites, sites), each.mean(sites))
        for each in (prior, Prior(form, slots.values()))
    )
    if not np.allclose(original, rebuilt, rtol=1e-12, atol=0):
        raise ModelFileError(f"the kernel or mean function would load differently; {advice}")
