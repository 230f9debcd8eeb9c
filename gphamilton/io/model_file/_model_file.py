"""``save`` and ``load``. The format is described in docs/file-formats.md."""

from typing import Any

import tensorflow as tf

from ..._support.types import FilePath
from ...errors import GPHamiltonError, ModelFileError, TooLargeError
from ...gp import EnergyModel
from ...ridge import HamiltonianRidge
from ...studies import Ensemble, HyperparameterPosterior
from ._archive import read_archive, write_archive
from ._models import READERS, WRITERS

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


def save(
    model: EnergyModel | Ensemble | HyperparameterPosterior | HamiltonianRidge, path: FilePath
) -> None:
    """Writes a model, an ensemble, draws of hyperparameters or a fitted ridge estimator to one
    file, with its data.

    The file holds no code and no pickle. If saving fails, a file already at ``path`` is untouched.

    >>> gh.save(result, "result.gph")
    """
    if type(model) not in WRITERS:
        raise ModelFileError(f"save(model, path) cannot save a {type(model).__name__}")
    write_archive(path, WRITERS[type(model)](model))


def load(path: FilePath) -> Any:
    """Reads what ``save`` wrote. Never runs code from the file, nor imports anything it names.

    Returns a model of the class that was saved, with its data.

    >>> gh.save(model, "model.gph")
    >>> gh.load("model.gph").states.shape
    (40, 2)
    """
    document = read_archive(path)
    try:
        return READERS[document["model"]](document)
    except (ModelFileError, TooLargeError) as error:
        raise ModelFileError(f"cannot load {path}: {error}") from None
    except _FAULTS as error:
        raise ModelFileError(f"{path} is damaged: {type(error).__name__}: {error}") from error
