"""The exceptions and the warning that gphamilton raises."""

import inspect
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

__all__ = [
    "DataError",
    "FactorizationError",
    "GPHamiltonError",
    "GPHamiltonWarning",
    "IntegrationError",
    "KernelError",
    "ModelFileError",
    "TooLargeError",
]

_PASSED_OVER = __package__, "functools", "contextlib"  # the last two only wrap our own functions


class GPHamiltonError(Exception):
    """Base of every error that gphamilton raises.

    >>> try:
    ...     gh.load("absent.gph")
    ... except gh.GPHamiltonError as error:
    ...     print(type(error).__name__)
    ModelFileError
    """


class DataError(GPHamiltonError, ValueError):
    """An array, a table or an argument cannot be used.

    >>> gh.Recording([0, 1])
    Traceback (most recent call last):
    gphamilton.errors.DataError: a Recording needs positions, velocities or accelerations
    """


class KernelError(GPHamiltonError, ValueError):
    """A kernel cannot serve as the covariance of a differentiable energy."""


class FactorizationError(GPHamiltonError, ArithmeticError):
    """A covariance matrix is not positive definite in double precision."""


class ModelFileError(DataError):
    """A model cannot be written to a file, or read from one."""


class GPHamiltonWarning(UserWarning):
    """A result was computed but should not be trusted as it stands.

    >>> import warnings
    >>> warnings.simplefilter("error", gh.GPHamiltonWarning)  # stop at any doubt
    """


class IntegrationError(GPHamiltonError, ArithmeticError):
    """A step of a rollout did not converge."""


class TooLargeError(GPHamiltonError, MemoryError):
    """The exact model would not fit in memory."""


class AngleWarning(GPHamiltonWarning):
    """A column seems to be an angle that was not declared, or not in radians. Internal."""


# Python's ``catch_warnings`` swaps the filters of the whole process, and threads undo each other's.
_CATCHERS = ContextVar[tuple[tuple[type[GPHamiltonWarning], list[str]], ...]]("catch", default=())


def warn(message: str, category: type[GPHamiltonWarning] = GPHamiltonWarning) -> None:
    """Warns at the line that called into this package, however deep the cause lies. Internal."""
    for kind, messages in _CATCHERS.get():
        if issubclass(category, kind):
            return messages.append(message)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _PASSED_OVER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def catching(category: type[GPHamiltonWarning] = GPHamiltonWarning) -> Iterator[list[str]]:
    """Within the block, this thread's warnings of that kind only go into the list. Internal."""
    messages = list[str]()
    token = _CATCHERS.set(((category, messages), *_CATCHERS.get()))
    try:
        yield messages
    finally:
        _CATCHERS.reset(token)


@contextmanager
def ignoring(message: str = "", module: str = "") -> Iterator[None]:
    """Within the block, another library's warnings that match these patterns are dropped. The
    filter is put in and taken out, and no other is touched. Internal."""
    entry = "ignore", re.compile(message, re.DOTALL), Warning, re.compile(module), 0
    filters: list[object] = warnings.filters  # type: ignore[assignment]
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):  # someone has reset the filters
            filters.remove(entry)
