"""The result of ``fit``."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._support.types import Document
from ..data import counted
from ..errors import DataError
from ..gp import EnergyModel, Summary, engine_of, leading, twin_of
from ..gp.mechanical import RigPredictor
from ..posterior import Mixture, Predictor, checked
from ..prior import Kind, Sites
from ._averaged import Averaged, HyperparameterPosterior, Setting, resampled_settings, settings_of
from ._couplings import interacting_pairs
from ._hyperparameters import FIXED_BY, HyperparameterDraws
from ._integration import Sample, about_fit, quick_sample
from .sampling import shift_of_predictions

if TYPE_CHECKING:
    from arviz import InferenceData

_FEWEST, _PROBES = 4, 30  # settings and states, for the prior's effect on predictions
_MATTERS = 0.25  # of their standard deviation


@dataclass(frozen=True, eq=False)
class Parts:
    """All that an ensemble holds. Whole draws of H come from the ``finer`` settings, if there are
    any. ``sample`` is the leading member's, and ``arguments`` are those of ``fit``, where known."""

    members: list[EnergyModel]
    settings: list[Setting]
    table: pd.DataFrame
    finer: Sequence[Setting] = ()
    sample: Sample | None = None
    arguments: Document | None = None
    gross_errors: pd.DataFrame | None = None


class Ensemble(Averaged):
    """An average over candidate models and their hyperparameters; the result of ``fit``.

    It predicts, plots, rolls out, simulates and saves like a model. ``table`` lists the candidates,
    the weightiest first, with each one's ``weight`` and the ``method`` that integrated its
    hyperparameters out. The ``mean`` of a rollout is the path of ``best``.

    >>> mean, variance = result.predict_field(Z[:5])
    >>> round(result.table.weight.sum(), 6)
    1.0
    """

    _SHOWN: tuple[str, ...] = ("kernel", "noise", "structure", "weight", "method")

    def __init__(
        self, members: Sequence[EnergyModel], settings: Sequence[Setting], table: pd.DataFrame
    ) -> None:
        super().__init__(members)
        self.table = table
        self._parts = Parts(self._members, list(settings), table)

    @cached_property
    def idata(self) -> "InferenceData":
        """The leading candidate's hyperparameters for ArviZ: draws of their posterior and prior.

        They have names such as ``lengthscale_q1`` and ``noise_std``, and the data's units. A rig's
        other variances are relative to its own scales. ``idata.posterior.attrs`` has the ``method``
        and the ``effective_sample_size``. If ``fit`` had no need of draws, they are made now.
        It has the other groups of ``sample_hyperparameters`` too.
        """
        return self._hyperparameters.inference_data()

    @property
    def gross_errors(self) -> pd.DataFrame | None:
        """The measurements that ``fit`` set aside, which are NaN in ``data``.

        Each has its ``row``, counted from zero, its ``column``, and the value ``measured`` beside
        the one ``predicted``, with its ``predicted_std``. It is None if ``fit`` did not look.
        """
        return self._parts.gross_errors

    @property
    def method(self) -> str:
        """How the leading candidate's hyperparameters were averaged over."""
        return str(self.table["method"].iloc[0])

    @property
    def pairs(self) -> tuple[tuple[str, str], ...] | None:
        """The positions that interact, if ``best`` is a rig or a sum over pairs of them."""
        return interacting_pairs(self._members[0])

    def update(self, *data: object, **more: object) -> None:
        """Adds observations to every candidate, as ``HamiltonianGP.update`` does. The weights and
        the hyperparameters stay as they are. If the data are refused, nothing changes."""
        if not hasattr(self._members[0], "update"):
            raise DataError("only a fit to fields or frames can be updated; fit all the data again")
        members = list(map(twin_of, self._members))
        for model, old in zip(members, self._engines, strict=True):
            model.update(*data, **more)
            if engine_of(model).slots.size != old.slots.size:
                raise DataError("these are the first energies, which need a fit of all the data")
        self._members, self._best, self._cache = members, None, {}
        self._parts = replace(self._parts, members=members, sample=None)
        for name in ("_engines", "_hyperparameters", "_shift_by_prior"):
            vars(self).pop(name, None)

    def summary(self) -> Summary:
        """The summary of ``best``, with lines on the average and on what fixes the
        hyperparameters."""
        found = self._members[0].summary()
        if self._traits().numbers:  # nothing is averaged over
            return found
        count = counted(len(self._members), "candidate")
        share = f"{count}; this one weighs {self.table['weight'].iloc[0]:.0%}, by {self.method}"
        return replace(
            found, facts=(*found.facts, ("averaged over", share), *self._sensitivity_facts())
        )

    def __repr__(self) -> str:
        shown = self.table.filter(self._SHOWN)[: len(self._members)].to_string(
            float_format="{:.2f}".format
        )
        return f"Ensemble of {len(self._members)} of {len(self.table)} candidates\n{shown}"

    def _settings(self) -> list[Setting]:
        return self._parts.settings

    @cached_property
    def _hyperparameters(self) -> HyperparameterDraws:
        sample = self._parts.sample or quick_sample(self._members[0])
        self._parts = replace(self._parts, sample=sample)
        return HyperparameterDraws(self._members[0], sample)

    def _sensitivity_facts(self) -> list[tuple[str, str]]:
        if self._parts.sample is None:
            text = (
                "not sampled; plots.hyperparameters shows which the data fix, and which the prior"
            )
            return [("hyperparameters", text)]
        fixed_by = self._hyperparameters.sensitivities.fixed_by
        facts = [
            (f"fixed by {words}", ", ".join(fixed_by.index[fixed_by == key]))
            for key, words in FIXED_BY.items()
            if key == "data" or key in fixed_by.to_numpy()
        ]
        facts[0] = facts[0][0], facts[0][1] or "none"
        if sum(setting.member == 0 for setting in self._parts.settings) < _FEWEST:
            return [
                *facts,
                ("effect of the prior", "none: the predictions rest on the likelihood alone"),
            ]
        shift = self._shift_by_prior
        verdict = "it matters" if shift > _MATTERS else "it does not matter"
        text = (
            f"{verdict}: counted twice, it would move the predictions by {shift:.0%} of their error"
        )
        return [*facts, ("effect of the prior", text)]

    @cached_property
    def _shift_by_prior(self) -> float:
        """The prior's pull on the leading member's field, halfway between pairs of the states."""
        settings = [setting for setting in self._parts.settings if setting.member == 0]
        pairs = np.random.default_rng(0).integers(len(self.states), size=(2, _PROBES))
        inputs = self._engines[0].solver.inputs[pairs].mean(axis=0)
        sites = Sites(Kind.FIELD, inputs, None, len(self.parameter_names))
        moments = [self._posterior(setting).moments(sites) for setting in settings]
        weights = np.array([setting.weight for setting in settings])
        return shift_of_predictions(
            np.array([mean.ravel() for mean, _ in moments]),
            np.array([np.einsum("naa->na", covariance).ravel() for _, covariance in moments]),
            weights / weights.sum(),
            self._hyperparameters.log_prior(np.array([setting.theta for setting in settings])),
        )

    def _mixture(self) -> Mixture:
        finer = self._mixture_of(self._parts.finer) if self._parts.finer else None
        return replace(super()._mixture(), finer=finer)


