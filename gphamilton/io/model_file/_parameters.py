"""The parameters of a model's parts, with their transforms, priors and sharing."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import gpflow
import numpy as np
import tensorflow as tf

from ...prior import Variable, attributes
from ._objects import decode, encode


def encode_parameters(owner: object, names: Sequence[str]) -> list[dict[str, Any]]:
    """One record a parameter, listing every path at which it appears."""
    records: dict[int, dict[str, Any]] = {}
    for path, holder, key in (place for name in names for place in _places(owner, name, name)):
        parameter = _item(holder, key)
        if id(parameter) not in records:
            records[id(parameter)] = {"paths": [], **_record(parameter)}
        records[id(parameter)]["paths"].append(path)
    return list(records.values())


def decode_parameters(records: list[dict[str, Any]]) -> dict[str, Variable]:
    """The parameters by path. A shared parameter is one object."""
    return {
        path: parameter
        for record, parameter in zip(records, map(_parameter, records), strict=True)
        for path in record["paths"]
    }


def restore_parameters(
    owner: object, names: Sequence[str], saved: dict[str, Variable], may_grow: Sequence[str] = ()
) -> None:
    """Replaces every parameter under these attributes of ``owner`` by the saved one. Those in
    ``may_grow`` can have parameters that are newer than the file, which stay as they are."""
    places = {
        path: (holder, key) for name in names for path, holder, key in _places(owner, name, name)
    }
    recorded = {path for path in saved if re.split(r"[.[]", path)[0] in names}
    places = {k: v for k, v in places.items() if k in recorded or k.split(".")[0] not in may_grow}
    if recorded != places.keys():
        raise ValueError(f"the parameters {sorted(recorded ^ places.keys())} do not match")
    for path, (holder, key) in places.items():
        if isinstance(holder, dict | list):
            holder[key] = saved[path]
        else:
            setattr(holder, key, saved[path])


def _record(parameter: Variable) -> dict[str, Any]:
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


def _parameter(record: dict[str, Any]) -> Variable:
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


def _places(holder: object, key: str | int, path: str) -> Iterator[tuple[str, Any, Any]]:
    """The path of each parameter at or under that item, with the holder and key of each."""
    value = _item(holder, key)
    if isinstance(value, gpflow.Parameter | tf.Variable):
        yield path, holder, key
    elif isinstance(value, tf.Module | dict | list | tuple):
        items = attributes(value) if isinstance(value, tf.Module) else value
        for inner in list(items) if isinstance(items, dict) else range(len(items)):
            step = f"[{inner}]" if isinstance(inner, int) else f".{inner}"
            yield from _places(value, inner, path + step)


def _item(holder: Any, key: Any) -> Any:
    return holder[key] if isinstance(holder, dict | list | tuple) else getattr(holder, key)
