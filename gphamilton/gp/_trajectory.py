"""The model of recorded trajectories."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import gpflow
import numpy as np

from ..data import Array, FieldData, as_angles, as_count, as_positive
from ..errors import DataError, GPHamiltonWarning, KernelError
from ..kernels._check import check_kernel
from ..kernels._scales import Typical
from ..kernels._structured import smooth
from ..structures import Structure
from ..trajectories import Trajectories, as_trajectories
from ._evidence import Evidence
from ._fit import FitOptions
from ._gauss_newton import Expansion, settle
from ._left_out import LeftOut
from ._model import EnergyModel
from ._noise import gaussian_noise
from ._path_evidence import PathEvidence, state_noise_floor
from ._posterior import Posterior
from ._prior import Prior
from ._result import FitResult
from ._shooting import Recording
from ._start import DataScales

_GAP = 10.0  # in median steps: across a longer one, samples are not tied together


class TrajectoryGP(EnergyModel):
    """H ~ GP(m, K), observed as noisy states along solutions of ż = S(z) ∇H(z).

    The true states are unknown, and the dynamics tie them together. ``fit`` finds them along with
    the parameters; until then predictions are those of a rough start. ``noise_variance`` is that
    of the measured states. No field is measured, so ``predict_y`` equals ``predict_field``.

    :param trajectories: a list of ``(t, states)``, [n] and [n, D], of any lengths and steps.
    :param angles: the coordinates that wrap at 2π, by name or position.
    :param process_variance: the variance that the state gains per unit of time from forces outside
        the model. By default it is learned; zero rules such forces out.
    :param max_gap: samples further apart in time count as separate trajectories; by default ten
        median steps.
    :param num_inducing: the most basis functions; fewer are used where they suffice.

    The other arguments are those of ``HamiltonianGP``.
    """

    def __init__(
        self,
        trajectories: Any,
        kernel: gpflow.kernels.Kernel | None = None,
        mean_function: Any = None,
        noise_variance: Any = None,
        *,
        noise: str = "shared",
        structure: Structure | None = None,
        angles: Any = (),
        process_variance: Any = None,
        max_gap: float | None = None,
        num_inducing: int = 300,
    ) -> None:
        data = as_trajectories(trajectories)
        angles, width = as_angles(angles, data.names), len(data.names)
        steps = np.concatenate([np.diff(t) for t, _ in data])
        max_gap = (
            _GAP * float(np.median(steps)) if max_gap is None else as_positive(max_gap, "max_gap")
        )
        recording = _recording(data, angles, max_gap)
        middles, slopes = recording.differences()
        slopes = np.clip(slopes, *np.percentile(slopes, [2, 98], axis=0))  # short steps are noisy
        scales, structure = DataScales.of(
            FieldData(_wrapped(middles, angles), slopes, data.names), structure, mean_function
        )
        squares = np.mean((slopes * recording.durations[:, None]) ** 2, axis=0)
        scales = replace(scales, noise_scale=np.maximum(squares, 1e-6 * scales.kernel.spread**2))
        likelihood = gaussian_noise(noise_variance, noise, scales.noise, width)
        own_kernel = kernel is not None or not angles
        kernel = kernel if own_kernel else smooth(range(width), angles)
        super().__init__(scales, kernel, mean_function, structure, likelihood)

        self.angles, self.max_gap = angles, max_gap
        self.num_inducing = as_count(num_inducing, "num_inducing")
        self._step = float(np.median(steps))
        drift = gaussian_noise(
            process_variance,
            noise,
            lambda shared: scales.noise(shared) / self._step,
            width,
            "process_variance",
        )
        self.process_variance = drift.variance
        self._data, self._recording = data, recording
        if not own_kernel:
            for entry in self._typical():
                if entry.role in ("variance", "length") and entry.parameter.trainable:
                    entry.parameter.assign(entry.value)
        self._expansion = Expansion.first(self._prior(), recording, self.num_inducing)
        check_kernel(self.kernel, self.states)
        self._check_periodic()

    @property
    def data(self) -> Trajectories:
        """The recordings, read-only."""
        return self._data

    @property
    def states(self) -> Array:
        """All measured states, with angles in [−π, π)."""
        return _wrapped(self._recording.samples, self.angles)

    def smoothed(self) -> list[tuple[Array, Array, Array]]:
        """For each trajectory its times, and the true states' mean [n, D] and covariance [n, D, D].

        Angles are unwrapped.
        """
        evidence = self._path_evidence(self._prior())
        ends = np.cumsum([len(t) for t, _ in self._data])[:-1]
        parts = np.split(evidence.states, ends), np.split(evidence.state_covariances(), ends)
        return [
            (t, mean, covariance)
            for (t, _), mean, covariance in zip(self._data, *parts, strict=True)
        ]

    def update(self, trajectories: Any) -> None:
        """Adds recordings, and finds all true states again at the present parameters.

        If they are refused, the model is unchanged.
        """
        new = as_trajectories(trajectories, len(self.coordinate_names))
        data = replace(self._data, items=self._data.items + new.items)
        recording, prior = _recording(data, self.angles, self.max_gap), self._prior()
        expansion = Expansion.about(
            self._posterior(), recording, recording.samples, self.num_inducing
        )
        expansion = expansion.converged(prior, recording)
        self._data, self._recording, self._expansion = data, recording, expansion

    def _fit(self, options: FitOptions) -> FitResult:
        return self._remember(settle(self, super()._fit, options))

    def _typical(self, stretch: float = 1.0) -> Iterator[Typical]:
        yield from super()._typical(stretch)
        shared = self.process_variance.shape.rank == 0
        yield Typical(self.process_variance, self._scales.noise(shared) / self._step, "drift")

    def _evidence(self) -> Callable[[Prior], Evidence]:
        return partial(self._expansion.evidence, self._recording)

    def _path_evidence(self, prior: Prior) -> PathEvidence:
        return self._expansion.evidence(self._recording, prior)

    def _condition(self, prior: Prior) -> Posterior:
        return self._path_evidence(prior).posterior

    def _leave_one_out(self, prior: Prior) -> LeftOut:
        return self._path_evidence(prior).leave_one_out()

    def _noise_floor(self, prior: Prior) -> Array:
        return state_noise_floor(prior, self._recording)

    def _data_key(self) -> Any:
        return self._expansion.token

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


def _recording(data: Trajectories, angles: tuple[int, ...], max_gap: float) -> Recording:
    recording = Recording.of(data, angles, max_gap)
    if not len(recording.first):
        raise DataError(f"no two samples lie within max_gap={max_gap:g} of each other")
    jumps = np.abs(recording.differences()[1] * recording.durations[:, None])
    one_turn = np.abs(np.ptp(recording.samples, axis=0) - 2 * np.pi) < 0.7
    for i in np.flatnonzero(one_turn & (jumps.max(axis=0) > 5) & (np.median(jumps, axis=0) < 1)):
        name = data.names[i]
        message = f"{name} jumps by about 2π; if it is an angle that wraps, list {name} in angles"
        warnings.warn(message, GPHamiltonWarning, stacklevel=3)
    return recording


def _wrapped(states: Array, angles: tuple[int, ...]) -> Array:
    wrapped = states.copy()
    wrapped[:, angles] = (states[:, angles] + np.pi) % (2 * np.pi) - np.pi
    return wrapped
