"""The way to python-control, which is an optional extra."""

from collections.abc import Iterable
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from ..data import Array, as_count, spread
from ..errors import warn
from ..posterior import Predictor, mechanics_of, traits_of
from ._plants import mean_plant, state_names, steady_inputs

if TYPE_CHECKING:
    from control import NonlinearIOSystem

_FELT, _LARGE = 0.01, 0.05  # radians of the usual motion, by which a delay shifts it


def load_control() -> ModuleType:
    try:
        import control
    except ImportError as error:
        raise ImportError(
            "this needs python-control, which is not installed: pip install control, or install "
            "gphamilton with its extra, gphamilton[control]"
        ) from error
    return control


def signal_names(names: Iterable[str]) -> list[str]:
    """python-control keeps the dot for the signals of subsystems."""
    return [name.replace(".", "_") for name in names]


def to_control(model: Predictor, *, pade: int = 3) -> "NonlinearIOSystem":
    """The whole nonlinear rig, at its posterior mean, as python-control's ``NonlinearIOSystem``.

    It has the model's names and units, and its outputs are the readings. Its first states are
    those of ``linearize``. A delay of over 0.01 radians of the motion adds states after those,
    which are zero at the start if the input was steady before. Friction that sticks is smoothed,
    so the rig creeps where it would stay.

    :param pade: the order of Padé's approximation to each delay; zero leaves the delays out.

    >>> system = gh.to_control(rig)
    >>> system.input_labels, system.state_labels, system.output_labels
    (['u'], ['q', 'v'], ['q'])
    """
    mechanics_of(model, "to_control")
    order, traits = as_count(pade, "pade", 0), traits_of(model)
    plant, steady = mean_plant(model), steady_inputs(model)
    q, v = np.split(spread(model.states), 2)
    phases = plant.delays * np.max(v / q)
    for j in np.flatnonzero(phases < -_LARGE):
        warn(
            f"{traits.inputs[j]} acts {-plant.delays[j]:.3g} before it is recorded, which no "
            "system can do; apply it that much earlier to match simulate"
        )
    # One line for each input's drive, and one for each input at each tap.
    times = np.append(
        np.where(phases > _FELT, plant.delays, 0.0), np.repeat(plant.tap_times, len(steady))
    )
    before = np.append(plant.curve(steady[None])[0], np.tile(steady, len(plant.tap_times)))
    lines = _DelayLines(times, before, order)
    lagged = np.isfinite(plant.lag_times)
    own = state_names(model, plant)
    ends = [len(model.coordinate_names), len(own)]

    def signals(x: Array, u: Array) -> tuple[Array, Array, Array, Array]:
        """The state, the drive, the rates of the added states, and what leaves the lines."""
        z, filtered, waiting = np.split(x, ends)
        drive = plant.curve(u[None])[0].copy()
        drive[lagged] += plant.lag_shares[lagged] * (filtered - u[lagged])
        rates, late = lines.at(waiting, np.append(drive, np.tile(u, len(plant.tap_times))))
        return z, drive, np.append((u[lagged] - filtered) / plant.lag_times[lagged], rates), late

    def update(t: float, x: Array, u: Array, params: object) -> Array:
        z, _, rates, late = signals(x, np.asarray(u, float))
        return np.append(plant.rates(z[None], late[None, : len(steady)]), rates)

    def output(t: float, x: Array, u: Array, params: object) -> Array:
        z, drive, _, late = signals(x, np.asarray(u, float))
        taps = late[len(steady) :].reshape(1, len(plant.tap_times), len(steady))
        return plant.readings(z[None], drive[None], taps, t)[0]

    return load_control().nlsys(
        update,
        output,
        states=signal_names([*own, *(f"delay{i + 1}" for i in range(lines.size))]),
        inputs=signal_names(traits.inputs),
        outputs=signal_names(traits.outputs),
    )


class _DelayLines:
    """Delays signals by ``times``, with states that count from their values ``before``."""

    def __init__(self, times: Array, before: Array, order: int) -> None:
        self._delayed = (times > 0) & (order > 0)
        self._times, self._before = times[self._delayed], before[self._delayed]
        self.size = order * len(self._times)
        if self.size:
            control = load_control()
            self._unit = control.ss(control.tf(*control.pade(1.0, order)))  # a delay of one

    def at(self, states: Array, signals: Array) -> tuple[Array, Array]:
        """The states' rates, and the delayed signals."""
        if not self.size:
            return np.empty(0), signals
        x = states.reshape(len(self._times), -1).T
        u = [signals[self._delayed] - self._before]
        late = signals.copy()
        late[self._delayed] = self._before + (self._unit.C @ x + self._unit.D @ u)[0]
        return ((self._unit.A @ x + self._unit.B @ u) / self._times).T.ravel(), late
