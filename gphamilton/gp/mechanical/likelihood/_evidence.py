"""The marginal likelihood of one form, with the true states and the weights integrated out.

At their most probable values this is the Laplace approximation with the Gauss–Newton Hessian. A
reading that was cut counts with the density of a wide Gaussian, so that forms which cut different
readings can still be compared.
"""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ....data import Array
from ....errors import FactorizationError
from ....linalg import inner, ridge_regression, triangular_factor
from ....posterior import LeftOut
from ...paths import Smoother, outer
from ..terms import Entry, Values
from ._form import Estimate, Form
from ._linearisation import Linearisation
from ._regression import PriorRoot, Regression
from ._state_space import StateSpace

CUT_READING = -1.5  # its log density, in the frame's units
_UNSEEN = 1e-4  # a direction of z that moves the whitened data by less is left out of the smoother
_FAINTLY_SEEN = 0.1


class FormEvidence:
    """``form`` may differ from the linearisation's in its sources of noise."""

    def __init__(self, line: Linearisation, values: Values, form: Form | None = None) -> None:
        self.line = line
        self.data = line.data
        self.space = StateSpace(line, values, form)
        self.form, kalman = self.space.form, self.space.kalman
        factor = triangular_factor(kalman.whiten(*line.columns))
        self.regression = Regression(self.form.equation, factor, line.estimate.weights, values)
        readings = np.isfinite(self.data.samples.values).sum(axis=0)
        self._of_states = float(
            self.data.log_offset
            - (kalman.log_determinant + kalman.size * np.log(2 * np.pi)) / 2
            + CUT_READING * (readings.sum() - kalman.size)
            - readings @ np.log(self.data.frame.reading_scale)
        )
        if not np.isfinite(self.value):
            raise FactorizationError("the likelihood of the recordings is not finite")

    @property
    def value(self) -> float:
        return self._of_states + self.regression.value

    @property
    def values(self) -> Values:
        return self.regression.values

    @property
    def estimate(self) -> Estimate:
        """The estimate of the linearisation."""
        return self.line.estimate.with_form(self.form)

    @property
    def promise(self) -> float:
        """The nats that a whole Gauss–Newton step in the weights would gain."""
        regression = self.regression
        here = regression.root.distance(regression.about) + np.sum(regression.factor[:, -1] ** 2)
        return float(here - regression.misfit) / 2

    @property
    def process_noise(self) -> Array:
        """[d]: the variance that random forces add to each velocity in a unit of time. Those that
        are correlated count as they do at the frequency of the motion."""
        process_noise = np.zeros(self.data.d)
        for source in (source for source in self.form.noise if source.IS_FORCE):
            variance, *time = (self.values[each.name] for each in source.HYPERPARAMETERS)
            process_noise += 2 * variance * time[0] / (1 + time[0] ** 2) if time else variance
        return process_noise

    def at(self, values: Values) -> "FormEvidence":
        return FormEvidence(self.line, values, self.form)

    def with_regression(self, regression: Regression) -> "FormEvidence":
        """Under another prior of the weights, which needs no pass over the data."""
        other = copy.copy(self)
        other.regression = regression
        vars(other).pop("means", None)
        return other

    @cached_property
    def means(self) -> Array:
        """[N, D]: the most probable true states, and after them those of the Markov sources."""
        means = self.smoother(with_spread=False).states[:, :, 0]
        means[:, : 2 * self.data.d] += self.line.estimate.states
        return means

    def smoother(self, with_spread: bool = True) -> Smoother:
        """The smoother of the true states. It is not kept, being several times the size of the
        linearisation."""
        return Smoother(self.space.kalman, *_mixed(self.line.columns, self._mix(with_spread), 0))

    def innovations(self) -> Array:
        """The innovations of ``smoother``, in far less memory."""
        white = self.space.kalman.whiten(*self.line.columns)
        innovations = white[:, :-1] @ self._mix(True)
        innovations[:, 0] += white[:, -1]
        return innovations

    def _mix(self, with_spread: bool) -> Array:
        """The step to the weights' mean, and then a root of their covariance."""
        regression = self.regression
        step = (regression.weights - regression.about)[:, None]
        if not with_spread:
            return step
        axes = regression.seen(_UNSEEN)
        sizes = np.linalg.norm(regression.z_spread.T @ axes, axis=0)
        return np.hstack([step, regression.root.times(axes * sizes)])

    def slopes(self, entries: Sequence[Entry]) -> tuple[Array, Array]:
        """The gradient and the information in hyperparameters of the noise, as
        ``StateSpace.slopes``."""
        return self.space.slopes(self.smoother(), entries)

    def condensed(self, most: int) -> "CondensedEvidence":
        """The evidence with only the ``most`` directions of the weights that the data see best."""
        regression = self.regression
        axes = regression.seen(_FAINTLY_SEEN)[:, :most]
        held = regression.z - axes @ (axes.T @ regression.z)
        change = regression.root.mean + regression.root.times(held) - regression.about
        mix = np.column_stack([regression.root.times(axes), change])
        return CondensedEvidence(self.space, self.values, _mixed(self.line.columns, mix, -1))

    def leave_one_out(self) -> LeftOut:
        """The leave-one-out errors of each sample's readings [N, C], in the frame's units. The
        states are the means."""
        smoother, kalman = self.smoother(), self.space.kalman
        precisions = kalman.joint_precisions() - outer(smoother.errors[:, :, 1:])
        known = kalman.seen & (np.einsum("naa->na", precisions) > 0)
        weights = np.where(known, smoother.errors[:, :, 0], np.nan)
        return LeftOut.of(self.means[:, : 2 * self.data.d], weights, precisions)


class CondensedEvidence:
    """The evidence as a function of the noise alone, up to a constant, for a fast search.

    ``columns`` are those of a few directions of the weights, each with a prior variance of one, and
    last the residuals. All other directions stay where they were.
    """

    def __init__(self, space: StateSpace, values: Values, columns: tuple[Array, Array]) -> None:
        self.space, self.values, self._columns, kalman = space, values, columns, space.kalman
        minus_z, self._precision, misfit = ridge_regression(kalman.whiten(*columns))
        self._z = -minus_z
        self.value = -(misfit + self._precision.log_determinant() + kalman.log_determinant) / 2

    def at(self, values: Values, form: Form | None = None) -> "CondensedEvidence":
        return CondensedEvidence(
            StateSpace(self.space.line, values, form or self.space.form), values, self._columns
        )

    def slopes(self, entries: Sequence[Entry]) -> tuple[Array, Array]:
        mix = np.column_stack([self._z, self._precision.unwhiten(np.eye(len(self._z))).T])
        return self.space.slopes(
            Smoother(self.space.kalman, *_mixed(self._columns, mix, 0)), entries
        )


def _mixed(columns: tuple[Array, Array], mix: Array, with_residuals: int) -> tuple[Array, Array]:
    """The filter's columns of the changes ``mix`` [size, K] of the weights, one with the residuals
    added."""
    whole = np.zeros((mix.shape[1], len(mix) + 1))
    whole[:, :-1], whole[with_residuals, -1] = mix.T, 1.0
    inputs, readings = (
        inner(part.reshape(-1, len(mix) + 1), whole).reshape(*part.shape[:2], -1)
        for part in columns
    )
    return inputs, readings


def cost(line: Linearisation, values: Values) -> float:
    """What Gauss–Newton steps lower: the misfit of a guess, and its distance from the prior."""
    white = StateSpace(line, values).kalman.whiten(*line.residuals)
    prior = PriorRoot(line.form.equation, values).distance(line.estimate.weights)
    return float(np.sum(white**2) + prior) / 2
