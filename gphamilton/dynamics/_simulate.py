"""Running a mechanical model on a recording's times and inputs."""

import warnings
from typing import cast

import numpy as np

from .._types import Seed
from ..data import as_count
from ..errors import DataError, GPHamiltonWarning
from ..gp import in_radians
from ..gp.mechanical import FreeRuns, Inputs, MechanicalPosterior, gathered, unwrap_counters
from ..posterior import Predictor, mixture_of
from ..recordings import Recording, widths
from ._rig import check_paths, finished
from ._rollout import Rollout


def simulate(
    model: Predictor,
    recording: Recording,
    *,
    warmup: int,
    draws: int = 0,
    seed: Seed = None,
    measured: bool = False,
) -> Rollout:
    """Estimates the state from the first ``warmup`` samples, and then runs freely.

    Later positions are never read, and may be NaN. The result has a row (q, v) for every sample,
    the warm-up included, and its angles are not wrapped. Where the fit found that a sensor's zero
    drifts or differs between recordings, positions count from this recording's own. It warns if
    the path leaves the data; should it then run away, the rest is NaN.

    :param model: a ``MechanicalGP``, or an average over such models.
    :param draws: the number of sampled paths. Each has its own V, M, friction, gains and delays,
        a start that suits them, and the fitted process noise.
    :param measured: adds the sensors' noise to those paths, for comparison with new samples.
    """
    mixture, rng = mixture_of(model), np.random.default_rng(seed)
    if not isinstance(central := mixture.central(), MechanicalPosterior):
        raise DataError(f"simulate needs a MechanicalGP, got {type(model).__name__}; use rollout")
    if not isinstance(recording, Recording):
        raise DataError(f"recording must be one Recording, got {type(recording).__name__}")
    recording = in_radians(recording, np.flatnonzero(central.equation.geometry.is_angle).tolist())
    warmup, samples = as_count(warmup, "warmup"), []
    runs = _runs(central, recording, warmup)
    for row in runs.warm_up.glitches:
        message = f"row {row} of the warm-up is a glitch, and is left out"
        warnings.warn(message, GPHamiltonWarning, stacklevel=2)
    check_paths(central, runs.mean.states[None], recording.t)
    for component, share in mixture.allot(as_count(draws, "draws", 0), rng):
        posterior = cast(MechanicalPosterior, component)
        own = runs if posterior is central else _runs(posterior, recording, warmup)
        for _ in range(share):
            paths = own.draw(posterior.draw(rng), rng)
            samples.append(paths.readings if measured else paths.states + paths.zeros)
    frame, mean = central.frame, runs.mean.states + runs.mean.zeros
    drawn, step = frame.outward(finished(samples, mean.shape)), runs.mean.longest_step * frame.time
    return Rollout(recording.t, frame.outward(mean), drawn, model.coordinate_names, step)


def _runs(posterior: MechanicalPosterior, recording: Recording, warmup: int) -> FreeRuns:
    equation, data, d = posterior.equation, posterior.data, posterior.equation.d
    if widths(recording) != (d, equation.inputs):
        raise DataError(
            "the recording has {} positions and {} inputs, but the model has {} and {}".format(
                *widths(recording), d, equation.inputs
            )
        )
    if warmup > len(recording):
        raise DataError(f"warmup is {warmup}, but the recording has {len(recording)} samples")
    angles = np.flatnonzero(equation.geometry.is_angle).tolist()
    warm = unwrap_counters(gathered([recording[:warmup]], angles), data.periods).values
    readings = np.isfinite(warm).sum(axis=0) * np.isin(np.arange(2 * d), data.sensors)
    if np.any(readings[:d] + readings[d:].clip(max=1) < 2) or not readings[:d].all() or warmup < 2:
        raise DataError("the warm-up needs two readings of each position; raise warmup")
    samples = gathered([recording])
    samples.values[:warmup], samples.values[warmup:] = warm, np.nan
    inputs, is_warm = Inputs.of([recording], data.frame), np.arange(len(recording)) < warmup
    return FreeRuns(posterior, data.frame.of_samples(samples), inputs, is_warm)
