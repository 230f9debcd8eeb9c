"""The terms of a rig whose coordinates are the positions that were measured."""

import itertools
from functools import cached_property

import numpy as np

from ..likelihood import Form
from ..sensors import BentScale, Direct, Offset, RollingShutter, Sensitivity, Skew, Trend
from ..terms import (
    Anharmonic,
    ConstantForce,
    Coupling,
    Gravity,
    InputOffset,
    MassRatios,
    Potential,
    Spring,
    Term,
)
from ._catalogue import Catalogue

_DIRECT_STEPS = 4


class RigCatalogue(Catalogue):
    def simplest(self, with_springs: bool = False) -> Form:
        """A linear rig, but for gravity on its angles; ``with_springs``, for none."""
        geometry, d = self.geometry, self.data.d
        terms: list[Term] = []
        if not self.has_own_kernel:
            is_sprung = ~geometry.is_angle | with_springs
            terms += [(Spring if is_sprung[i] else Gravity)(geometry, i) for i in range(d)]
            terms += [
                Coupling(geometry, i, j, with_springs and bool(geometry.is_angle[[i, j]].any()))
                for i, j in itertools.combinations(range(d), 2)
            ]
        return self._form_with(terms + self._offsets)

    def terms_for(self, form: Form) -> list[Term]:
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

    def _of_any_rig(self) -> list[Term]:
        geometry, d = self.geometry, self.data.d
        terms: list[Term] = [Offset(geometry, c) for c in self.data.sensors.tolist() if c >= d]
        if not self.has_own_kernel:
            terms += [ConstantForce(geometry, i) for i in range(d) if not geometry.is_angle[i]]
        if d > 1 and self.options.known_mass is None:
            terms.append(MassRatios.of(geometry))
        return terms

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
        terms += self._of_friction_and_drive
        q = self.states[:, : data.d]
        for i in range(data.d):
            terms += [
                Trend(geometry, i),
                BentScale.of(geometry, i, q),
                RollingShutter.of(geometry, i, q),
            ]
        for column in data.sensors[data.sensors >= 2 * data.d].tolist():
            terms.append(Sensitivity.of(geometry, column))
            if inputs := len(data.frame.inputs):
                terms.append(Direct(geometry, column, inputs, _DIRECT_STEPS))
        return terms + [Skew(geometry, i) for i in range(1, data.d)]
