"""The parameters of a model's parts, with their transforms, priors and sharing."""

from collections.abc import Iterator
from typing import Any

import gpflow
import numpy as np
import tensorflow as tf

from .._template import attributes
from ._objects import decode, encode


def encode_parameters(parts: dict[str, Any]) -> list[dict[str, Any]]:
    """One record a parameter, listing every path at which it appears."""
    records: dict[int, dict[str, Any]] = {}
    for path, holder, key in _places(parts, ""):
        parameter = holder[key]
        if id(parameter) not in records:
            records[id(parameter)] = {"paths": [], **_record(parameter)}
        records[id(parameter)]["paths"].append(path)
    return list(records.values())


def restore_parameters(parts: dict[str, Any], records: list[dict[str, Any]]) -> None:
    """Replaces every parameter in freshly built ``parts`` by the recorded one."""
    places = {path: (holder, key) for path, holder, key in _places(parts, "")}
    recorded = {path for record in records for path in record["paths"]}
    if recorded != places.keys():
        raise ValueError(f"the parameters {sorted(recorded ^ places.keys())} do not match")
    for record in records:
        parameter = _parameter(record)
        for holder, key in map(places.__getitem__, record["paths"]):
            holder[key] = parameter


def _record(parameter: Any) -> dict[str, Any]:
    if not isinstance(parameter, gpflow.Parameter):
        return {"unconstrained": np.asarray(parameter), "trainable": parameter.trainable}
    return {
        # The variable itself: the transform and its inverse would change the last digit.
        "unconstrained": np.asarray(parameter.unconstrained_variable),
        "trainable": parameter.trainable,
        "transform": encode(parameter.transform),
        "prior": encode(parameter.prior),
        "prior_on": parameter.prior_on.value,
    }


def _parameter(record: dict[str, Any]) -> Any:
    raw = np.asarray(record["unconstrained"], np.float64)
    if not np.isfinite(raw).all():
        raise ValueError(f"{record['paths'][0]} is not finite")
    if "transform" not in record:
        return tf.Variable(raw, trainable=bool(record["trainable"]))
    transform = decode(record["transform"])
    parameter = gpflow.Parameter(
        transform.forward(tf.ones(raw.shape, tf.float64)),
        transform=transform,
        prior=decode(record["prior"]),
        prior_on=record["prior_on"],
        trainable=bool(record["trainable"]),
        dtype=tf.float64,
    )
    parameter.unconstrained_variable.assign(raw)
    return parameter


def _places(value: Any, path: str) -> Iterator[tuple[str, Any, Any]]:
    """The path of each parameter under ``value``, with the container and key that hold it."""
    if isinstance(value, tf.Module):
        holder, keys = vars(value), list(attributes(value))
    elif isinstance(value, dict):
        holder, keys = value, list(value)
    elif isinstance(value, list | tuple):
        holder, keys = value, list(range(len(value)))  # type: ignore[assignment, arg-type]
    else:
        return
    for key in keys:
        inner = f"{path}[{key}]" if isinstance(key, int) else f"{path}.{key}".lstrip(".")
        if isinstance(holder[key], gpflow.Parameter | tf.Variable):
            yield inner, holder, key
        else:
            yield from _places(holder[key], inner)
