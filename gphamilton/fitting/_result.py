"""What a fit reports."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum

from ..data import Array


class FitStatus(Enum):
    """How a fit ended.

    >>> model.fit_result.status is gh.FitStatus.CONVERGED
    True
    """

    CONVERGED = "converged"
    STOPPED = "stopped"  # the search ended short of a minimum, or was interrupted
    TIME_LIMIT = "time limit"  # the search was ended by ``time_limit``
    UNSETTLED = "unsettled"  # the rounds around the search ran out
    NO_SIGNAL = "no signal"  # noise alone explains a field
    UNEXPLAINED = "unexplained"  # noise explains a motion; the model's warnings say why


@dataclass(frozen=True)
class FitResult:
    """The outcome of ``fit``.

    ``loss`` is the training loss at the fitted parameters. ``evaluations`` counts the likelihoods
    asked for, and ``failures`` those that could not be computed. ``at_bounds`` names the
    parameters that ended at a limit of the search or at the noise floor. ``status`` is for
    programs, as ``message`` is for people.

    >>> model.fit_result.converged
    True
    """

    converged: bool
    message: str
    loss: float
    evaluations: int
    at_bounds: tuple[str, ...] = ()
    iterations: int = 0
    failures: int = 0
    status: FitStatus = field(default=FitStatus.STOPPED, kw_only=True)

    def __post_init__(self) -> None:
        # Older programs and files give ``converged`` alone.
        if self.converged:
            object.__setattr__(self, "status", FitStatus.CONVERGED)

    def __str__(self) -> str:
        return f"{self.message} Loss {self.loss:.6g} after {self.evaluations} evaluations."


def result_of(status: FitStatus, reason: str, loss: float, evaluations: int) -> FitResult:
    converged = status is FitStatus.CONVERGED
    return FitResult(converged, _message(converged, reason), loss, evaluations, status=status)


def not_converged(result: FitResult, status: FitStatus, reason: str) -> FitResult:
    return replace(result, converged=False, status=status, message=_message(False, reason))


def _message(converged: bool, reason: str) -> str:
    return f"{'Converged' if converged else 'Not converged'}: {reason}."


def with_notes(result: FitResult, *notes: str) -> FitResult:
    """The result with more sentences for the user. They leave the status as it is."""
    return replace(result, message=" ".join([result.message, *notes]))


def with_total_effort(result: FitResult, stages: Sequence[FitResult]) -> FitResult:
    """``result``, with the counts of all the ``stages`` that led to it."""
    return replace(
        result,
        evaluations=sum(stage.evaluations for stage in stages),
        iterations=sum(stage.iterations for stage in stages),
        failures=sum(stage.failures for stage in stages),
    )


@dataclass(frozen=True, eq=False)
class Outcome:
    """A result, and a rough Hessian of the loss there if the search built one."""

    result: FitResult
    curvature: Array | None = None
