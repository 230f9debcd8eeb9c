"""Free runs along a recording that a model was not fitted to."""

from dataclasses import replace

import numpy as np

from ...data import KINDS, Recording, blocks_of, contents, widths
from ...errors import DataError
from .likelihood import FreeRuns, MechanicalPosterior
from .samples import Inputs, gathered, unwrap_counters
from .sensors import Direct


def free_runs_on(posterior: MechanicalPosterior, recording: Recording, warmup: int) -> FreeRuns:
    """Free runs on a recording, from its first ``warmup`` samples. It must be in the model's units
    already."""
    equation, data, fitted = posterior.equation, posterior.data, posterior.data.samples
    orders = np.unique(fitted.orders).tolist()
    k = len(fitted.primary)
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
    for direct, _ in equation.of_kind(Direct):  # it would need inputs that were not recorded
        samples.values[: min(direct.lags.max() * direct.late.any(), warmup // 2)] = np.nan
    inputs = Inputs.of([recording], data.frame)
    is_warm = np.arange(len(recording)) < warmup
    return FreeRuns(posterior, data.frame.of_samples(samples), inputs, is_warm)
