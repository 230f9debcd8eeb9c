"""Running a mechanical model on a recording's times and inputs."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import cast

import numpy as np

from .._conversion import in_model_units
from .._progress import tracked
from .._types import Seed
from ..data import as_count
from ..errors import DataError, GPHamiltonWarning
from ..gp import engine_of, leading
from ..gp.mechanical import FreeRuns, Inputs, MechanicalPosterior, gathered, unwrap_counters
from ..posterior import Predictor, mixture_of
from ..recordings import KINDS, Recording, blocks_of, contents, widths
from ._rig import check_paths, finished
from ._rollout import Rollout


@dataclass(frozen=True, eq=False)
class Simulation(Rollout):
    """A ``Rollout`` of the states, and in ``readings`` one of what the sensors will read.

    That has the c columns that the model was fitted to: positions, then velocities, then
    accelerations. Its samples hold the sensors' noise, so its ``band`` is one for new readings.
    ``sensors`` says where each is in a ``Recording``, such as ``("accelerations", 0)``.
    ``convert`` gives a recording the model's units and order of columns, for comparison with these.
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

    :param model: a ``MechanicalGP``, or an average over such models.
    :param draws: the number of sampled paths. Each has its own V, M, friction, gains and delays,
        a start that suits them, and the fitted process noise.
    :param measured: adds the sensors' noise to those paths, for comparison with new samples. The
        ``readings`` always have it.
    """
    mixture, rng = mixture_of(model), np.random.default_rng(seed)
    if not isinstance(central := mixture.central(), MechanicalPosterior):
        raise DataError(f"simulate needs a MechanicalGP, got {type(model).__name__}; use rollout")
    if not isinstance(recording, Recording):
        raise DataError(f"recording must be one Recording, got {type(recording).__name__}")
    data = central.data
    convert = partial(in_model_units, angles=data.angles, like=leading(model).data[0][:1])
    recording = convert(recording)
    warmup, samples = as_count(warmup, "warmup"), []
    runs = _runs(central, recording, warmup)
    for row in runs.warm_up.glitches:
        message = f"row {row} of the warm-up is a glitch, and is left out"
        warnings.warn(message, GPHamiltonWarning, stacklevel=2)
    check_paths(central, runs.mean.states[None], recording.t)
    for component, share in mixture.allot(as_count(draws, "draws", 0), rng):
        posterior = cast(MechanicalPosterior, component)
        own = runs if posterior is central else _runs(posterior, recording, warmup)
        for _ in tracked(range(share), "Simulating", "draws"):
            paths = own.draw(posterior.draw(rng), rng)
            samples.append(
                np.hstack([paths.measured if measured else paths.shifted, paths.readings])
            )
    mean = np.hstack([runs.mean.shifted, runs.mean.readings])
    states, readings = np.split(np.vstack([[mean], finished(samples, mean.shape)]), [2 * data.d], 2)
    states, readings = data.frame.outward(states), data.frame.readings_outward(readings)
    step, names = runs.mean.longest_step * data.frame.time, _reading_names(model)
    readings, names = readings[:, :, data.sensors], tuple(names[i] for i in data.sensors)
    sensed = Rollout(recording.t, readings[0], readings[1:], names, step, units=model.units)
    sensors = tuple(
        (KINDS[data.samples.orders[i]], i % len(recording.names)) for i in data.sensors.tolist()
    )
    rolled = recording.t, states[0], states[1:], model.coordinate_names, step
    return Simulation(*rolled, sensed, sensors, convert, units=model.units)


def _reading_names(model: Predictor) -> tuple[str, ...]:
    return engine_of(leading(model)).solver.reading_names or ()


def _runs(posterior: MechanicalPosterior, recording: Recording, warmup: int) -> FreeRuns:
    equation, data, fitted = posterior.equation, posterior.data, posterior.data.samples
    orders, k = np.unique(fitted.orders).tolist(), len(fitted.primary)
    if widths(recording) != (k, equation.inputs) or not set(orders) & set(blocks_of(recording)):
        count, kind, driven = contents(recording)
        wanted = k if kind == KINDS[orders[0]] else f"{k} {KINDS[orders[0]]}"
        raise DataError(
            f"the recording has {count} {kind} and {driven} inputs, but the model has {wanted} and "
            f"{equation.inputs}"
        )
    if warmup > len(recording):
        raise DataError(f"warmup is {warmup}, but the recording has {len(recording)} samples")
    warm = unwrap_counters(gathered([recording[:warmup]], data.angles, orders), data.periods).values
    counts = np.isfinite(warm).sum(axis=0) * np.isin(np.arange(len(fitted.orders)), data.sensors)
    if equation.geometry.is_modal:
        if counts.sum() < 2 * data.d or warmup < 2:
            raise DataError("the warm-up needs two readings for each mode; raise warmup")
    elif (
        np.any(counts[:k] + counts[k : 2 * k].clip(max=1) < 2) or not counts[:k].all() or warmup < 2
    ):
        raise DataError("the warm-up needs two readings of each position; raise warmup")
    samples = replace(gathered([recording], orders=orders), primary=fitted.primary)
    samples.values[:warmup], samples.values[warmup:] = warm, np.nan
    inputs, is_warm = Inputs.of([recording], data.frame), np.arange(len(recording)) < warmup
    return FreeRuns(posterior, data.frame.of_samples(samples), inputs, is_warm)
