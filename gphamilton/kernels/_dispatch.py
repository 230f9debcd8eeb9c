"""Finds the derivative blocks of a kernel by its type."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import gpflow
import numpy as np
import tensorflow as tf

from .._elementwise import scalars
from ..errors import KernelError
from ._autodiff import autodiff_blocks
from ._blocks import Blocks, Coordinates

BlockRule = Callable[[Any, Coordinates, Coordinates], Blocks]
_Rule = TypeVar("_Rule", bound=Callable[..., Any])

# The methods through which a GPflow kernel defines its value.
_FORMULA = {
    "__call__",
    "K",
    "K_r",
    "K_r2",
    "K_d",
    "scale",
    "scaled_squared_euclid_dist",
    "slice",
    "_reduce",
}


class Rules(Generic[_Rule]):
    """One rule per kernel class.

    A subclass inherits its parent's rule only while it keeps the parent's formula: the parent's
    derivatives would be silently wrong for another formula.
    """

    def __init__(self) -> None:
        self._rules: dict[type, _Rule] = {}

    def register(self, *classes: type) -> Callable[[_Rule], _Rule]:
        def add(rule: _Rule) -> _Rule:
            self._rules.update(dict.fromkeys(classes, rule))
            return rule

        return add

    def find(self, cls: type) -> _Rule | None:
        for ancestor in cls.__mro__:
            if ancestor in self._rules:
                return self._rules[ancestor]
            if _FORMULA & vars(ancestor).keys():
                break
        return None


BLOCK_RULES: Rules[BlockRule] = Rules()


def register(*classes: type) -> Callable[[BlockRule], BlockRule]:
    """Decorator that registers ``rule(kernel, x, y) -> Blocks`` for kernel classes.

    ``x`` and ``y`` are lists with one tensor per active coordinate; they broadcast against each
    other, so write the rule elementwise. The rule travels with a model to other processes.

    >>> import gpflow
    >>> class Product(gpflow.kernels.Linear):
    ...     "k = x y, in one coordinate."
    >>> @gh.kernels.register(Product)
    ... def rule(kernel, x, y):
    ...     return gh.kernels.Blocks(x[0] * y[0], {0: y[0]}, {0: x[0]}, {(0, 0): x[0] * 0 + 1})
    """
    return BLOCK_RULES.register(*classes)


@dataclass(frozen=True)
class UserRule:
    """A rule that is not ours. Unpickling it registers it, which is how workers come to know it."""

    cls: type
    rule: BlockRule

    def __reduce__(self) -> tuple[Callable[..., "UserRule"], tuple[type, BlockRule]]:
        return _registered, (self.cls, self.rule)


def user_rules(kernel: gpflow.kernels.Kernel) -> tuple[UserRule, ...]:
    """The user's rules for this kernel and for any within it."""
    rule = BLOCK_RULES.find(type(kernel))
    is_users = rule is not None and not getattr(rule, "__module__", "").startswith("gphamilton.")
    inner = (
        part
        for name, value in vars(kernel).items()
        if not name.startswith("_self_")
        for part in (value if isinstance(value, list | tuple) else [value])
        if isinstance(part, gpflow.kernels.Kernel)
    )
    own = (UserRule(type(kernel), rule),) if rule and is_users else ()
    return own + tuple(found for part in inner for found in user_rules(part))


def _registered(cls: type, rule: BlockRule) -> UserRule:
    return UserRule(cls, BLOCK_RULES.register(cls)(rule))


def blocks(kernel: gpflow.kernels.Kernel, x: Coordinates, y: Coordinates) -> Blocks:
    """The derivative blocks of ``kernel``, after its ``active_dims`` have picked from x and y.

    ``x[i]`` has shape [N, 1]. ``y[i]`` has shape [1, M] for all pairs, or [N, 1] for row by row.

    Returns ``Blocks``.

    >>> import tensorflow as tf
    >>> x = tf.constant(Z[:3, :1])
    >>> gh.kernels.blocks(gh.kernels.gaussian(1.0), [x], [tf.transpose(x)]).dxdy[0, 0].shape
    TensorShape([3, 3])
    """
    rule = BLOCK_RULES.find(type(kernel)) or autodiff_blocks
    dims = active(kernel, len(x))
    return rule(kernel, [x[i] for i in dims], [y[i] for i in dims])._placed(dims)


def active(kernel: gpflow.kernels.Kernel, width: int) -> list[int]:
    """The coordinates, out of ``width``, that the kernel reads."""
    if isinstance(kernel, gpflow.kernels.Sum | gpflow.kernels.Product):
        return list(range(width))  # as in GPflow, only the parts select
    try:
        dims = np.arange(width)[kernel.active_dims].tolist()
    except IndexError:
        dims = []
    if not dims:
        raise KernelError(
            f"{type(kernel).__name__} has active_dims {kernel.active_dims}, "
            f"but the states have only coordinates 0 to {width - 1}"
        )
    return dims


def per_coordinate(kernel: gpflow.kernels.Kernel, name: str, count: int) -> list[tf.Tensor]:
    """A parameter that is shared or per coordinate, as one scalar for each coordinate."""
    values = scalars(getattr(kernel, name))
    if len(values) not in (1, count):
        raise KernelError(
            f"{type(kernel).__name__} has {len(values)} {name} but acts on {count} coordinates"
        )
    return values * (count // len(values))
