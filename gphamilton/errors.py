"""The exceptions and the warning that gphamilton raises."""

import inspect
import warnings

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


def warn(message: str, category: type[GPHamiltonWarning] = GPHamiltonWarning) -> None:
    """Warns at the line that called into this package, however deep the cause lies. Internal."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _PASSED_OVER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
