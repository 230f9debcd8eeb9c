"""Independent tasks, run here or on an executor."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numba
import numpy as np

from ..data import Array
from ..errors import DataError
from .deadline import with_deadline
from .types import Executor

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_WORK_OF_A_THREAD = 1e8  # operations: tens of milliseconds, since BLAS may hold the cores for some


def run_tasks(
    executor: Executor | None, function: Callable[[_Task], _Result], tasks: Iterable[_Task]
) -> Iterator[_Result]:
    """The results in order. ``executor`` is None, from ``concurrent.futures``, or Dask's."""
    if executor is None:
        yield from map(function, tasks)
        return
    if hasattr(executor, "get_executor"):  # a Dask client; hashing our tasks would only cost time
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise DataError(
            f"executor must be a concurrent.futures executor or a Dask client, got {executor!r}"
        )
    futures = [executor.submit(with_deadline(function), task) for task in tasks]
    try:
        for future in futures:
            yield future.result()
    finally:
        for future in futures:
            future.cancel()


def in_threads(function: Callable[[Array], _Result], count: int, work: float) -> list[_Result]:
    """A compiled loop over shares of ``range(count)``: one for each core, if the ``work``, in
    operations, is worth starting threads. ``NUMBA_NUM_THREADS`` limits them."""
    shares = int(max(1, min(numba.config.NUMBA_NUM_THREADS, count, work // _WORK_OF_A_THREAD)))  # type: ignore[attr-defined]
    if shares == 1:
        return [function(np.arange(count))]
    first, *others = (np.arange(i, count, shares) for i in range(shares))
    with ThreadPoolExecutor(shares - 1) as pool:
        elsewhere = pool.map(function, others)
        return [function(first), *elsewhere]
