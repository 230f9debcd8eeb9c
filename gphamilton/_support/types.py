"""Names for the types of arguments that recur."""

import concurrent.futures
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import tensorflow as tf


class DaskClient(Protocol):
    def get_executor(self, *, pure: bool) -> concurrent.futures.Executor: ...


Executor: TypeAlias = concurrent.futures.Executor | DaskClient
Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None
FilePath: TypeAlias = str | os.PathLike[str]

Coordinate: TypeAlias = str | int  # a name, or a position from zero
Angles: TypeAlias = Coordinate | Iterable[Coordinate]
Fixed: TypeAlias = Mapping[Coordinate, float] | ArrayLike  # the coordinates that a plot holds
Columns: TypeAlias = str | Sequence[str | None] | Mapping[str, str | int]

MeanFunction: TypeAlias = Callable[["tf.Tensor"], "tf.Tensor"]
Document: TypeAlias = dict[str, Any]  # a JSON object, in which NumPy arrays may stand anywhere
