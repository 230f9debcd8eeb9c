"""What the checks look at."""

from dataclasses import dataclass

from ....data import Array, Recording
from ..likelihood import FormEvidence, MechanicalPosterior
from ..samples import Cleaning
from ..search import Options
from ._names import Names


@dataclass(frozen=True, eq=False)
class FittedRig:
    """``tolerance`` [C] is the least deviation that the search allowed a reading, if it set one,
    and ``delay_errors`` include what the holds disagree by. Both are in the frame's units.
    ``mode_scores`` are as in ``Prepared``."""

    recordings: tuple[Recording, ...]
    options: Options
    cleaning: Cleaning
    evidence: FormEvidence
    posterior: MechanicalPosterior
    is_fitted: bool
    is_lossless: bool
    gains_energy: bool
    tolerance: Array
    delay_errors: Array
    mode_scores: Array

    @property
    def names(self) -> Names:
        return Names.of(self.recordings, self.posterior.equation.geometry)
