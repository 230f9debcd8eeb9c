"""Functions of tensors that, given an ``Expression``, record what they would do."""

import operator
from collections.abc import Callable, Iterable
from enum import IntEnum
from functools import reduce
from typing import Any

import numpy as np
import tensorflow as tf

from ..data import Array


class Operation(IntEnum):
    """The first five have no arguments: a number, or an entry of θ, of the ``origin`` or of either
    side's state."""

    CONSTANT, THETA, ORIGIN, LEFT, RIGHT = range(5)
    ADD, SUBTRACT, MULTIPLY, DIVIDE = range(5, 9)
    NEGATIVE, EXP, EXPM1, LOG, LOG1P, SQRT, SIN, COS = range(9, 17)


def _binary(operation: Operation, is_reflected: bool = False) -> Callable[[Any, Any], "Expression"]:
    def method(own: "Expression", other: Any) -> "Expression":
        other = Expression.of(other)
        is_one = other.operation is Operation.CONSTANT and other.number == 1
        if operation is Operation.MULTIPLY and is_one:
            return own
        return Expression(operation, (other, own) if is_reflected else (own, other))

    return method


class Expression:
    """An ``operation`` on ``arguments``. ``number`` is a constant's value or a variable's place."""

    __array_ufunc__ = None  # NumPy's numbers then leave the arithmetic to us

    def __init__(
        self, operation: Operation, arguments: tuple["Expression", ...] = (), number: float = 0.0
    ) -> None:
        self.operation, self.arguments, self.number = operation, arguments, number

    @classmethod
    def of(cls, value: Any) -> "Expression":
        value = value.item() if isinstance(value, np.ndarray) else value
        return value if isinstance(value, cls) else cls(Operation.CONSTANT, number=float(value))

    __add__ = _binary(Operation.ADD)
    __radd__ = _binary(Operation.ADD, True)
    __sub__ = _binary(Operation.SUBTRACT)
    __rsub__ = _binary(Operation.SUBTRACT, True)
    __mul__ = _binary(Operation.MULTIPLY)
    __rmul__ = _binary(Operation.MULTIPLY, True)
    __truediv__ = _binary(Operation.DIVIDE)
    __rtruediv__ = _binary(Operation.DIVIDE, True)

    def __neg__(self) -> "Expression":
        return Expression(Operation.NEGATIVE, (self,))


def variables(operation: Operation, count: int) -> Array:
    """The entries of θ or of a state, as an array of objects."""
    return np.array([Expression(operation, number=i) for i in range(count)], object)


def is_recorded(value: object) -> bool:
    return isinstance(value, Expression) or getattr(value, "dtype", None) is np.dtype(object)


def _unary(operation: Operation, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: Expression(operation, (Expression.of(x),)) if is_recorded(x) else function(x)


exp = _unary(Operation.EXP, tf.exp)
expm1 = _unary(Operation.EXPM1, tf.math.expm1)
log = _unary(Operation.LOG, tf.math.log)
log1p = _unary(Operation.LOG1P, tf.math.log1p)
sin = _unary(Operation.SIN, tf.sin)
cos = _unary(Operation.COS, tf.cos)
sqrt = _unary(Operation.SQRT, tf.sqrt)


def origin(coordinate: Any) -> Any:
    """A coordinate of one of the states, as a constant to measure from."""
    if isinstance(coordinate, Expression):
        return Expression(Operation.ORIGIN, number=coordinate.number)
    return tf.stop_gradient(tf.reshape(coordinate, [-1])[0])


def scalars(parameter: Any) -> list[Any]:
    """A parameter's entries."""
    if is_recorded(parameter):
        return list(np.ravel(parameter))
    return tf.unstack(tf.reshape(parameter, [-1]))


def total(terms: Iterable[Any]) -> Any:
    return reduce(operator.add, terms)
