"""Independent tasks, run here or on an executor."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from .errors import DataError

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")
_MOST_THREADS = 8  # more would only wait for the lock


def run_tasks(
    executor: Any, function: Callable[[_Task], _Result], tasks: Iterable[_Task]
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
    futures = [executor.submit(function, task) for task in tasks]
    try:
        for future in futures:
            yield future.result()
    finally:
        for future in futures:
            future.cancel()


def in_threads(function: Callable[[_Task], _Result], tasks: Iterable[_Task]) -> list[_Result]:
    """The results in order, for work that releases the interpreter lock.

    It takes no more threads than the user has allowed BLAS, as Dask's workers do with one.
    """
    tasks = list(tasks)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    allowed = [int(n) for name in _THREAD_LIMITS if (n := os.environ.get(name, "")).isdecimal()]
    count = min(cores or 1, _MOST_THREADS, len(tasks) // 2, *allowed)
    if count < 2:
        return list(map(function, tasks))
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(function, tasks))
