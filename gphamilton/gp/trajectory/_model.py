"""The model of recorded trajectories."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import gpflow
import numpy as np
from numpy.typing import ArrayLike

from ..._support.types import Angles, Document, MeanFunction
from ...data import (
    Array,
    FieldData,
    Trajectories,
    TrajectoriesLike,
    admitted,
    as_angles,
    as_count,
    as_positive,
    as_trajectories,
    in_model_units,
)
from ...errors import AngleWarning, DataError, KernelError, warn
from ...kernels._internal import Typical, check_kernel, smooth
from ...posterior import Posterior
from ...prior import DataScales, gaussian_noise
from ...structures import Structure
from .._model import EnergyModel
from ..paths import Links, wrapped
from ._evidence import PathEvidence
from ._linearisation import along_splines
from ._solver import TrajectorySolver

_GAP = 10.0  # in median steps: across a longer one, samples are not tied together


def _option(name: str) -> property:
    """An attribute of the model that its solver holds."""

    def get(self: "TrajectoryGP") -> object:
        return getattr(self._solver, name)

    def put(self: "TrajectoryGP", value: object) -> None:
        changes: Document = {name: value}
        result, engine = self.fit_result, self._engine()
        engine.solver = replace(self._solver, **changes)
        engine.result = result

    return property(get, put)


class TrajectoryGP(EnergyModel):
    """H ~ GP(m, K), observed as noisy states along solutions of ż = S(z) ∇H(z).

    The true states are unknown, and the dynamics tie them together. ``fit`` finds them along with
    the parameters; until then predictions are those of a rough start. ``noise_variance`` is that
    of the measured states. No field is measured, so ``predict_y`` equals ``predict_field``.

    :param trajectories: a list of ``(t, states)``, [n] and [n, D], of any lengths and steps. A NaN
        is a component that was not measured.
    :param angles: the coordinates that wrap at 2π, by name or position.
    :param process_variance: the variance that the state gains per unit of time from forces outside
        the model. By default it is learned, and kept only if it gains 3 nats of evidence; zero
        rules such forces out.
    :param max_gap: samples further apart in time count as separate trajectories; by default ten
        median steps.
    :param num_inducing: the most basis functions; fewer are used where they suffice.

    The other arguments are those of ``HamiltonianGP``.

    >>> paths = gh.TrajectoryGP(system.trajectories([1, 0], t[:70], noise=0.01, seed=0))
    >>> paths.fit().converged
    True
    """

    angles = _option("angles")
    max_gap = _option("max_gap")
    num_inducing = _option("limit")

    def __init__(
        self,
        trajectories: TrajectoriesLike,
        kernel: gpflow.kernels.Kernel | None = None,
        mean_function: MeanFunction | None = None,
        noise_variance: ArrayLike | None = None,
        *,
        noise: str = "shared",
        structure: Structure | None = None,
        angles: Angles = (),
        process_variance: ArrayLike | None = None,
        max_gap: float | None = None,
        num_inducing: int = 300,
    ) -> None:
        data = as_trajectories(trajectories)
        angles = as_angles(angles, data.names)
        width = len(data.names)
        data = admitted(data, angles)
        steps = np.concatenate([np.diff(t) for t, _ in data])
        max_gap = (
            _GAP * float(np.median(steps)) if max_gap is None else as_positive(max_gap, "max_gap")
        )
        links = _linked(data, angles, max_gap)
        middles, slopes = links.differences()
        slopes = np.clip(slopes, *np.percentile(slopes, [2, 98], axis=0))  # short steps are noisy
        scales, structure = DataScales.of(
            FieldData(wrapped(middles, angles), slopes, data.names), structure, mean_function
        )
        squares = np.mean((slopes * links.durations[:, None]) ** 2, axis=0)
        scales = replace(scales, noise_scale=np.maximum(squares, 1e-6 * scales.kernel.spread**2))
        likelihood = gaussian_noise(noise_variance, noise, scales.noise, width)
        own_kernel = kernel is not None or not angles
        kernel = kernel if own_kernel else smooth(range(width), angles)
        limit = as_count(num_inducing, "num_inducing")
        start = along_splines(links)
        solver = TrajectorySolver(scales, data, links, angles, max_gap, limit, start, middles[:0])
        super().__init__(solver, kernel, mean_function, structure, likelihood)

        self._step = float(np.median(steps))
        process_noise = gaussian_noise(
            process_variance,
            noise,
            lambda shared: scales.noise(shared) / self._step,
            width,
            "process_variance",
        )
        self.process_variance = process_noise.variance
        if not own_kernel:
            for entry in self._typical(1.0):
                if entry.role in ("variance", "length") and entry.parameter.trainable:
                    entry.parameter.assign(entry.value)
        self._state.solver = solver.with_new_inducing(self._engine().prior())
        check_kernel(self.kernel, self.states)
        self._check_periodic()

    @property
    def data(self) -> Trajectories:
        """The recordings, read-only."""
        return self._solver.data

    @property
    def states(self) -> Array:
        """All measured states, with angles in [−π, π)."""
        return self._solver.states.copy()

    def smoothed(self) -> list[tuple[Array, Array, Array]]:
        """For each trajectory its times, and the true states' mean [n, D] and covariance [n, D, D].

        Angles are unwrapped.
        """
        evidence = cast(PathEvidence, self._engine().evidence())
        ends = np.cumsum([len(t) for t, _ in self.data])[:-1]
        parts = np.split(evidence.states, ends), np.split(evidence.smoother.covariances(), ends)
        return [
            (t, mean, covariance)
            for (t, _), mean, covariance in zip(self.data, *parts, strict=True)
        ]

    def update(self, trajectories: TrajectoriesLike) -> None:
        """Adds recordings, and finds all true states again at the present parameters.

        If they are refused, the model is unchanged.
        """
        new = as_trajectories(trajectories, len(self.coordinate_names))
        new = in_model_units(new, self.angles, self.data)
        engine = self._engine()
        notes = tuple(dict.fromkeys(self.data.notes + new.notes))
        data = replace(self.data, items=self.data.items + new.items, notes=notes)
        links = _linked(data, self.angles, self.max_gap)
        posterior = cast(Posterior, engine.posterior())
        solver = replace(self._solver, data=data, linked=links).about(posterior, links.samples)
        engine.solver = solver.with_new_inducing(posterior.prior).converged(posterior.prior)

    @property
    def _solver(self) -> TrajectorySolver:
        return cast(TrajectorySolver, self._state.solver)

    def _typical(self, stretch: float) -> Iterator[Typical]:
        yield from super()._typical(stretch)
        shared = self.process_variance.shape.rank == 0
        typical = self._solver.scales.noise(shared) / self._step
        yield Typical(self.process_variance, typical, "process noise")

    def _check_periodic(self) -> None:
        sample = self.states[:: 1 + len(self.states) // 8]
        for angle in self.angles:
            turned = sample + 2 * np.pi * np.eye(sample.shape[1])[angle]
            if not np.allclose(
                self.kernel(sample, sample), self.kernel(turned, sample), rtol=1e-7, atol=0
            ):
                raise KernelError(
                    f"{self.coordinate_names[angle]} is an angle, but the kernel does not have "
                    "period 2π in it; use one such as kernels.mechanical(d, angles)"
                )


def _linked(data: Trajectories, angles: tuple[int, ...], max_gap: float) -> Links:
    links = Links.of(data, angles, max_gap)
    if not len(links.first):
        raise DataError(f"no two samples lie within max_gap={max_gap:g} of each other")
    jumps = np.abs(links.differences()[1] * links.durations[:, None])
    one_turn = np.abs(np.ptp(links.samples, axis=0) - 2 * np.pi) < 0.7
    for i in np.flatnonzero(one_turn & (jumps.max(axis=0) > 5) & (np.median(jumps, axis=0) < 1)):
        name = data.names[i]
        message = f"{name} jumps by about 2π; if it is an angle that wraps, list {name} in angles"
        warn(message, AngleWarning)
    return links
