"""The evidence of a rig's form, as a function of a model's θ."""

import numpy as np

from ...data import Array
from ...fitting import Evidence
from ...posterior import LeftOut
from ...prior import Prior
from ._layout import Layout
from .likelihood import FormEvidence, Linearisation, MechanicalPosterior, noise_entries
from .search import Choice
from .terms import Viscous


class MechanicalEvidence(Evidence):
    def __init__(self, line: Linearisation, layout: Layout, prior: Prior, choice: Choice) -> None:
        self._layout, self._prior, self._choice = layout, prior, choice
        self.of_form = FormEvidence(line, layout.values(prior))
        self.value = self.of_form.value

    def gradient(self) -> Array:
        evidence, layout, prior = self.of_form, self._layout, self._prior
        gradient = np.zeros(len(prior.theta))
        regression = evidence.regression
        for part, entries in (
            (regression, evidence.form.equation.weight_prior.entries),
            (evidence, noise_entries(evidence.data, evidence.form.noise)),
        ):
            places = layout.places(entries)
            np.add.at(gradient, list(places.values()), part.slopes(list(places))[0])
        gradient = np.divide(gradient, prior.theta, out=gradient, where=gradient != 0)
        if layout.projection is not None and regression.root.block.stop:
            by_kernel = layout.projection.gradient(prior, regression.excess(regression.root.block))
            gradient[: len(by_kernel)] += by_kernel
        return gradient * ~layout.is_floored(prior)

    def posterior(self) -> MechanicalPosterior:
        evidence, regression = self.of_form, self.of_form.regression
        weights = regression.weights if self._choice.is_settled else regression.about
        for term, block in (
            evidence.form.equation.of_kind(Viscous) if self._choice.is_lossless else ()
        ):
            weights = np.insert(regression.without(block)[1], block.start, np.zeros(term.size))
        return MechanicalPosterior(
            evidence.data, evidence.estimate, evidence.values, weights, regression.spread
        )

    def leave_one_out(self) -> LeftOut:
        """The leave-one-out errors of the columns of a sample, up to the last kind that was
        recorded."""
        found = self.of_form.leave_one_out()
        data = self.of_form.data
        count = len(self._prior.noise)
        scale, sensors = data.frame.reading_scale[data.sensors], data.sensors
        residuals = np.full((len(found.states), count), np.nan)
        covariances = np.tile(np.eye(count), (len(residuals), 1, 1))
        residuals[:, sensors] = found.residuals * scale
        covariances[:, sensors[:, None], sensors] = found.covariances * np.outer(scale, scale)
        return LeftOut(found.states, residuals, covariances)
