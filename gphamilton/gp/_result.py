"""What a fit reports."""

from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class FitResult:
    """The outcome of ``fit``.

    ``loss`` is the training loss at the fitted parameters. ``evaluations`` counts the likelihoods
    computed, and ``failures`` those among them that could not be. ``at_bounds`` names the
    parameters that ended at a limit of the search or at the noise floor.
    """

    converged: bool
    message: str
    loss: float
    evaluations: int
    at_bounds: tuple[str, ...] = ()
    iterations: int = 0
    failures: int = 0

    def _with_effort_of(self, stages: "list[FitResult]") -> "FitResult":
        counts = ("evaluations", "iterations", "failures")
        totals: dict[str, Any] = {
            key: sum(getattr(stage, key) for stage in stages) for key in counts
        }
        return replace(self, **totals)

    def __str__(self) -> str:
        return f"{self.message} Loss {self.loss:.6g} after {self.evaluations} evaluations."
