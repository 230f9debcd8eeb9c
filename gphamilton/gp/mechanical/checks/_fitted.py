"""What the checks look at."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._support.differences import jacobians
from ....data import Array, Recording, sample_rows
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

    @cached_property
    def poles(self) -> Array:
        """The poles [n, 2d] of the linearised motion, at some of the states."""
        states = self.posterior.estimate.explained_states
        states = states[sample_rows(len(states), 100)]
        slopes = jacobians(self.posterior.motion.field, states, 1e-4)
        return np.linalg.eigvals(np.nan_to_num(slopes))
