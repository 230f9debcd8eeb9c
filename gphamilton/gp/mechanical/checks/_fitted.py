"""What the checks look at."""

from dataclasses import dataclass

from ....data import Array
from ....recordings import Recording, state_names
from ..likelihood import FormEvidence, MechanicalPosterior
from ..samples import Cleaning
from ..search import Options


@dataclass(frozen=True, eq=False)
class FittedRig:
    """``tolerance`` [2d] is the least deviation that the search allowed a reading, if it set one,
    and ``delay_errors`` include what the holds disagree by. Both are in the frame's units."""

    recordings: tuple[Recording, ...]
    options: Options
    cleaning: Cleaning
    evidence: FormEvidence
    posterior: MechanicalPosterior
    is_fitted: bool
    is_lossless: bool
    tolerance: Array
    delay_errors: Array

    @property
    def names(self) -> tuple[str, ...]:
        """Those of a state's columns."""
        return state_names(self.recordings[0])
