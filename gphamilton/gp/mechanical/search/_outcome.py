"""What a search ends with."""

from dataclasses import dataclass

import numpy as np

from ....data import Array
from ..likelihood import Estimate
from ._settling import FittedForm


@dataclass(frozen=True, eq=False)
class WeighedForm:
    """A form that was fitted. If the data cannot tell it from the chosen one, ``rival`` is its
    estimate with the terms that only widen the error bars."""

    trial: FittedForm
    log_prior: float
    rival: Estimate | None


@dataclass(frozen=True, eq=False)
class Choice:
    """The form in use, and what is known about it. Arrays are in the frame's units.

    :param tolerance: [C]: the least deviation that a reading is allowed; zero unless free runs
        asked for one.
    :param delay_spread: how far the holds that fit about as well differ in each delay.
    :param is_lossless: the data rule out any friction of note, so its mean is zero.
    :param is_settled: Gauss–Newton steps have converged, so one more can be trusted.
    :param gains_energy: a form whose friction adds energy would fit at least as well.
    :param candidates: the best fit of each form that was tried, this one first.
    """

    estimate: Estimate
    tolerance: Array
    delay_spread: Array
    is_fitted: bool = False
    is_lossless: bool = False
    is_settled: bool = True
    gains_energy: bool = False
    candidates: tuple[WeighedForm, ...] = ()

    @classmethod
    def of(cls, estimate: Estimate) -> "Choice":
        """Before any fit."""
        return cls(
            estimate, np.zeros(estimate.excluded.shape[1]), np.zeros(estimate.form.equation.inputs)
        )
