"""GPflow modules as pure functions of one flat vector θ of parameter values.

A template records a module's spec (classes, active dimensions, shapes) without its values. It is
hashable, so modules of the same spec share compiled functions, and it is immutable, so nothing
computed from a template and a θ can go stale.
"""

import operator
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, TypeAlias

import gpflow
import numpy as np
import tensorflow as tf

from .._elementwise import is_recorded
from .._support.limits import NESTING
from ..data import Array
from ..errors import DataError
from ._scale import SquaredScale
from ._transforms import Transform, constrained, unconstrained

Template = tuple[Any, ...]
Variable: TypeAlias = gpflow.Parameter | tf.Variable

_BOOKKEEPING = ("_self_", "_tf_", "_name", "_scope_name")  # what tf.Module stores on an instance


@dataclass(frozen=True, eq=False)
class Slot:
    """A parameter, its dotted path in the model, and its place in θ."""

    name: str
    parameter: Variable
    place: slice

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.parameter.shape)

    @property
    def trainable(self) -> bool:
        return bool(getattr(self.parameter, "trainable", False))

    @property
    def owner(self) -> Variable:
        """What holds its prior."""
        return self.parameter.scale if isinstance(self.parameter, SquaredScale) else self.parameter

    def tensor(self) -> tf.Tensor:
        value = tf.reshape(self.owner, [-1])
        return value if self.owner is self.parameter else tf.square(value)

    @property
    def transform(self) -> Transform:
        return getattr(self.parameter, "transform", None)

    @property
    def variable(self) -> tf.Variable:
        """What holds the unconstrained value."""
        return _variable(self.parameter)


class Slots:
    """Lays the parameters of one or more modules out in θ. A shared parameter has one place.

    With ``takes_tensors``, so has each tensor that stands where a frozen model's parameter was.
    """

    def __init__(self, takes_tensors: bool = False) -> None:
        self.takes_tensors = takes_tensors
        self._slots: dict[int, Slot] = {}
        self.size = 0

    @property
    def all(self) -> list[Slot]:
        return list(self._slots.values())

    def __contains__(self, parameter: Variable) -> bool:
        return id(_variable(parameter)) in self._slots

    def place(self, parameter: Variable) -> slice:
        return self._slots[id(_variable(parameter))].place

    def values(self) -> Array:
        """θ as it stands now."""
        parts = [
            constrained(slot.transform, np.asarray(slot.variable.numpy())).ravel()
            for slot in self.all
        ]
        return np.concatenate([np.empty(0), *parts])

    def assign(self, theta: Array) -> None:
        """Sets the trainable parameters. One that has its value already keeps every digit."""
        present = self.values()
        for slot in self.all:
            if slot.trainable and np.any(theta[slot.place] != present[slot.place]):
                slot.variable.assign(
                    unconstrained(slot.transform, theta[slot.place].reshape(slot.shape))
                )

    @contextmanager
    def restoring(self) -> Iterator[None]:
        """Puts every digit of the present values back at the end of the block."""
        variables = [slot.variable for slot in self.all if slot.trainable]
        saved = [variable.numpy() for variable in variables]
        try:
            yield
        finally:
            for variable, value in zip(variables, saved, strict=True):
                variable.assign(value)

    def tensor(self) -> tf.Tensor:
        """θ, differentiable in the underlying variables."""
        return tf.concat([slot.tensor() for slot in self.all], axis=0)

    def freeze(self, value: Any, name: str) -> Template:
        """The template of ``value``; its parameters get places in θ."""
        is_frozen = self.takes_tensors and isinstance(value, tf.Tensor)
        if is_frozen or isinstance(value, gpflow.Parameter | tf.Variable | SquaredScale):
            slot = self._slot(value, name)
            return ("slot", slot.place.start, slot.place.stop, slot.shape)
        if name.count(".") > NESTING + 1:
            raise DataError(
                f"{name[:40]}... is nested more than {NESTING} deep, or contains itself"
            )
        if callable(value) and hasattr(value, "trainable_weights"):
            raise DataError(
                f"{name} is a Keras layer; hold its weights in gpflow.Parameter objects"
            )
        if isinstance(value, tf.Module):
            return ("module", type(value), self._freeze_items(attributes(value), name))
        if isinstance(value, Mapping):
            return ("dict", self._freeze_items(value, name))
        if isinstance(value, list | tuple):
            items = tuple(self.freeze(item, f"{name}[{i}]") for i, item in enumerate(value))
            return ("list" if isinstance(value, list) else "tuple", items)
        if isinstance(value, np.ndarray | tf.Tensor):
            with tf.init_scope():
                array = np.asarray(value)
            kind = "array" if isinstance(value, np.ndarray) else "tensor"
            return (kind, array.tobytes(), array.dtype.str, array.shape)
        if isinstance(value, slice):
            return ("slice", value.start, value.stop, value.step)
        if value is None or isinstance(value, int | float | str | np.number):
            return ("constant", value, type(value))
        return ("object", _ByIdentity(value))

    def _freeze_items(self, items: Mapping[Any, Any], name: str) -> Template:
        return tuple((key, self.freeze(item, f"{name}.{key}")) for key, item in items.items())

    def _slot(self, parameter: Variable, name: str) -> Slot:
        if parameter not in self:
            if parameter.dtype != tf.float64:
                raise DataError(
                    f"{name} is {parameter.dtype.name}, but gphamilton computes in float64; "
                    "call gpflow.config.set_default_float(np.float64) before building it"
                )
            start = self.size
            self.size = self.size + int(np.prod(parameter.shape))
            self._slots[id(_variable(parameter))] = Slot(name, parameter, slice(start, self.size))
        return self._slots[id(_variable(parameter))]


