"""The result of ``fit``."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from .._names import counted
from ..gp import EnergyModel, Summary, leading
from ..gp.mechanical import RigPredictor
from ..posterior import Mixture, Predictor, checked
from ._averaged import Averaged, Setting
from ._couplings import interacting_pairs
from ._integration import about_fit


class Ensemble(Averaged):
    """An average over candidate models and their hyperparameters; the result of ``fit``.

    It predicts, plots, rolls out, simulates and saves like a model. ``table`` lists the candidates,
    the weightiest first, with each one's ``weight`` and the ``method`` that integrated its
    hyperparameters out. The ``mean`` of a rollout is the path of ``best``.
    """

    _SHOWN: tuple[str, ...] = ("kernel", "noise", "structure", "weight", "method")

    def __init__(
        self,
        members: Sequence[EnergyModel],
        settings: Sequence[Setting],
        table: pd.DataFrame,
        finer: Sequence[Setting] = (),
    ) -> None:
        super().__init__(members)
        self.table, self._weighted, self._finer = table, list(settings), list(finer)

    @property
    def method(self) -> str:
        """How the leading candidate's hyperparameters were averaged over."""
        return str(self.table["method"].iloc[0])

    @property
    def pairs(self) -> tuple[tuple[str, str], ...] | None:
        """The positions that interact, if ``best`` is a rig or a sum over pairs of them."""
        return interacting_pairs(self._members[0])

    def summary(self) -> Summary:
        """That of ``best``, with a line on the average."""
        found, count = self._members[0].summary(), counted(len(self._members), "candidate")
        share = f"{count}; this one weighs {self.table['weight'].iloc[0]:.0%}, by {self.method}"
        return replace(found, facts=(*found.facts, ("averaged over", share)))

    def __repr__(self) -> str:
        shown = self.table.filter(self._SHOWN)[: len(self._members)].to_string(
            float_format="{:.2f}".format
        )
        return f"Ensemble of {len(self._members)} of {len(self.table)} candidates\n{shown}"

    def _settings(self) -> list[Setting]:
        return self._weighted

    def _mixture(self) -> Mixture:
        finer = self._mixture_of(self._finer) if self._finer else None
        return replace(super()._mixture(), finer=finer)


class RigEnsemble(Ensemble, RigPredictor):
    """An ``Ensemble`` for recordings of positions, which also predicts V, M and the friction.

    Its ``table`` has a column ``change``, which says how each form differs from the first.
    """

    _SHOWN = ("change", "weight")


def ensemble_of(
    members: Sequence[EnergyModel],
    settings: Sequence[Setting],
    table: pd.DataFrame,
    finer: Sequence[Setting] = (),
) -> Ensemble:
    cls = RigEnsemble if isinstance(members[0], RigPredictor) else Ensemble
    return cls(members, settings, table, finer)


def parts_of(ensemble: Ensemble) -> tuple[list[EnergyModel], list[Setting], list[Setting]]:
    return ensemble._members, ensemble._weighted, ensemble._finer


def with_uncertain_structure(model: Predictor) -> Predictor:
    """For a single model with a fitted damping, an average over that. Any other is left as it
    is."""
    if (
        not isinstance(checked(model), EnergyModel)
        or not leading(model).structure.trainable_variables
    ):
        return model
    found = about_fit(best := leading(model))
    settings = [Setting(0, *pair) for pair in zip(found.thetas, found.weights, strict=True)]
    table = pd.DataFrame({"weight": [1.0], "method": [found.method]})
    return ensemble_of([best], settings, table)
