"""Running a mechanical model on a recording's times and inputs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from .._support.types import Seed
from ..data import Recording, as_count, in_model_units
from ..errors import DataError
from ..posterior import Predictor, mixture_of, traits_of
from ._rig import rig_sensors, simulate_rig
from ._rollout import Rollout


@dataclass(frozen=True, eq=False)
class Simulation(Rollout):
    """A ``Rollout`` of the states, and in ``readings`` one of what the sensors will read.

    That has the c columns that the model was fitted to: positions, then velocities, then
    accelerations. Its samples hold the sensors' noise, so its ``band`` is one for new readings.
    ``sensors`` says where each is in a ``Recording``, such as ``("accelerations", 0)``.
    ``convert`` gives a recording the model's units and order of columns, for comparison with these.

    >>> gh.simulate(rig, log, warmup=20).readings.mean.shape
    (300, 1)
    """

    readings: Rollout
    sensors: tuple[tuple[str, int], ...]
    convert: Callable[[Recording], Recording] = field(repr=False)


def simulate(
    model: Predictor,
    recording: Recording,
    *,
    warmup: int,
    draws: int = 0,
    seed: Seed = None,
    measured: bool = False,
) -> Simulation:
    """Estimates the state from the first ``warmup`` samples, and then runs freely.

    The recording's columns are matched to the model's by name, and converted to its units.
    Later readings are never read, and may be NaN. The result has a row (q, v) for every sample,
    the warm-up included, and its angles are not wrapped. Its ``readings`` are what each sensor will
    read. Where the fit found that a sensor's zero drifts or differs between recordings, positions
    count from this recording's own; where it found a bent scale, they lie on that scale. It warns
    if the path leaves the data; should it then run away, the rest is NaN.

    Returns a ``Simulation``, in the model's units.

    :param model: a ``MechanicalGP``, or an average over such models.
    :param draws: the number of sampled paths. Each has its own V, M, friction, gains and delays,
        a start that suits them, and the fitted process noise.
    :param measured: adds the sensors' noise to those paths, for comparison with new samples. The
        ``readings`` always have it.

    >>> gh.simulate(rig, log, warmup=20, draws=5, seed=0).samples.shape
    (5, 300, 2)
    """
    if not (traits := traits_of(model)).has_mechanics:
        raise DataError(f"simulate needs a MechanicalGP, got {type(model).__name__}; use rollout")
    if not isinstance(recording, Recording):
        raise DataError(f"recording must be one Recording, got {type(recording).__name__}")
    mixture = mixture_of(model)
    rng = np.random.default_rng(seed)
    angles, sensors = rig_sensors(mixture)
    convert = partial(in_model_units, angles=angles, like=traits.recordings[0][:1])
    recording = convert(recording)
    warmup = as_count(warmup, "warmup")
    states, readings, step = simulate_rig(
        mixture, recording, warmup, as_count(draws, "draws", 0), rng, measured
    )
    t, units = recording.t, model.units
    sensed = Rollout(t, readings[0], readings[1:], traits.outputs, step, units=units, _draws=draws)
    rolled = t, states[0], states[1:], model.coordinate_names, step
    return Simulation(*rolled, sensed, sensors, convert, units=units, _draws=draws)