def _variable(parameter: Variable) -> tf.Variable:
    return getattr(parameter, "unconstrained_variable", parameter)


def attributes(module: tf.Module) -> dict[str, Any]:
    """A module's own attributes, in a fixed order."""
    return {k: v for k, v in sorted(vars(module).items()) if not k.startswith(_BOOKKEEPING)}


def thaw(template: Template, theta: tf.Tensor | Array) -> Any:
    """A new module like the template, whose parameters are tensors cut from ``theta``."""
    match template:
        case ("slot", start, stop, shape):
            own = theta[start:stop]
            return own.reshape(shape)[()] if is_recorded(own) else tf.reshape(own, shape)
        case ("module", cls, items):
            module = object.__new__(_Polynomial if cls is gpflow.functions.Polynomial else cls)
            tf.Module.__init__(module, name="thawed")
            module.__dict__.update({key: thaw(item, theta) for key, item in items})
            return module
        case ("dict", items):
            return {key: thaw(item, theta) for key, item in items}
        case ("list" | "tuple" as kind, items):
            return (list if kind == "list" else tuple)(thaw(item, theta) for item in items)
        case ("array" | "tensor" as kind, content, dtype, shape):
            array = np.frombuffer(content, dtype).reshape(shape)
            return array if kind == "array" else tf.constant(array)
        case ("slice", *bounds):
            return slice(*bounds)
        case ("object", held):
            return held.value
    return template[1]


class _Polynomial(gpflow.functions.Polynomial):
    """By products: the derivative of GPflow's x⁰ is not finite at zero."""

    def __call__(self, X: tf.Tensor) -> tf.Tensor:
        terms = tf.ones_like(X[..., None, :] * self.powers)
        for power in range(int(tf.get_static_value(self.powers).max())):
            terms *= tf.where(self.powers > power, X[..., None, :], tf.ones_like(terms))
        monomials = reduce(operator.mul, tf.unstack(terms, axis=-1))
        return tf.einsum("...i,ji->...j", monomials, self.w)


class _ByIdentity:
    """Makes any object hashable, as equal only to itself."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and other.value is self.value
