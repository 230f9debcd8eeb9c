"""The covariances of a function and its first derivatives, and their algebra."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import tensorflow as tf

Coordinates = Sequence[tf.Tensor]  # one tensor a coordinate
_Key = TypeVar("_Key")


@dataclass(frozen=True, eq=False)
class Blocks:
    """k(x, y) and its derivatives, by coordinate. A block that is left out is zero.

    ``dx[i]`` is ∂k/∂xᵢ, ``dy[j]`` is ∂k/∂yⱼ and ``dxdy[i, j]`` is ∂²k/∂xᵢ∂yⱼ. Each is a tensor that
    broadcasts to the shape of ``x[0] - y[0]``. Blocks add and multiply as their kernels do.

    >>> x, y = 2.0, 3.0
    >>> product = gh.kernels.Blocks(x * y, {0: y}, {0: x}, {(0, 0): 1.0})  # of k = x y
    >>> (product + product).dx
    {0: 6.0}
    """

    value: tf.Tensor
    dx: dict[int, tf.Tensor] = field(default_factory=dict)
    dy: dict[int, tf.Tensor] = field(default_factory=dict)
    dxdy: dict[tuple[int, int], tf.Tensor] = field(default_factory=dict)
    # The value as a constant plus a remainder that keeps its digits, computed only on request.
    _split: Callable[[], tuple[Any, tf.Tensor]] | None = field(default=None, repr=False)

    def __add__(self, other: "Blocks") -> "Blocks":
        def split() -> tuple[Any, tf.Tensor]:
            (c, r), (d, s) = split_of(self), split_of(other)
            return c + d, r + s

        return Blocks(
            self.value + other.value,
            collect([*self.dx.items(), *other.dx.items()]),
            collect([*self.dy.items(), *other.dy.items()]),
            collect([*self.dxdy.items(), *other.dxdy.items()]),
            split,
        )

    def __mul__(self, other: "Blocks") -> "Blocks":
        def split() -> tuple[Any, tf.Tensor]:
            (c, r), (d, s) = split_of(self), split_of(other)
            return c * d, c * s + r * (d + s)

        pairs = ((self, other), (other, self))
        same = [(ij, block * b.value) for a, b in pairs for ij, block in a.dxdy.items()]
        mixed = [((i, j), a.dx[i] * b.dy[j]) for a, b in pairs for i in a.dx for j in b.dy]
        return Blocks(
            self.value * other.value,
            collect((i, block * b.value) for a, b in pairs for i, block in a.dx.items()),
            collect((j, block * b.value) for a, b in pairs for j, block in a.dy.items()),
            collect(same + mixed),
            split,
        )

    def _placed(self, dims: Sequence[int]) -> "Blocks":
        """The same blocks with coordinate i renamed ``dims[i]``."""
        return Blocks(
            self.value,
            collect((dims[i], block) for i, block in self.dx.items()),
            collect((dims[j], block) for j, block in self.dy.items()),
            collect(((dims[i], dims[j]), block) for (i, j), block in self.dxdy.items()),
            self._split,
        )


def split_of(blocks: Blocks) -> tuple[Any, tf.Tensor]:
    """The value as a constant plus a remainder."""
    return split() if (split := blocks._split) else (0.0, blocks.value)


def columns_of(X: tf.Tensor, X2: tf.Tensor | None) -> tuple[Coordinates, Coordinates]:
    """The arguments of GPflow's ``K``, as a rule takes them."""
    Y = X if X2 is None else X2
    return tf.unstack(tf.expand_dims(X, -2), axis=-1), tf.unstack(tf.expand_dims(Y, -3), axis=-1)


def collect(terms: Iterable[tuple[_Key, Any]]) -> dict[_Key, Any]:
    """Sums the terms that share a key."""
    total: dict[_Key, Any] = {}
    for key, term in terms:
        total[key] = total[key] + term if key in total else term
    return total
