"""The time by which a fit should end. Searches look at it between their steps."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from math import inf
from typing import TypeVar

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_DEADLINE = ContextVar("deadline", default=inf)  # by the wall clock, which other processes share

LATE = "the time limit was reached, so this is the best fit so far"


def is_late() -> bool:
    return time.time() > _DEADLINE.get()


@contextmanager
def time_limited(seconds: float) -> Iterator[None]:
    """Within the block, ``is_late`` after that many seconds, or at an earlier deadline."""
    token = _DEADLINE.set(min(_DEADLINE.get(), time.time() + seconds))
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def with_deadline(function: Callable[[_Task], _Result]) -> Callable[[_Task], _Result]:
    """The function under the present deadline, for another thread or process."""
    return partial(_call_by, _DEADLINE.get(), function)


def _call_by(deadline: float, function: Callable[[_Task], _Result], task: _Task) -> _Result:
    with time_limited(deadline - time.time()):
        return function(task)
