"""The terms of a rig whose coordinates are modes. Each has its own spring and damper, and zero is
where it rests."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....data import Array
from ..likelihood import Form, Piece
from ..samples import LinearModes
from ..sensors import Direct, Offset, Phases, Shapes, Trend
from ..terms import (
    Anharmonic,
    Delay,
    Gain,
    MassRatios,
    ModeCoupling,
    SmoothPotential,
    Spring,
    Term,
    Viscous,
)
from ._catalogue import Catalogue

_DIRECT_STEPS = 3  # beyond the inputs' delay
_BRIEF_PHASE = 0.45  # radians a step; the springs and dampers take up most of its error
_OF_MASSES = 3.0  # nats


@dataclass(frozen=True, eq=False)
class ModalCatalogue(Catalogue):
    modes: LinearModes
    is_brief: bool = False

    def briefly(self) -> "ModalCatalogue":
        """Its steps are longer, and between modes a polynomial stands for the Gaussian process."""
        return replace(self, is_brief=True)

    def simplest(self) -> Form:
        """Linear modes."""
        form = self._form_with([])
        return replace(form, phase_a_step=_BRIEF_PHASE) if self.is_brief else form

    def linear_weights(self, form: Form) -> Array:
        """Those that give a form the poles and gains of ``modes``. The sensors' are zero."""
        equation, modes = form.equation, self.modes
        weights = np.zeros(equation.size)
        for spring, block in equation.of_kind(Spring):
            i = spring.position
            weights[block] = (np.abs(modes.poles[i]) * self.geometry.widths[i]) ** 2 / 2
        late = self.data.inputs.step / 2 if form.hold == "constant" else 0.0
        known: dict[type[Term], Array] = {
            Viscous: -2 * modes.poles.real,
            Gain: modes.gains,
            Delay: modes.delays - late,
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
        return _OF_MASSES if isinstance(piece, MassRatios) else super().cost(piece)

    def _of_any_rig(self) -> list[Term]:
        geometry = self.geometry
        data = self.data
        sensors = self.data.sensors.tolist()
        terms: list[Term] = [Spring(geometry, i) for i in range(data.d)]
        terms += [Offset(geometry, column) for column in sensors]
        if (k := len(data.samples.primary)) > 1:
            terms.append(Shapes.of(geometry, data.samples.orders, k))
        if inputs := len(data.frame.inputs):
            steps = _DIRECT_STEPS + int(np.ceil(self.modes.delays.max() / data.inputs.step))
            terms += [Direct(geometry, column, inputs, steps) for column in sensors]
        return terms

    @cached_property
    def _optional(self) -> list[Term]:
        geometry, data, samples = self.geometry, self.data, self.data.samples
        terms = [*self._of_friction_and_drive, *(Trend(geometry, c) for c in data.sensors.tolist())]
        if not (self.has_own_kernel or (self.is_brief and data.d > 1)):
            terms.append(self.smooth_potential)
        if not self.has_own_kernel:
            terms += [Anharmonic(geometry, i) for i in range(data.d)]
            terms += [ModeCoupling(geometry, *p) for p in itertools.combinations(range(data.d), 2)]
        # With no input to compare it with, a mode's phase is that of its anchor.
        places = [
            (column, mode)
            for column, mode in itertools.product(data.sensors.tolist(), range(data.d))
            if len(data.frame.inputs) or column != samples.primary[geometry.anchors[mode]]
        ]
        if places:
            terms.append(Phases.of(geometry, samples.orders, places, np.abs(self.modes.poles)))
        return terms
