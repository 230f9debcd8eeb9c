"""Predictions averaged over the posterior of the hyperparameters."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from html import escape
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
import tensorflow as tf

from .._support.html import verbatim
from ..data import Array, as_count
from ..gp import EnergyModel, Engine, engine_of, twin_of
from ..posterior import (
    Conditional,
    Mixture,
    Predictor,
    Traits,
    at_of,
    member,
    mixture_of,
    resampled,
    traits_of,
)
from ..prior import Prior
from ._hyperparameters import HyperparameterDraws
from ._integration import Sample

if TYPE_CHECKING:
    from arviz import InferenceData

_Average = TypeVar("_Average", bound="Averaged")
_Model = TypeVar("_Model", bound=Predictor)
_CACHE_BYTES = 2**28  # factorisations are kept up to this size, and beyond it computed again


class Setting(NamedTuple):
    """One of the models at one θ, with its weight in an average."""

    member: int
    theta: Array
    weight: float


def settings_of(member: int, thetas: Array, weights: Array) -> list[Setting]:
    return [Setting(member, *pair) for pair in zip(thetas, weights, strict=True)]


def resampled_settings(
    settings: Sequence[Setting], count: int, rng: np.random.Generator
) -> list[Setting]:
    """At most ``count`` of the settings, with the same weight in all."""
    weights = np.array([setting.weight for setting in settings])
    picks, repeats = np.unique(resampled(weights, count, rng), return_counts=True)
    shares = weights.sum() * repeats / count
    return [settings[i]._replace(weight=share) for i, share in zip(picks, shares, strict=True)]


def _changed(model: _Model, **attributes: object) -> _Model:
    """A shallow copy with other values for these attributes."""
    twin = copy.copy(model)
    vars(twin).update(attributes)
    return twin


class Averaged(Predictor):
    """A mixture over the ``_settings`` of private ``_members``, the best first."""

    def __init__(self, members: Sequence[EnergyModel]) -> None:
        self._members = list(members)
        self._best: EnergyModel | None = None
        self._cache: dict[tuple[int, bytes], Conditional] = {}
        self._at = at_of(members[0])

    @property
    def best(self) -> EnergyModel:
        """The leading GPflow model, as fitted. It is a copy, so changing it leaves the average
        be."""
        if self._best is None:
            self._best = twin_of(self._members[0])
        return self._best

    @property
    def data(self) -> object:
        """The data of the models."""
        return self._members[0].data

    @property
    def states(self) -> Array:
        return self._members[0].states

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        return self._members[0].coordinate_names

    @property
    def units(self) -> dict[str, str]:
        return self._members[0].units

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self._members[0].parameter_names

    @property
    def noise_variance(self) -> tf.Tensor:
        """The noise variance's posterior mean."""
        mean = np.zeros(1)
        for i, theta, weight in self._settings():
            engine = self._engines[i]
            prior = Prior(engine.spec, theta)
            in_use = np.maximum(prior.noise, engine.solver.noise_floor(prior))
            mean = mean + weight * in_use[: engine.spec.field_noises]
        return tf.reshape(mean, max((m.noise_variance.shape for m in self._members), key=len))

    def __getstate__(self) -> dict[str, object]:
        return {k: v for k, v in vars(self).items() if k != "_engines"} | {"_cache": {}}

    def _repr_html_(self) -> str:
        return verbatim(f"<pre>{escape(repr(self))}</pre>")

    def _traits(self) -> Traits:
        return traits_of(self._members[0])

    def _member(self: _Average, values: Array) -> _Average:
        """The members never change, so the copy shares all that they hold."""
        members = [_changed(model, _at=values) for model in self._members]
        return _changed(self, _members=members, _at=values, _best=None, _cache=self._cache)

    def _settings(self) -> Sequence[Setting]:
        raise NotImplementedError

    @cached_property
    def _engines(self) -> list[Engine]:
        return list(map(engine_of, self._members))

    def _mixture(self) -> Mixture:
        return self._mixture_of(self._settings())

    def _mixture_of(self, settings: Sequence[Setting]) -> Mixture:
        components: list[Callable[[], Conditional]] = [
            partial(self._posterior, s) for s in settings
        ]
        central = mixture_of(self._members[0]).central
        return Mixture(components, np.array([s.weight for s in settings]), central)

    def _posterior(self, setting: Setting) -> Conditional:
        return member(self._of_family(setting), self._at)

    def _of_family(self, setting: Setting) -> Conditional:
        key = (setting.member, setting.theta.tobytes())
        engine = self._engines[setting.member]
        if key in self._cache:
            return self._cache[key]
        if np.array_equal(setting.theta, engine.prior().theta):
            return engine.posterior()
        posterior = engine.solver.evidence(Prior(engine.spec, setting.theta)).posterior()
        if (len(self._cache) + 1) * posterior.nbytes <= _CACHE_BYTES:
            self._cache[key] = posterior
        return posterior


class HyperparameterPosterior(Averaged):
    """The result of ``sample_hyperparameters``; plots accept it in place of a model.

    ``idata`` is for ArviZ, in natural units. ``priors`` says which prior each parameter had. The
    ``predict_*`` methods are a model's, for the mixture of ``predictive_draws`` evenly spaced
    draws; set that attribute to trade time for precision.

    >>> posterior = gh.sample_hyperparameters(model, draws=20, tune=30, chains=1, seed=0)
    >>> mean, variance = posterior.predict_field(Z[:5])
    """

    def __init__(
        self, model: EnergyModel, thetas: Array, idata: "InferenceData", priors: dict[str, str]
    ) -> None:
        self.idata = idata
        self.priors = priors
        self.predictive_draws = 100
        super().__init__([model])
        self._thetas = thetas.reshape(-1, thetas.shape[-1])

    @cached_property
    def _hyperparameters(self) -> HyperparameterDraws:
        logs = self.idata.sample_stats.lp.to_numpy().ravel()
        count = len(self._thetas)
        sample = Sample(self._thetas, np.full(count, 1 / count), logs, "NUTS", True)
        return HyperparameterDraws(self._members[0], sample)

    @property
    def divergences(self) -> int:
        return int(self.idata.sample_stats.diverging.sum())

    @property
    def gradient_evaluations(self) -> int:
        """The number of gradients in all chains, tuning included."""
        return int(self.idata.sample_stats.attrs["gradient_evaluations"])

    @property
    def failures(self) -> int:
        """The steps rejected because the covariance matrix did not factorise."""
        return int(self.idata.sample_stats.attrs["failed_factorizations"])

    def __repr__(self) -> str:
        sizes = self.idata.posterior.sizes
        lines = [
            f"{sizes['chain']} chains of {sizes['draw']} draws; {self.divergences} divergences, "
            f"{self.failures} failed factorisations, {self.gradient_evaluations} gradients. Priors:"
        ]
        width = max(map(len, self.priors))
        return "\n".join(
            lines + [f"  {name:{width}}  {text}" for name, text in self.priors.items()]
        )

    def _settings(self) -> list[Setting]:
        count = min(as_count(self.predictive_draws, "predictive_draws"), len(self._thetas))
        rows = np.linspace(0, len(self._thetas) - 1, count).round().astype(int)
        return [Setting(0, self._thetas[row], 1 / count) for row in rows]


def draws_of(posterior: HyperparameterPosterior) -> Array:
    """θ at every draw, chain after chain."""
    return posterior._thetas
