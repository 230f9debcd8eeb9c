"""The model of a rig whose motion was recorded."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import cast

import gpflow
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._support.types import Angles
from ..._tf import positive
from ...data import (
    Array,
    Recording,
    RecordingsLike,
    admitted,
    as_angles,
    as_choice,
    as_count,
    as_positive,
    as_recordings,
    has_positions,
    input_names,
    state_names,
    widths,
)
from ...errors import FactorizationError
from ...kernels._internal import Scales, Typical, check_kernel, typical
from ...posterior import Traits
from ...prior import NOISE_SHARE, DataScales, PriorSpec, Slots, freeze, gaussian_noise
from ...structures import Gradient
from .._model import EnergyModel
from ._counting import mode_scores
from ._kernels import Hyperparameters, SeriesKernel, typical_series
from ._layout import declared
from ._parts import RigPredictor
from ._prepared import Cleaned, Prepared
from ._solver import MechanicalSolver
from .checks import choices, cut_table, cuts
from .likelihood import Estimate, Linearisation
from .search import Choice, Options, simplest_start
from .terms import mass_series

_PROCESS_NOISE = 1e-3  # the process noise that a fit starts from, in the frame's units


class MechanicalGP(EnergyModel, RigPredictor):
    """d/dt (M(q) v) − ½ ∇(vᵀM(q)v) + ∇V(q) = −F(v) + G g(u(t − τ)), read by imperfect sensors.

    V, M and F have Gaussian process priors, and H = ½ vᵀM(q)v + V(q). States are rows
    (q1..qd, v1..vd), and fields are (v, a) with the motors off. ``fit`` starts from the simplest
    form, and adds the terms and the sensors' errors that the evidence asks for. It cuts out what
    the equation cannot explain, and checks itself by free runs; ``summary`` says what it found.
    Until then predictions are those of a rough start.

    :param recordings: one ``Recording`` or a list of them.
    :param angles: the positions that are angles in radians, by name or position. They may wrap.
    :param mass: ``"diagonal"``, ``"constant"`` or ``"varying"``. Motion fixes M, V and F only up to
        one scale; a known mass, as one number, d numbers or a matrix, puts them in real units.
    :param friction: ``"none"``, ``"viscous"`` or ``"nonlinear"``, which may stick.
    :param hold: the inputs between their samples: ``"constant"``, ``"linear"`` or ``"spline"``.
    :param kernel: a GPflow kernel on V, of the d positions.
    :param noise_variance: the starting value for each position, and then for each velocity and
        each acceleration if any is measured. Zero declares the data noise-free, which rules out all
        errors of the sensors.
    :param process_variance: the variance that each velocity gains per unit of time from forces
        outside the model. By default it is learned; zero rules such forces out.
    :param max_gap: across a longer time with no position, samples are not tied together; by default
        4.5 to 10 steps, by the speed of the motion.
    :param hidden: how many coordinates there are beyond the sensors' columns; below zero, fewer.
        With ``"auto"`` the evidence counts them here and now, which takes a few fits. The default
        is 0 where positions are measured, and else ``"auto"``. Unless there are positions and none
        is hidden, the coordinates are modes, and each sensor reads a mix of them.
    :param progress: shows a bar while modes are counted; by default in terminals and notebooks.

    >>> spring = gh.MechanicalGP(log, mass=2.0)
    >>> spring.fit().converged
    True
    >>> spring.gains[0].round(1)
    array([[6.]])
    """

    def __init__(
        self,
        recordings: RecordingsLike,
        *,
        angles: Angles = (),
        mass: str | ArrayLike = "auto",
        friction: str = "auto",
        hold: str = "auto",
        kernel: gpflow.kernels.Kernel | None = None,
        noise_variance: ArrayLike | None = None,
        process_variance: ArrayLike | None = None,
        max_gap: float | None = None,
        hidden: int | str | None = None,
        progress: bool | None = None,
    ) -> None:
        data = as_recordings(recordings)
        columns, scores = widths(data[0])[0], np.empty(0)
        turning = as_angles(angles, state_names(data[0]))
        data = admitted(data, turning)
        gap = None if max_gap is None else as_positive(max_gap, "max_gap")
        if hidden is None:
            hidden = 0 if has_positions(data) else "auto"
        if isinstance(hidden, str):
            as_choice(hidden, "hidden", ("auto",))
            Options.of(mass if isinstance(mass, str) else "auto", friction, hold, 1 - columns, data)
            cleaned = Cleaned.of(data, turning, gap, True)

            def with_modes(d: int) -> MechanicalGP:
                model = MechanicalGP.__new__(MechanicalGP)
                options = Options.of("auto", friction, hold, d - columns, data)
                MechanicalGP._assemble(
                    model, Prepared.of(cleaned, options), None, noise_variance, None
                )
                return model

            positions = columns * has_positions(data)
            scores = mode_scores(with_modes, cleaned.linear, positions, progress)
            options = Options.of(mass, friction, hold, int(scores.argmax()) + 1 - columns, data)
        else:
            options = Options.of(
                mass, friction, hold, as_count(hidden, "hidden", 1 - columns), data
            )
            cleaned = Cleaned.of(data, turning, gap, options.is_modal)
        prepared = replace(Prepared.of(cleaned, options), mode_scores=scores)
        self._assemble(prepared, kernel, noise_variance, process_variance)

    def _assemble(
        self,
        prepared: Prepared,
        kernel: gpflow.kernels.Kernel | None,
        noise_variance: ArrayLike | None,
        process_variance: ArrayLike | None,
    ) -> None:
        options, inputs = prepared.options, len(prepared.data.frame.inputs)
        d = prepared.data.d
        frame = prepared.data.frame
        geometry = prepared.geometry
        count = len(prepared.noise)
        catalogue = prepared.catalogue(not isinstance(kernel, SeriesKernel | None))
        scales = _scales(prepared)
        form = catalogue.simplest()
        still = Estimate.uncut(form, np.zeros(form.equation.size), prepared.smoothed.states)
        likelihood = gaussian_noise(noise_variance, "per_component", scales.noise, count)
        own = SeriesKernel.of(prepared.series, geometry, frame) if kernel is None else kernel
        # V gives the force −∇V.
        super().__init__(
            MechanicalSolver(scales, prepared, Choice.of(still)), own, None, Gradient(), likelihood
        )
        self.process_variance = gaussian_noise(
            process_variance,
            "per_component",
            lambda _: _PROCESS_NOISE * frame.process_noise,
            d,
            "process_variance",
        ).variance
        may_vary = "varying" in options.masses
        self.mass_kernel = (
            SeriesKernel.of(mass_series(geometry), geometry, frame) if may_vary else None
        )
        values = {each.name: value for each, value in declared(prepared.data, count).items()}
        has_friction = options.frictions != ("none",)
        self.friction_prior = Hyperparameters("friction_prior", values) if has_friction else None
        self.term_prior = Hyperparameters("term_prior", values)
        self.noise_prior = Hyperparameters("noise_prior", values)
        self.offset_variance = (
            positive(values["offset_variance"]) if inputs and self.angles else None
        )
        given = [self.likelihood.variance, self.process_variance]
        given += [] if kernel is None else list(getattr(kernel, "parameters", ()))
        for entry in self._typical(1.0):
            if not any(entry.parameter is parameter for parameter in given):
                entry.parameter.assign(entry.value)
        prior = self._engine().prior()
        if not isinstance(own, SeriesKernel):
            check_kernel(own, self.states[:, :d])
        start = simplest_start(
            catalogue, prepared.smoothed, self._solver.layout(prior.spec).values(prior)
        ).estimate
        if catalogue.smooth_potential not in form:
            start = start.with_form(form.changed([catalogue.smooth_potential]))
        # Should this fail, the rig with no forces at all remains, which cannot.
        with suppress(FactorizationError):
            Linearisation(prepared.data, start)
            self._state.solver = replace(self._solver, choice=Choice.of(start))

    @property
    def data(self) -> tuple[Recording, ...]:
        """The recordings, in the model's units."""
        return self._solver.prepared.recordings

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        return self._solver.prepared.names.states

    @property
    def units(self) -> dict[str, str]:
        return dict(self._solver.prepared.names.units)

    @property
    def angles(self) -> tuple[int, ...]:
        """The angles' positions among the coordinates."""
        return tuple(np.flatnonzero(self._solver.prepared.geometry.is_angle).tolist())

    @property
    def hidden(self) -> int:
        """How many coordinates there are beyond the sensors' columns."""
        return self._solver.prepared.options.hidden

    @property
    def choices(self) -> dict[str, str]:
        """The present ``"mass"``, ``"friction"`` and ``"hold"``, in the constructor's words."""
        choice = self._solver.choice
        return choices(choice.estimate.form, self._solver.prepared.options, choice.is_lossless)

    @property
    def cuts(self) -> pd.DataFrame:
        """One row for each part of a recording that was left out.

        The ``reason`` is "glitch" or "clipped", for readings of one ``coordinate``; "stretch", for
        motion that the equation cannot explain; or "knock" or "jump", for a step between two rows.
        The other columns are the ``recording``, the times ``start`` and ``end``, and the
        ``first_row`` and ``last_row``.
        """
        return cut_table(self._solver.fitted(self._engine()))

    @property
    def glitches(self) -> list[tuple[int, int, str]]:
        """The recording, the row and the coordinate of each single reading that was left out."""
        found = cuts(self._solver.fitted(self._engine()))
        names = self._solver.reading_names
        return sorted(
            (cut.recording, row, names[cut.column])
            for cut in found
            if cut.column is not None
            for row in range(cut.first, cut.last + 1)
        )

    @property
    def delays(self) -> tuple[Array, Array]:
        """The mean and standard deviation of each input's delay τ. The deviation allows for the
        other holds that fit about as well."""
        errors = self._solver.fitted(self._engine()).delay_errors
        return super().delays[0], errors * self._solver.prepared.data.frame.time

    @property
    def _solver(self) -> MechanicalSolver:
        return cast(MechanicalSolver, self._state.solver)

    def _traits(self) -> Traits:
        first, prepared = self.data[0], self._solver.prepared
        return Traits(
            first.names,
            tuple(prepared.names.readings[i] for i in prepared.data.sensors),
            first.input_headings or input_names(widths(first)[1]),
            has_mechanics=True,
            is_modal=prepared.geometry.is_modal,
            periodic=self._solver.periodic,
            recordings=self.data,
            has_own_kernel=not isinstance(self.kernel, SeriesKernel),
        )

    def _freeze(self) -> tuple[PriorSpec, Slots]:
        parts = self.kernel, self.structure, None, self._noise(), self.process_variance
        others = {name: getattr(self, name) for name in MechanicalSolver.PARAMETERS[1:]}
        return freeze(self._solver.prepared.data.d, *parts, **others)

    def _typical(self, stretch: float) -> Iterator[Typical]:
        scales, prepared = self._solver.scales, self._solver.prepared
        frame = prepared.data.frame
        if isinstance(self.kernel, SeriesKernel):
            # Over a small part of its period, a wave must be high to bend as much as the data do.
            height = np.mean(prepared.geometry.rates.clip(max=1.0) ** -2.0)
            yield from typical_series(self.kernel, frame.energy * height, 3.0 * stretch)
        else:
            yield from typical(self.kernel, replace(scales.kernel, stretch=stretch))
        if self.mass_kernel is not None:
            yield from typical_series(self.mass_kernel, 0.3, 2.0 * stretch)
        for each, value in declared(prepared.data, len(scales.noise_scale)).items():
            module, _, name = each.name.rpartition(".")
            parameter = getattr(getattr(self, module) if module else self, name, None)
            if parameter is not None and each.role not in ("noise", "process noise"):
                yield Typical(parameter, value, each.role)
        yield Typical(self._noise(), scales.noise(False), "noise")
        yield Typical(self.process_variance, _PROCESS_NOISE * frame.process_noise, "process noise")


def _scales(prepared: Prepared) -> DataScales:
    frame = prepared.data.frame
    q = frame.outward(prepared.smoothed.states)[:, : prepared.data.d]
    kernel = Scales.of(q, frame.energy / frame.length)
    return DataScales(kernel, (frame.scale / frame.time) ** 2, prepared.noise / NOISE_SHARE)
