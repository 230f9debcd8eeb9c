"""The terms and the sources of noise that a search may use on one rig."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....data import Array
from ..likelihood import Estimate, Form, Piece, RigData, key_of
from ..sensors import (
    SOURCES,
    BentScale,
    Noise,
    RollingShutter,
    Skew,
    Trend,
    VelocityOffset,
    WhiteError,
    WhiteForce,
    Zero,
)
from ..terms import (
    Anharmonic,
    Basis,
    ConstantForce,
    Coulomb,
    Coupling,
    CouplingShape,
    Delay,
    Equation,
    FrictionLaw,
    Gain,
    Geometry,
    Gravity,
    InputOffset,
    MassCoupling,
    MassRatios,
    Potential,
    SmoothPotential,
    SmoothSteps,
    Spring,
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
class Catalogue:
    """``states`` are smoothed ones, and ``series`` is the basis of V's Gaussian process. With a
    kernel of the user's own, V is that process alone."""

    data: RigData
    geometry: Geometry
    series: Basis
    states: Array
    options: Options
    has_own_kernel: bool

    @cached_property
    def smooth_potential(self) -> SmoothPotential:
        return SmoothPotential(self.geometry, self.series)

    @cached_property
    def required(self) -> list[Term]:
        """The terms of every form: those that any rig has, and those that the user asked for."""
        geometry, d, inputs, options = (
            self.geometry,
            self.data.d,
            len(self.data.frame.inputs),
            self.options,
        )
        terms: list[Term] = [
            VelocityOffset(geometry, c) for c in self.data.sensors.tolist() if c >= d
        ]
        if self.has_own_kernel:
            terms.append(self.smooth_potential)
        else:
            terms += [ConstantForce(geometry, i) for i in range(d) if not geometry.is_angle[i]]
        if d > 1 and options.known_mass is None:
            terms.append(MassRatios.of(geometry))
        if options.masses == ("varying",):
            terms += self.masses
        if options.frictions != ("none",):
            terms.append(Viscous(geometry))
        if options.frictions == ("nonlinear",):
            terms += [law for law in self._laws if not isinstance(law, Coulomb)]
        if inputs:
            terms += [
                Gain(geometry, inputs),
                Delay(geometry, inputs, max(_USUAL_DELAY, 2 * self.data.inputs.step)),
            ]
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

    def simplest(self, with_springs: bool = False) -> Form:
        """A linear rig, but for gravity on its angles; ``with_springs``, for none."""
        geometry, d, inputs = self.geometry, self.data.d, len(self.data.frame.inputs)
        terms: list[Term] = []
        if not self.has_own_kernel:
            is_sprung = ~geometry.is_angle | with_springs
            terms += [(Spring if is_sprung[i] else Gravity)(geometry, i) for i in range(d)]
            terms += [
                Coupling(geometry, i, j, with_springs and bool(geometry.is_angle[[i, j]].any()))
                for i, j in itertools.combinations(range(d), 2)
            ]
        terms += self._offsets
        equation = Equation(geometry, inputs, (*self.required, *terms))
        # A command that mostly stays as it was comes in steps.
        stays = [np.mean(np.diff(self.data.inputs.values(j)) == 0) for j in range(inputs)]
        is_stepped = "constant" in self.options.holds and min(stays, default=0.0) > 0.5
        return Form(
            equation, (WhiteError, WhiteForce), "constant" if is_stepped else self.options.holds[0]
        )

    def terms_for(self, form: Form) -> list[Term]:
        """Those that could be added. Several may be variants of one."""
        terms, geometry = list(self._optional), self.geometry
        if not self.has_own_kernel:
            terms += [
                Anharmonic(geometry, i) for i in range(self.data.d) if Spring(geometry, i) in form
            ]
            terms += [
                Coupling(geometry, term.first, term.second, True)
                for term, _ in form.equation.of_kind(Coupling)
                if geometry.is_angle[[term.first, term.second]].any()
            ]
        return [term for term in terms if term not in form] + self.shapes_for(form)

    def shapes_for(self, form: Form) -> list[Term]:
        """Those that the form's couplings of angles lack."""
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
        """Those that could be added. A user who has fixed a white noise has ruled out its kind."""

        def is_open(source: type[Noise]) -> bool:
            white = WhiteForce if source.IS_FORCE else WhiteError
            return all((each.HYPERPARAMETERS[0].name, 0) in ranges for each in (white, source))

        sources = [source for source in SOURCES.values() if source not in form and is_open(source)]
        return [each for each in sources if each is not Zero or np.ptp(self.data.samples.runs)]

    def cost(self, piece: Piece) -> float | None:
        """In nats; None for what is never left out."""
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
    def _offsets(self) -> list[Term]:
        angles = np.flatnonzero(self.geometry.is_angle).tolist()
        return [InputOffset(self.geometry, i) for i in angles if len(self.data.frame.inputs)]

    @cached_property
    def _optional(self) -> list[Term]:
        geometry, data, is_angle = self.geometry, self.data, self.geometry.is_angle
        potentials: list[Potential] = [self.smooth_potential]
        for i in range(data.d):
            potentials.append(Spring(geometry, i))
            if is_angle[i]:
                potentials += [Gravity(geometry, i), ConstantForce(geometry, i)]
        for i, j in itertools.combinations(range(data.d), 2):
            potentials.append(Coupling(geometry, i, j))
        terms: list[Term] = [*self.masses, *self._offsets]
        if not self.has_own_kernel:
            terms += potentials
        if "nonlinear" in self.options.frictions:
            terms += self._laws
        for j in range(len(data.frame.inputs)):
            terms += bends(geometry, j, data.inputs.values(j), data.inputs.step)
        q = self.states[:, : data.d]
        for i in range(data.d):
            terms += [
                Trend(geometry, i),
                BentScale.of(geometry, i, q),
                RollingShutter.of(geometry, i, q),
            ]
        return terms + [Skew(geometry, i) for i in range(1, data.d)]
