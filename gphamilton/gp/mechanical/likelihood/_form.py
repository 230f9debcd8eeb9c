"""What a likelihood is computed from: the data, a form, and a guess to linearise about."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....data import Array
from ...paths import PHASE_A_STEP
from ..samples import Frame, Inputs, LinearRig, Samples
from ..sensors import Excitation, Noise
from ..terms import Equation, Term

Piece = Term | type[Noise]


@dataclass(frozen=True, eq=False)
class RigData:
    """The samples and inputs in the frame's units. ``log_offset`` is added to every evidence."""

    frame: Frame
    samples: Samples
    inputs: Inputs
    sensors: Array  # the columns of a sample that are measured
    angles: tuple[int, ...]  # among the recordings' coordinates
    periods: Array  # at which the counter of each column wraps, in its own units; or zero
    linear: LinearRig
    log_offset: float = 0.0

    @property
    def d(self) -> int:
        return len(self.frame.length)

    @property
    def linear_delays(self) -> Array:
        """The delays of the linear model's inputs."""
        return self.linear.delays * self.linear.frame.time / self.frame.time

    @property
    def dead_times(self) -> Array:
        """The ``linear_delays`` if that model's free runs follow the readings, and else zeros."""
        linear = self.linear
        if not len(self.frame.inputs) or not linear.onsets.any() or not linear.follows:
            return np.zeros(len(self.frame.inputs))
        return self.linear_delays

    def channels(self, source: type[Noise]) -> Array:
        """The elements of a source's hyperparameters that are in use."""
        return np.arange(self.d) if source.IS_FORCE else self.sensors


@dataclass(frozen=True, eq=False)
class Form:
    """An equation, the sources of noise, and how the inputs are held between their samples.

    ``phase_a_step`` is the most radians of the motion in one step of the integration.
    """

    equation: Equation
    noise: tuple[type[Noise], ...]
    hold: str
    phase_a_step: float = PHASE_A_STEP

    @property
    def pieces(self) -> list[Piece]:
        return [*self.equation.terms, *self.noise]

    @property
    def excitation(self) -> Excitation | None:
        return next((term for term, _ in self.equation.of_kind(Excitation)), None)

    @cached_property
    def keys(self) -> frozenset[object]:
        return frozenset([self.hold, *map(key_of, self.pieces)])

    def __contains__(self, piece: Piece) -> bool:
        return key_of(piece) in self.keys

    def changed(self, added: Iterable[Piece] = (), removed: Iterable[Piece] = ()) -> "Form":
        gone = set(map(key_of, removed))
        pieces = [piece for piece in self.pieces if key_of(piece) not in gone] + list(added)
        terms = tuple(piece for piece in pieces if isinstance(piece, Term))
        noise = tuple(piece for piece in pieces if not isinstance(piece, Term))
        return replace(self, equation=replace(self.equation, terms=terms), noise=noise)


def key_of(piece: Piece) -> object:
    return piece.key if isinstance(piece, Term) else piece.__name__


@dataclass(frozen=True, eq=False)
class Estimate:
    """A form with a guess at its weights and at the true states [N, 2d].

    ``excluded`` [N, C] marks the readings that it does not explain, and ``broken`` [N] the samples
    that it does not tie to the one before.
    """

    form: Form
    weights: Array
    states: Array
    excluded: Array
    broken: Array

    @classmethod
    def uncut(cls, form: Form, weights: Array, states: Array) -> "Estimate":
        excluded = np.zeros((len(states), len(form.equation.geometry.readout)), bool)
        return cls(form, weights, states, excluded, np.zeros(len(states), bool))

    def with_form(self, form: Form) -> "Estimate":
        """New terms get weights of zero, which leave the motion as it is."""
        return replace(
            self, form=form, weights=form.equation.carried(self.form.equation, self.weights)
        )

    def part(self, rows: Array) -> "Estimate":
        return Estimate(
            self.form, self.weights, self.states[rows], self.excluded[rows], self.broken[rows]
        )

    def kept(self, samples: Samples) -> Samples:
        return samples.without(self.excluded, self.broken)

    @property
    def explained_states(self) -> Array:
        """The states outside the stretches that were cut."""
        return self.states[~self.excluded.all(axis=1)]
