"""A linearised flow and its sources of noise as one state-space model.

The state is (q, v), followed by the channels of each Markov source. A chain starts from its guessed
state with a variance of one, which in the frame's units is wide.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...._support.jit import jit
from ....data import Array
from ...paths import KalmanFilter, Smoother
from ..samples import Samples
from ..sensors import Innovation, Noise, Timeline
from ..terms import Entry, Values
from ._form import Form, RigData
from ._linearisation import Linearisation

_NUDGE = 1e-5  # of a hyperparameter's logarithm


@dataclass(frozen=True, eq=False)
class Process:
    """A source at some values of its hyperparameters, along a timeline.

    ``variances`` and ``decays`` are [N, channels, order, order], where white noise counts as of
    order one. ``states`` [channels, order] are its places in the filter's state.
    """

    source: type[Noise]
    channels: Array
    variances: Array
    decays: Array
    states: Array

    @classmethod
    def of(
        cls, source: type[Noise], channels: Array, timeline: Timeline, values: Values, start: int
    ) -> "Process":
        own, order = [values[each.name][channels] for each in source.HYPERPARAMETERS], source.ORDER
        shape = len(timeline.elapsed), len(channels), max(order, 1), max(order, 1)
        variances, decays = (
            np.broadcast_to(part if order > 1 else part[..., None, None], shape)
            for part in (source().variances(timeline, *own), source().decays(timeline, *own))
        )
        states = start + np.arange(len(channels) * order).reshape(len(channels), order)
        return cls(source, channels, variances, decays, states)


def processes(data: RigData, form: Form, timeline: Timeline, values: Values) -> list[Process]:
    found, start = [], 2 * data.d
    for source in form.noise:
        found.append(Process.of(source, data.channels(source), timeline, values, start))
        start += found[-1].states.size
    return found


def noise_entries(data: RigData, sources: Sequence[type[Noise]]) -> list[Entry]:
    """The hyperparameters of these sources."""
    return [
        (each.name, i)
        for source in sources
        for each in source.HYPERPARAMETERS
        for i in data.channels(source).tolist()
    ]


class StateSpace:
    """``form`` may have other sources than the linearisation's, and ``samples`` fewer readings
    and links. ``is_new`` is as in ``Timeline``."""

    def __init__(
        self,
        line: Linearisation,
        values: Values,
        form: Form | None = None,
        samples: Samples | None = None,
        is_new: bool = False,
    ) -> None:
        self.line, self.values, self.form = line, values, form or line.form
        self.samples = samples = line.samples if samples is None else samples
        data, d, self._is_linked = line.data, line.data.d, samples.is_linked
        self._timeline = Timeline.of(
            samples, line.estimate.states, line.physics.readout, data.sensors, is_new
        )
        self.processes = processes(data, self.form, self._timeline, values)
        self.width = width = 2 * d + sum(process.states.size for process in self.processes)
        A, Q = np.zeros((2, len(samples), width, width))
        H = np.pad(line.readings.by_state[:, data.sensors], [(0, 0), (0, 0), (0, width - 2 * d)])
        R = np.zeros((len(samples), len(data.sensors)))
        intensities = np.zeros((len(samples), d))
        motion = slice(2 * d)
        for process in self.processes:
            if not process.source.ORDER:
                (intensities if process.source.IS_FORCE else R)[:] += process.variances[:, :, 0, 0]
                continue
            rows = process.states[:, :, None]
            columns = process.states[:, None]
            firsts = process.states[:, 0]
            A[:, rows, columns], Q[:, rows, columns] = process.decays, process.variances
            if process.source.IS_FORCE:
                A[:, motion, firsts] = line.by_force @ line.physics.mass
            elif process.source is Innovation and (excitation := self.form.excitation):
                A[:, motion, firsts], H[:, :, firsts] = excitation.matrices(line.physics)
            else:
                H[:, np.arange(len(firsts)), firsts] = 1.0
        A[:, motion, motion] = line.transitions
        Q[:, motion, motion] = line.diffusion(intensities) + line.missing_inputs
        A[~self._is_linked, motion] = 0.0
        Q[~self._is_linked, motion, motion] = np.eye(2 * d)
        R[np.isnan(samples.values[:, data.sensors])] = np.inf
        self.kalman = KalmanFilter(A, Q, H, R)

    def smoother(self) -> Smoother:
        """The smoother at the linearisation's own weights."""
        inputs, readings = self.line.residuals
        return Smoother(
            self.kalman, np.where(self._is_linked[:, None, None], inputs, 0.0), readings
        )

    def slopes(self, smoother: Smoother, entries: Sequence[Entry]) -> tuple[Array, Array]:
        """The gradient of the log evidence in the entries' logarithms, and the average information
        of Gilmour, Thompson and Cullis, which stands in for minus its Hessian.

        With C the data's covariance and α = C⁻¹ times the data, that is ½ (∂C α)ᵀ C⁻¹ (∂C α).
        """
        count = len(self.samples)
        motion = slice(2 * self.line.data.d)
        by_noise = smoother.by_noise()
        by_process_noise = smoother.by_process_noise()
        kicks, errors = smoother.kicks[:, :, 0], smoother.errors[:, :, 0]
        by_intensity = self.line.diffused(by_process_noise[:, motion, motion])
        diffused = self.line.diffused(kicks[:, motion])
        gradient = np.zeros(len(entries))
        inputs = np.zeros((count, self.width, len(entries)))
        readings = np.zeros((*errors.shape, len(entries)))
        for process, name, variances, decays in self._derivatives({name for name, _ in entries}):
            wanted = [
                (c, i) for c, i in enumerate(process.channels.tolist()) if (name, i) in entries
            ]
            for c, channel in wanted:
                e, change = entries.index((name, channel)), variances[:, c]
                if process.source.ORDER:
                    own = slice(process.states[c, 0], process.states[c, -1] + 1)
                    gradient[e] = np.einsum("nab,nab->", by_process_noise[:, own, own], change)
                    inputs[:, own, e] = -_times(change, kicks[:, own])
                    if (turn := decays[:, c]).any():
                        gradient[e] += np.einsum("nab,nab->", smoother.by_transition(own), turn)
                        inputs[1:, own, e] -= _times(turn[1:], smoother.states[:-1, own, 0])
                        # How the kicks change, which run backwards in time.
                        pushes = np.roll(_times(turn.transpose(0, 2, 1), kicks[:, own])[::-1], 1, 0)
                        backwards = np.roll(process.decays[::-1, c].transpose(0, 2, 1), 1, 0)
                        moved = recurrence(backwards, pushes)[::-1]
                        inputs[:, own, e] -= _times(process.variances[:, c], moved)
                elif process.source.IS_FORCE:
                    gradient[e] = by_intensity[:, c, 0] @ change[:, 0, 0]
                    inputs[:, motion, e] = -change[:, 0] * diffused[:, c]
                else:
                    gradient[e] = by_noise[:, c] @ change[:, 0, 0]
                    readings[:, c, e] = change[:, 0, 0] * errors[:, c]
        white = self.kalman.whiten(inputs, readings)
        by_weights = smoother.innovations[:, 1:].T @ white
        return gradient, (white.T @ white - by_weights.T @ by_weights) / 2

    def _derivatives(self, names: set[str]) -> Iterator[tuple[Process, str, Array, Array]]:
        """The derivatives of the processes' variances and decays, in the logarithm of each named
        hyperparameter."""
        for process in self.processes:
            for name in (
                each.name for each in process.source.HYPERPARAMETERS if each.name in names
            ):
                ahead, behind = (
                    Process.of(process.source, process.channels, self._timeline, moved, 0)
                    for sign in (1, -1)
                    for moved in [{**self.values, name: self.values[name] * np.exp(sign * _NUDGE)}]
                )
                variances = (ahead.variances - behind.variances) / (2 * _NUDGE)
                yield process, name, variances, (ahead.decays - behind.decays) / (2 * _NUDGE)


def recurrence(decays: Array, pushes: Array) -> Array:
    """xₙ = decaysₙ xₙ₋₁ + pushesₙ, from x₀ = pushes₀, for matrices [N, k, k] and vectors [N, k]."""
    x = np.array(pushes, float, order="C")
    _recur(np.broadcast_to(decays, (*x.shape, x.shape[1])).astype(float, "C"), x)
    return x


@jit()
def _recur(decays: Array, x: Array) -> None:
    for n in range(1, len(x)):
        for a in range(x.shape[1]):
            for b in range(x.shape[1]):
                x[n, a] += decays[n, a, b] * x[n - 1, b]


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("nab,nb->na", matrices, vectors)
