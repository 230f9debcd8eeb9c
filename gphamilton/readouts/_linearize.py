"""The linear model about one state, with draws that carry the posterior."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._support.progress import tracked
from .._support.types import Seed
from ..data import Array, as_count, as_state, by_name, input_names
from ..errors import DataError
from ..posterior import Plant, Predictor, traits_of
from ..studies import with_uncertain_structure
from ._functions import derivatives, nudges
from ._operating_point import check_state, stable_state
from ._plants import drawn_plants, mean_plant, state_names, steady_inputs
from ._python_control import load_control, signal_names

if TYPE_CHECKING:
    from control import StateSpace


@dataclass(frozen=True, eq=False, repr=False)
class Linearization:
    """dx/dt = A x + B u(t − delays), y = C x + D u: the result of ``linearize``.

    ``A`` is [n, n], ``B`` [n, m], ``C`` [c, n], ``D`` [c, m] and ``delays`` [m], in the model's
    ``units``. x and u count from the ``state`` and the steady ``inputs``, and y from the readings
    there. The n states are the model's coordinates, and then one for each input whose drive was
    found to have a first-order lag. ``draws`` lists the same for posterior draws of the system.

    >>> linear = gh.linearize(rig, draws=20)
    >>> linear.state_names, linear.B.shape, len(linear.draws)
    (('q', 'v'), (2, 1), 20)
    """

    A: Array
    B: Array
    C: Array
    D: Array
    delays: Array
    state: Array
    inputs: Array
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    units: Mapping[str, str]
    draws: list["Linearization"] = field(default_factory=list)
    # The parts of D that a sensor reads late, each as its time and a matrix.
    _taps: tuple[tuple[float, Array], ...] = ()

    def response(self, frequencies: ArrayLike) -> Array:
        """The complex gains [len(frequencies), c, m], delays included, at frequencies in cycles per
        unit of time."""
        s = 2j * np.pi * np.reshape(frequencies, (-1, 1, 1))
        try:
            x = np.linalg.solve(s * np.eye(len(self.A)) - self.A, self.B[None])
        except np.linalg.LinAlgError:
            raise DataError("the gain is infinite at one of the frequencies, such as 0") from None
        x[:, : len(self.state)] *= np.exp(-s * self.delays)  # sensors feel the inputs at once
        return self.C @ x + self.D + sum((np.exp(-s * t) - 1) * part for t, part in self._taps)

    def to_control(self) -> "StateSpace":
        """A, B, C and D as python-control's ``StateSpace``, with our names for its signals.

        That class has no delays; ``control.pade`` approximates them. Nor can it have one
        output and no input, so such a system gets an input "none" that does nothing.
        """
        names = {
            "states": self.state_names,
            "inputs": self.input_names,
            "outputs": self.output_names,
        }
        labels = {kind: signal_names(own) for kind, own in names.items()}
        B, D = self.B, self.D
        if D.shape == (1, 0):
            B, D, labels["inputs"] = np.zeros((len(self.A), 1)), np.zeros((1, 1)), ["none"]
        return load_control().ss(self.A, B, self.C, D, **labels)

    def __repr__(self) -> str:
        pairs = zip(self.state_names, self.state, strict=False)
        about = ", ".join(f"{name} = {value:.4g}" for name, value in pairs)
        lines = [
            f"Linearization at {about}, with {len(self.draws)} draws",
            f"states {', '.join(self.state_names)}",
            f"inputs {', '.join(self.input_names) or 'none'}",
            f"outputs {', '.join(self.output_names)}",
        ]
        for name in ("A", "B", "C", "D", "delays"):
            if (values := getattr(self, name)).size:
                lines.append(f"{name} = {np.array2string(values, precision=4, prefix='A = ')}")
        return "\n".join(lines)


def linearize(
    model: Predictor,
    state: ArrayLike | None = None,
    *,
    draws: int = 200,
    seed: Seed = 0,
    inputs: ArrayLike | None = None,
) -> Linearization:
    """The matrices A, B, C and D at a state, as a ``Linearization`` in the model's units.

    The outputs are a rig's readings; other models have no inputs, and their outputs are the states.
    It warns if the state is not an equilibrium, and if it lies outside the data. At rest, nonlinear
    friction counts as the viscous one of equal force at the data's usual speed. Likewise the slope
    of a drive with a dead band or a smooth curve is that over the input's usual size.

    :param state: [D]; by default the stable equilibrium nearest the middle of the data.
    :param draws: the number of posterior draws, each linearised at the same state.
    :param inputs: their steady values [m]. By default each is zero, or its median if zero is
        not typical of the recordings. ``modes`` takes the same.

    >>> linear = gh.linearize(rig, draws=50)
    >>> np.round(linear.A[1], 1), np.round(linear.B[1], 1)
    (array([-9. , -0.3]), array([3.]))
    >>> np.mean([np.linalg.eigvals(each.A).real.max() < 0 for each in linear.draws])
    1.0
    """
    model = with_uncertain_structure(model)
    count = as_count(draws, "draws", 0)
    plant = mean_plant(model)
    steady = steady_inputs(model, inputs)
    names = model.coordinate_names
    if state is None:
        point = stable_state(model, plant, steady)
    else:
        point = as_state(by_name(state, names), "state", len(names))[0]
    plant = plant.with_slopes_at(point)
    drawn = [each.with_slopes_at(point) for each in drawn_plants(model, count, seed, point[None])]
    check_state(model, plant, drawn, point, steady)
    traits = traits_of(model)
    units = model.units
    steps = nudges(model)
    for ours, name in zip(input_names(len(steady)), traits.inputs, strict=True):
        if ours in units:
            units[name] = units.pop(ours)
    labels = state_names(model, plant), traits.inputs, traits.outputs

    def linear(own: Plant) -> Linearization:
        *matrices, taps = _matrices(own, point, steady, steps, plant.lag_times)
        A, B, C, D, delays = matrices
        late = tuple(zip(own.tap_times.tolist(), taps, strict=True))
        return Linearization(A, B, C, D, delays, point, steady, *labels, units, _taps=late)

    return replace(linear(plant), draws=list(map(linear, tracked(drawn, "Linearising", "draws"))))


def _matrices(
    plant: Plant, state: Array, inputs: Array, steps: Array, lag_times: Array
) -> tuple[Array, ...]:
    """A, B, C, D, the delays, and the parts of D by tap [taps, c, m].

    All draws have a state for each of the mean's ``lag_times``. Another lag counts as a delay.
    """
    n, m, taps = len(state), len(inputs), len(plant.tap_times)

    def rates_and_readings(points: Array) -> Array:
        z, drive, earlier = np.hsplit(points, [n, n + m])
        readings = plant.readings(z, drive, earlier.reshape(len(z), taps, m))
        return np.hstack([plant.rates(z, drive), readings])

    point = np.concatenate([state, plant.curve(inputs[None])[0], np.tile(inputs, taps)])
    steps = np.append(steps, np.tile(plant.input_steps, 1 + taps))
    slopes = derivatives(rates_and_readings, point[None], steps)[0]
    by_state, by_drive, by_taps = np.hsplit(slopes, [n, n + m])
    by_taps = by_taps[n:].reshape(len(slopes) - n, taps, m).transpose(1, 0, 2)
    ahead, behind = plant.curve(inputs + np.outer([1, -1], plant.input_steps))

    has_state = np.isfinite(lag_times)
    shares = np.where(has_state, plant.lag_shares, 0.0)
    delays = plant.delays + (plant.lag_shares - shares) * np.nan_to_num(plant.lag_times)
    speeds = 1 / np.where(np.isnan(plant.lag_times), lag_times, plant.lag_times)[has_state]
    by_state = np.hstack([by_state, (by_drive * shares)[:, has_state]])
    by_input = by_drive * ((ahead - behind) / (2 * plant.input_steps) - shares)
    A = np.vstack([by_state[:n], np.hstack([np.zeros((len(speeds), n)), -np.diag(speeds)])])
    B = np.vstack([by_input[:n], speeds[:, None] * np.eye(m)[has_state]])
    return A, B, by_state[n:], by_input[n:] + by_taps.sum(axis=0), delays, by_taps