class RigEnsemble(Ensemble, RigPredictor):
    """An ``Ensemble`` for recordings of positions, which also predicts V, M and the friction.

    Its ``table`` has a column ``change``, which says how each form differs from the first.
    """

    _SHOWN = ("change", "weight")


def ensemble_of(parts: Parts) -> Ensemble:
    cls = RigEnsemble if isinstance(parts.members[0], RigPredictor) else Ensemble
    ensemble = cls(parts.members, parts.settings, parts.table)
    ensemble._parts = parts
    return ensemble


def parts_of(ensemble: Ensemble) -> Parts:
    return replace(ensemble._parts, members=ensemble._members, table=ensemble.table)


def hyperparameters_of(result: Predictor) -> HyperparameterDraws:
    """The hyperparameters' draws of an average. For a single model they are sampled now."""
    if isinstance(result, Ensemble | HyperparameterPosterior):
        return result._hyperparameters
    return HyperparameterDraws(leading(result), quick_sample(leading(result)))


def thinned(model: Predictor, count: int) -> Predictor:
    """An average over about that many settings of the hyperparameters: enough for a figure."""
    if not isinstance(model, Ensemble) or len((parts := parts_of(model)).settings) <= count:
        return model
    few = resampled_settings(parts.settings, count, np.random.default_rng(0))
    return ensemble_of(replace(parts, settings=few, finer=()))


def with_uncertain_structure(model: Predictor) -> Predictor:
    """For a single model with a fitted damping, an average over that. Any other is left as it
    is."""
    if (
        not isinstance(checked(model), EnergyModel)
        or not leading(model).structure.trainable_variables
    ):
        return model
    found = about_fit(best := leading(model))
    table = pd.DataFrame({"weight": [1.0], "method": [found.method]})
    return ensemble_of(Parts([best], settings_of(0, found.thetas, found.weights), table))
