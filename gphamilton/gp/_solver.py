"""What a likelihood has to supply."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

from .._types import Document
from ..data import Array
from ..fitting import CLOSE, Evidence, FitOptions, Outcome
from ..prior import DataScales, Form, Kind, Prior, Sites
from .paths import FreeRun, Links

if TYPE_CHECKING:
    from ._engine import Engine


@dataclass(frozen=True, eq=False)
class Solver(ABC):
    """A model's data, with one way of computing their marginal likelihood.

    It is immutable and can be pickled: to change the data or an approximation, make another.
    ``scales`` gives the parameters' typical values.
    """

    scales: DataScales
    token: str = field(default_factory=secrets.token_hex, init=False)  # stands for the contents

    # The model's attributes that hold parameters, beside its kernel, structure, mean and noise.
    PARAMETERS: ClassVar[tuple[str, ...]] = ()
    GROWING: ClassVar[tuple[str, ...]] = ()  # those that may hold more than an older file does

    @property
    @abstractmethod
    def states(self) -> Array:
        """[N, D]."""

    @property
    @abstractmethod
    def observed(self) -> int:
        """How many numbers were measured."""

    @abstractmethod
    def describe(self) -> str:
        """The data in a few words, for the summary."""

    @abstractmethod
    def evidence(self, prior: Prior) -> Evidence:
        """The marginal likelihood, which also gives the posterior and leave-one-out residuals."""

    @abstractmethod
    def noise_floor(self, prior: Prior) -> Array: ...

    @abstractmethod
    def fit(self, engine: "Engine", options: FitOptions) -> Outcome:
        """The outer loop: calls ``engine.search``, and may give the engine other solvers."""

    @abstractmethod
    def document(self, engine: "Engine") -> Document:
        """The state to save. ``"data"`` and ``"options"`` are for the model's constructor."""

    @staticmethod
    @abstractmethod
    def read_data(document: Document) -> object:
        """The first argument of the model's constructor."""

    @property
    def arguments(self) -> Document:
        """The options that the model's constructor was given, as far as they are plain values."""
        return {}

    def restored(self, document: Document, prior: Prior) -> "Solver":
        """This solver, of a model just built from ``document``, with the rest of its state."""
        return self

    def noise_only_loss(self, prior: Prior) -> float | None:
        """The least loss of explaining the data as noise alone, where that is known."""
        return None

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped or converted on the data's way here."""
        return ()

    def locate(self, sample: int) -> tuple[str, int]:
        """The recording, if there are any, and the row that one of the ``states`` came from."""
        return "", sample

    def advice(self) -> list[str]:
        """Flaws of the data that leave a fit usable, each with its cure."""
        return []

    def facts(self, engine: "Engine") -> dict[str, str]:
        """Rows for the summary: what was chosen, and whatever was done to the data."""
        return {}

    def problems(self, engine: "Engine") -> list[str]:
        """Cheap reasons not to trust a fit at the present parameters, each with its cure."""
        return []

    def free_run(self, engine: "Engine") -> FreeRun | None:
        """The fit's check of itself, where it makes one."""
        return None

    @property
    def pairs(self) -> list[tuple[int, int]] | None:
        """The positions that interact, if it is not the kernel that says so."""
        return None

    @property
    def reading_names(self) -> tuple[str, ...] | None:
        """Those of the measured columns, if they are not the coordinates' own."""
        return None

    @property
    def time_scale(self) -> float:
        """The unit of the hyperparameters that are times."""
        return 1.0

    def idle(self, form: Form) -> list[int]:
        """The places in θ of parameters that the evidence does not depend on."""
        return []

    @property
    def tolerance(self) -> float:
        """The most nats that a converged fit may still promise."""
        return CLOSE

    @property
    def measured_field(self) -> Array | None:
        """At the ``states``, [N, D]; None for data that are time series."""
        return None

    @property
    def links(self) -> Links | None:
        """How the samples follow each other in time; None if they do not."""
        return None

    def key(self, prior: Prior) -> Hashable:
        """Compares equal only where the evidence is the same."""
        # A mean function may read values that are not parameters, such as a notebook's globals.
        known = prior.mean(Sites(Kind.FIELD, self.states[:: 1 + len(self.states) // 1000]))
        return prior.form, prior.theta.tobytes(), known.tobytes(), self.token
