"""A model's hyperparameter draws, as the user sees them."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..data import Array
from ..gp import EnergyModel, engine_of
from ..posterior import resampled
from ._inference_data import inference_data
from ._integration import Sample
from ._target import Target
from .sampling import SENSITIVE, Label, clear_sensitivity, labels_of, load_arviz, sensitivity

if TYPE_CHECKING:
    from arviz import InferenceData

FIXED_BY = {"data": "the data", "prior": "the prior", "both": "data and prior"}
_PRIOR_DRAWS = 4000
_UNLEARNED = 0.5  # of the prior's variance


@dataclass(frozen=True, eq=False)
class HyperparameterDraws:
    """The data frames have a column for each one that was sampled, under its readable name."""

    model: EnergyModel
    sample: Sample

    @cached_property
    def posterior(self) -> pd.DataFrame:
        """Draws of equal weight. Repeats stand together, so that they count as correlated."""
        return self._named(self._thetas[:, self._places])

    @cached_property
    def prior(self) -> pd.DataFrame:
        return self._named(self._prior_thetas[:, self._places])

    @cached_property
    def _thetas(self) -> Array:
        weights, rng = self.sample.weights, np.random.default_rng(0)
        rows = np.arange(len(weights))
        if np.ptp(weights):
            rows = rng.permutation(rows)
            rows = rows[np.sort(resampled(weights[rows], len(rows), rng))]
        return self.sample.thetas[rows]

    @cached_property
    def _prior_thetas(self) -> Array:
        thetas, rng = np.tile(self.sample.thetas[0], (_PRIOR_DRAWS, 1)), np.random.default_rng(0)
        thetas[:, self._places] = self._target.prior_draws(self.model, _PRIOR_DRAWS, rng)
        return thetas

    @property
    def has_priors(self) -> bool:
        """Whether the user set any, so that the fit is no maximum of the likelihood."""
        return bool(self._target.objective.hyperprior.places)

    @property
    def fitted(self) -> pd.Series:
        return self._named(engine_of(self.model).prior().theta[None, self._places]).iloc[0]

    @cached_property
    def sensitivities(self) -> pd.DataFrame:
        """A row for each: its sensitivity to the ``prior`` and to the ``likelihood``, and what it
        is ``fixed_by``."""
        sample = self.sample
        x = self._coordinates(self.sample.thetas)
        log_prior = self.log_prior(sample.thetas)
        log_likelihood = sample.log_densities - log_prior
        columns = {
            "prior": [clear_sensitivity(own, sample.weights, log_prior) for own in x.T],
            "likelihood": [sensitivity(own, sample.weights, log_likelihood) for own in x.T],
        }
        table = pd.DataFrame(columns, self.posterior.columns)
        by_prior, by_data = (table[name] > SENSITIVE for name in columns)
        # With few effective draws, chance hides even a posterior that is nearly its prior.
        variances = sample.weights @ (x - sample.weights @ x) ** 2
        by_prior |= variances > _UNLEARNED * self._target.width**2
        return table.assign(fixed_by=np.where(by_prior, np.where(by_data, "both", "prior"), "data"))

    def log_prior(self, thetas: Array) -> Array:
        return np.array([self._target.log_prior(x) for x in self._coordinates(thetas)])

    def inference_data(self) -> "InferenceData":
        """The draws are split into two chains, as ArviZ's summaries want."""
        half, rng = len(self._thetas) // 2, np.random.default_rng(0)
        draws = self._thetas[: 2 * half].reshape(2, half, -1), self._prior_thetas[None]
        idata = inference_data(self.model, self._target, *draws, rng, by_label=True)
        effective = 1 / np.sum(self.sample.weights**2)
        if self.sample.is_chain:
            effective = load_arviz().ess(idata).to_array().min()
        idata.posterior.attrs |= {
            "method": self.sample.method,
            "effective_sample_size": float(effective),
        }
        return idata

    @cached_property
    def _target(self) -> Target:
        return Target.of(self.model)

    @property
    def _places(self) -> Array:
        return self._target.objective.space.index

    def _coordinates(self, thetas: Array) -> Array:
        return np.array([self._target.objective.space.coordinates(theta) for theta in thetas])

    def _named(self, values: Array) -> pd.DataFrame:
        labels = [self._labels[place] for place in self._places]
        return pd.DataFrame(
            {own.name: own.shown(x) for own, x in zip(labels, values.T, strict=True)}
        )

    @cached_property
    def _labels(self) -> list[Label]:
        return labels_of(self.model)
