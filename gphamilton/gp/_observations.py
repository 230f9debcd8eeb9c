"""A model's data, and their marginal likelihood."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, field

from ..data import Array
from ..fitting import CLOSE, Evidence
from ..prior import DataScales, Kind, Prior, PriorSpec
from .paths import Links


@dataclass(frozen=True, eq=False)
class Observations(ABC):
    """A model's data, with one way of computing their marginal likelihood.

    It is immutable and can be pickled: to change the data or an approximation, make another.
    ``scales`` gives the parameters' typical values.
    """

    scales: DataScales
    token: str = field(default_factory=secrets.token_hex, init=False)  # stands for the contents

    @property
    @abstractmethod
    def states(self) -> Array:
        """The states that were measured, or estimated from the measurements, [N, D]."""

    @property
    def inputs(self) -> Array:
        """The ``states`` with any parameters beside them, [N, D + k]."""
        return self.states

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return ()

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

    @property
    def pairs(self) -> list[tuple[int, int]] | None:
        """The positions that interact, if it is not the kernel that says so."""
        return None

    @property
    def reading_names(self) -> tuple[str, ...] | None:
        """The names of the measured columns, if they are not the coordinates' own."""
        return None

    @property
    def time_scale(self) -> float:
        """The unit of the hyperparameters that are times."""
        return 1.0

    def idle(self, spec: PriorSpec) -> list[int]:
        """The places in θ of parameters that the evidence does not depend on."""
        return []

    @property
    def tolerance(self) -> float:
        """The most nats that a converged fit may still promise."""
        return CLOSE

    @property
    def measured_field(self) -> Array | None:
        """The measured field at the ``states``, [N, D], with any energies as a last column; None
        for time series."""
        return None

    @property
    def links(self) -> Links | None:
        """How the samples follow each other in time; None if they do not."""
        return None

    def key(self, prior: Prior) -> Hashable:
        """Compares equal only where the evidence is the same."""
        # A mean function may read values that are not parameters, such as a notebook's globals.
        known = prior.mean(prior.sites(Kind.FIELD, self.inputs[:: 1 + len(self.states) // 1000]))
        return prior.spec, prior.theta.tobytes(), known.tobytes(), self.token
