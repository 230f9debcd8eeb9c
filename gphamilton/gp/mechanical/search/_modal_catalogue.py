"""The terms of a rig whose coordinates are modes. Each has its own spring and damper, and zero is
where it rests."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....data import Array
from ...paths import TAPS
from ..likelihood import Form, Piece
from ..samples import LinearModes
from ..sensors import Direct, Noise, Offset, Phases, Shapes, Trend
from ..terms import (
    Anharmonic,
    Delay,
    FrictionLaw,
    Gain,
    InputPhases,
    MassRatios,
    ModeCoupling,
    SmoothPotential,
    Spring,
    Term,
    Viscous,
)
from ._catalogue import Catalogue
from ._settings import SETTINGS
from ._tuning import Ranges

_BRIEF_PHASE = 0.45  # radians a step; the springs and dampers take up most of its error
_OF_MASSES = 3.0  # nats


@dataclass(frozen=True, eq=False)
class ModalCatalogue(Catalogue):
    modes: LinearModes
    is_brief: bool = False

    def briefly(self) -> "ModalCatalogue":
        """A cheaper catalogue. Its steps are longer, and between modes a polynomial stands for the
        Gaussian process."""
        return replace(self, is_brief=True)

    @property
    def has_many_modes(self) -> bool:
        return self.data.d > SETTINGS.most_nonlinear

    @property
    def holds(self) -> tuple[str, ...]:
        """The linear model is exact under any but a spline. With many modes one will do, since the
        phases and the direct parts make up for it."""
        holds = sorted(self.options.holds, key=lambda hold: hold == "spline")
        return tuple(holds[: 1 if self.has_many_modes else None])

    def sources_for(self, form: Form, ranges: Ranges) -> list[type[Noise]]:
        """Many modes get only the errors of their sensors, which need few states."""
        sources = super().sources_for(form, ranges)
        return [each for each in sources if not (self.has_many_modes and each.IS_FORCE)]

    def simplest(self) -> Form:
        """Linear modes."""
        form = self._form_with(self._phases)
        return replace(form, phase_a_step=_BRIEF_PHASE) if self.is_brief else form

    def linear_weights(self, form: Form) -> Array:
        """The weights that give a form the poles and gains of ``modes``. The sensors' are zero."""
        equation, modes, step = form.equation, self.modes, self.data.inputs.step
        weights = np.zeros(equation.size)
        for spring, block in equation.of_kind(Spring):
            i = spring.position
            weights[block] = (np.abs(modes.poles[i]) * self.geometry.widths[i]) ** 2 / 2
        # A hold weakens the fast modes' response, and a constant one is half a step late.
        power = {"constant": 1, "linear": 2, "spline": 0}[form.hold]
        gains = modes.gains / np.sinc(0.5j * step * modes.poles[:, None] / np.pi) ** power
        known: dict[type[Term], Array] = {
            Viscous: -modes.poles.real * (1 + (modes.poles.imag != 0)),
            Gain: (gains * modes.poles[:, None]).real,
            InputPhases: gains[self._swinging].real / self._gain_sizes[:, None],
            Delay: modes.delays - (step / 2 if form.hold == "constant" else 0.0),
        }
        for kind, values in known.items():
            for _, block in equation.of_kind(kind):
                weights[block] = values.ravel()
        return weights

    def terms_for(self, form: Form) -> list[Term]:
        terms = list(self._optional)
        # Only energy that passes between modes shows how their masses compare.
        if self.data.d > 1 and (
            form.equation.has(ModeCoupling) or form.equation.has(SmoothPotential)
        ):
            terms.append(MassRatios.of(self.geometry))
        return [term for term in terms if term not in form]

    def cost(self, piece: Piece) -> float | None:
        cost = _OF_MASSES if isinstance(piece, MassRatios) else super().cost(piece)
        return (
            cost * SETTINGS.of_note_among_many
            if cost and self.has_many_modes and piece not in self._phases
            else cost
        )

    def _of_any_rig(self) -> list[Term]:
        geometry, data, sensors = self.geometry, self.data, self.data.sensors.tolist()
        terms: list[Term] = [Spring(geometry, i) for i in self._swinging.tolist()]
        terms += [Offset(geometry, column) for column in sensors]
        if len(data.samples.primary) > 1:
            terms.append(Shapes.of(geometry, data.samples))
        if inputs := len(data.frame.inputs):
            dead = np.round(data.linear_delays / data.inputs.step).astype(int)
            late, steps = np.where(dead, dead - 1, 0), TAPS + int(dead.any())
            terms += [Direct(geometry, column, inputs, steps, late) for column in sensors]
        return terms

    @cached_property
    def _swinging(self) -> Array:
        return np.flatnonzero(~self.geometry.is_first_order)

    @cached_property
    def _gain_sizes(self) -> Array:
        return np.linalg.norm(self.modes.gains[self._swinging], axis=1).clip(1e-6)

    @cached_property
    def _phases(self) -> list[Term]:
        """A mode has the phase of its anchor. Other sensors and the inputs may be out of it."""
        geometry, samples, inputs = self.geometry, self.data.samples, len(self.data.frame.inputs)
        terms: list[Term] = []
        if places := [
            (column, mode)
            for column, mode in itertools.product(self.data.sensors.tolist(), self._swinging)
            if column != samples.primary[geometry.anchors[mode]]
        ]:
            terms.append(Phases.of(geometry, samples.orders, places, np.abs(self.modes.poles)))
        if inputs and len(self._swinging):
            terms.append(InputPhases(geometry, inputs, self._swinging, self._gain_sizes))
        return terms

    @cached_property
    def _optional(self) -> list[Term]:
        """Only the strongest few modes may be nonlinear, which bounds the cost of a search."""
        geometry, data = self.geometry, self.data
        sizes = np.abs(geometry.readout).max(axis=0).reshape(3, -1)
        sizes = np.sum(sizes * self.modes.values.std(axis=1), axis=0)
        strong = np.sort(np.argsort(-sizes)[: SETTINGS.most_nonlinear])
        terms = [
            term
            for term in self._of_friction_and_drive
            if not isinstance(term, FrictionLaw) or term.channel[strong].any()
        ]
        terms += [*self._phases, *(Trend(geometry, c) for c in data.sensors.tolist())]
        if self.has_own_kernel:
            return terms
        sprung = np.intersect1d(strong, self._swinging).tolist()
        if len(sprung) == data.d and not (self.is_brief and data.d > 1):
            terms.append(self.smooth_potential)
        terms += [Anharmonic(geometry, i) for i in sprung]
        return terms + [ModeCoupling(geometry, *pair) for pair in itertools.combinations(sprung, 2)]
