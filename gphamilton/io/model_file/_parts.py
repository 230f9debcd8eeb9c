"""A model's kernel, structure, mean function and parameters, as part of a document."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._support.types import Document
from ...data import Array
from ...errors import ModelFileError
from ...prior import Kind, Prior, Variable, freeze
from ._objects import decode, encode
from ._parameters import decode_parameters, encode_parameters, restore_parameters

PARTS = ("kernel", "structure", "mean_function")


def write_parts(owner: object, others: Sequence[str], prior: Prior, states: Array) -> Document:
    """A model's parts as a document, from the attributes of ``owner``, of which ``others`` hold
    parameters too. ``prior`` is what they all stand for."""
    document = {name: encode(getattr(owner, name)) for name in PARTS}
    document["parameters"] = encode_parameters(owner, [*PARTS, *others])
    _check_faithful(document, prior, states[:5, : prior.spec.covariance.inputs])
    return document


def read_parts(document: Document) -> tuple[dict[str, Any], dict[str, Variable]]:
    """The parts, and all the saved parameters by path."""
    parts = SimpleNamespace(**{name: decode(document[name]) for name in PARTS})
    parameters = decode_parameters(document["parameters"])
    restore_parameters(parts, PARTS, parameters)
    return vars(parts), parameters


def _check_faithful(document: Document, prior: Prior, states: Array) -> None:
    """Refuses to write a file that would load as a different model."""
    advice = "keep each constructor argument in an attribute of its name, or add get_config()"
    try:
        parts = read_parts(document)[0]
    except (ValueError, TypeError) as error:
        raise ModelFileError(
            f"the model cannot be rebuilt from a file ({error}); {advice}"
        ) from error
    own = prior.spec.covariance
    parts["structure"]._prepare(states[:, : own.width], np.ones(own.width))
    spec, slots = freeze(own.width, *(parts[name] for name in PARTS), parameters=own.parameters)
    theta = slots.values()
    is_same = (spec.covariance, spec.mean) == (prior.spec.covariance, prior.spec.mean)
    if is_same and np.array_equal(theta, prior.theta[: len(theta)]):
        return
    sites = prior.sites(Kind.FIELD, states)
    original, rebuilt = (
        np.append(each.covariance.cross(sites, sites), each.mean(sites))
        for each in (prior, Prior(spec, theta))
    )
    if not np.allclose(original, rebuilt, rtol=1e-12, atol=0):
        raise ModelFileError(f"the kernel or mean function would load differently; {advice}")
