"""The terms and the sources of noise that a search may use on one rig."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....data import Array
from ..likelihood import Estimate, Form, Piece, RigData, key_of
from ..sensors import SOURCES, Jitter, Noise, Wander, WhiteError, WhiteForce, Zero
from ..terms import (
    Coulomb,
    Coupling,
    CouplingShape,
    Delay,
    Equation,
    FrictionLaw,
    Gain,
    Geometry,
    MassCoupling,
    SeriesBasis,
    SmoothPotential,
    SmoothSteps,
    Term,
    VaryingMass,
    Viscous,
    bends,
    friction_laws,
)
from ._options import Options
from ._tuning import Ranges

_USUAL_DELAY = 0.3  # radians of the motion


@dataclass(frozen=True, eq=False)
class Catalogue(ABC):
    """``states`` are smoothed ones, and ``series`` is the basis of V's Gaussian process. With a
    kernel of the user's own, V is that process alone."""

    data: RigData
    geometry: Geometry
    series: SeriesBasis
    states: Array
    options: Options
    has_own_kernel: bool

    @abstractmethod
    def simplest(self) -> Form: ...

    @abstractmethod
    def terms_for(self, form: Form) -> list[Term]:
        """The terms that could be added. Several may be variants of one."""

    @abstractmethod
    def _of_any_rig(self) -> list[Term]:
        """The terms that the rig's coordinates and sensors always need."""

    def briefly(self) -> "Catalogue":
        """The catalogue without the terms that are slow to fit, and that a rough comparison can do
        without."""
        return self

    @property
    def has_many_modes(self) -> bool:
        """Whether each trial is so slow that only changes of note are made."""
        return False

    @property
    def holds(self) -> tuple[str, ...]:
        return self.options.holds

    @cached_property
    def smooth_potential(self) -> SmoothPotential:
        return SmoothPotential(self.geometry, self.series)

    @cached_property
    def required(self) -> list[Term]:
        """The terms of every form: those that any rig has, and those that the user asked for."""
        geometry = self.geometry
        inputs = len(self.data.frame.inputs)
        options = self.options
        terms = self._of_any_rig()
        if self.has_own_kernel:
            terms.append(self.smooth_potential)
        if options.masses == ("varying",):
            terms += self.masses
        if options.frictions != ("none",):
            terms.append(Viscous(geometry))
        if options.frictions == ("nonlinear",):
            terms += [law for law in self._laws if not isinstance(law, Coulomb)]
        if inputs:
            delay = max(_USUAL_DELAY, 2 * self.data.inputs.step, *np.abs(self.data.dead_times))
            terms += [Gain(geometry, inputs), Delay(geometry, inputs, float(delay))]
        return terms

    @cached_property
    def masses(self) -> list[Term]:
        """The richer forms of M that are allowed, the simplest first."""
        masses, terms = set(self.options.masses), list[Term]()
        if self.data.d > 1 and masses & {"constant", "varying"}:
            terms.append(MassCoupling.of(self.geometry))
        if "varying" in masses:
            terms.append(VaryingMass.of(self.geometry, self.states[:, : self.data.d]))
        return terms

    def shapes_for(self, form: Form) -> list[Term]:
        """The shapes that the form's couplings of angles lack."""
        shapes = [
            CouplingShape(self.geometry, term.first, term.second)
            for term, _ in form.equation.of_kind(Coupling)
            if self.geometry.is_angle[[term.first, term.second]].all() and not term.is_spring
        ]
        return [shape for shape in shapes if shape not in form]

    def steps_for(self, estimate: Estimate) -> list[Term]:
        """Smoothed steps beside each friction that sticks, large enough to take its place."""
        steps = [
            SmoothSteps(
                self.geometry, law.channel, law.top_speed, (estimate.weights[block][0] / 2) ** 2
            )
            for law, block in estimate.form.equation.of_kind(Coulomb)
        ]
        return [term for term in steps if term not in estimate.form]

    def sources_for(self, form: Form, ranges: Ranges) -> list[type[Noise]]:
        """The sources of noise that could be added. A user who has fixed a white noise has ruled
        out its kind."""

        def is_open(source: type[Noise]) -> bool:
            white = WhiteForce if source.IS_FORCE else WhiteError
            return all((each.HYPERPARAMETERS[0].name, 0) in ranges for each in (white, source))

        sources = [Zero, Wander] if form.excitation else list(SOURCES.values())
        if not np.ptp(self.data.samples.runs):
            sources.remove(Zero)
        if Jitter in sources and self.data.samples.orders[self.data.sensors].all():
            sources.remove(Jitter)  # it is that of a position
        return [each for each in sources if each.IS_OPTIONAL and each not in form and is_open(each)]

    def cost(self, piece: Piece) -> float | None:
        """A piece's cost in nats; None for what is never left out."""
        if isinstance(piece, Term):
            return None if key_of(piece) in self._required_keys else piece.cost
        free = len(self.data.channels(piece)) * len(piece.HYPERPARAMETERS)
        return 2.0 + 0.75 * free if piece.IS_OPTIONAL else None

    def log_prior(self, form: Form) -> float:
        return -sum(self.cost(piece) or 0.0 for piece in form.pieces)

    @cached_property
    def _required_keys(self) -> set[object]:
        return set(map(key_of, self.required))

    @cached_property
    def _laws(self) -> list[FrictionLaw]:
        return friction_laws(self.geometry, self.states[:, self.data.d :], self.data.frame.length)

    @cached_property
    def _of_friction_and_drive(self) -> list[Term]:
        """The optional ones."""
        terms: list[Term] = list(self._laws) if "nonlinear" in self.options.frictions else []
        for j in range(len(self.data.frame.inputs)):
            terms += bends(self.geometry, j, self.data.inputs.values(j), self.data.inputs.step)
        return terms

    def _form_with(self, terms: Iterable[Term]) -> Form:
        """The form with these and the required terms, under white noise and the first hold."""
        equation = Equation(self.geometry, len(self.data.frame.inputs), (*self.required, *terms))
        return Form(equation, (WhiteError, WhiteForce), self.holds[0])
