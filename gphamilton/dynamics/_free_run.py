"""Free runs of a trajectory model on its own data, beside those of a linear model."""

import numpy as np

from ..data import Array
from ..errors import IntegrationError, catching
from ..gp import engine_of
from ..gp.paths import WORST_MISS, FreeRun, LinearFits, chains, interpolated, run_error, tracks_of
from ..gp.trajectory import TrajectoryGP
from ._rollout import rollout

_LONGEST, _MOST_RUNS, _DRAWS = 100, 12, 40  # samples in a run
_Z_90 = 1.6449


def trajectory_free_run(model: TrajectoryGP) -> FreeRun | None:
    """Free runs on a model's trajectories. Each starts from the smoothed state at the end of the
    linear model's warm-up. None if no trajectory is long enough."""
    engine = engine_of(model)
    links, prior = engine.solver.links, engine.prior()
    if links is None:
        return None
    whole = [np.append(links.first[c], links.first[c[-1]] + 1) for c in chains(links.first)]
    length = min(int(np.median([len(rows) for rows in whole])), _LONGEST)
    warmup = max(2, length // 8)
    step = float(np.median(links.durations))
    runs = [
        rows[i : i + length] for rows in whole for i in range(0, len(rows) - length + 1, length)
    ]
    runs = runs[:: 1 + len(runs) // (_MOST_RUNS + 1)]
    if length < 6:
        return None
    times = np.concatenate([t for t, _ in model.data])
    grid = step * np.arange(length)
    states = np.vstack([mean for _, mean, _ in model.smoothed()])
    evenly = [
        interpolated(grid, times[rows] - times[rows[0]], links.samples[rows]) for rows in runs
    ]
    centre, scale = links.samples.mean(axis=0), links.samples.std(axis=0).clip(1e-300)
    evenly = [(y - centre) / scale for y in evenly]
    fits = LinearFits([(y, y[:, :0]) for y in evenly], states.shape[1])
    linear = fits.model(fits.count)
    leads = [times[rows[warmup - 1 :]] - times[rows[warmup - 1]] for rows in runs]
    ahead = np.linspace(0, max(lead[-1] for lead in leads), 2 * length)
    try:
        with catching():  # the error tells of a stray run
            paths = rollout(
                model, states[[rows[warmup - 1] for rows in runs]], ahead, draws=_DRAWS, seed=0
            )
        means, deviations = paths.mean, paths.samples.std(axis=0)
    except IntegrationError:
        means, deviations = np.full((2, len(runs), len(ahead), states.shape[1]), np.nan)
    curves = []
    for rows, y, lead, mean, deviation in zip(runs, evenly, leads, means, deviations, strict=True):
        middle = interpolated(lead[1:], ahead, mean)
        noise = lead[1:, None] * prior.process_noise
        half = _Z_90 * np.sqrt(interpolated(lead[1:], ahead, deviation) ** 2 + prior.noise + noise)
        elapsed = times[rows[warmup:]] - times[rows[0]]
        theirs = interpolated(elapsed, grid, linear.run(y, y[:, :0], warmup)) * scale + centre
        curves.append([middle, middle - half, middle + half, theirs])
    scored = [rows[warmup:] for rows in runs]
    rows = np.concatenate(scored)
    joined = np.concatenate(curves, axis=1)
    truth, (ours, lower, upper, theirs) = links.samples[rows], joined
    centred = np.vstack([links.samples[own] - links.samples[own].mean(axis=0) for own in scored])
    spread = centred.std(axis=0).clip(1e-300)
    source = np.repeat(np.arange(len(model.data)), [len(t) for t, _ in model.data])
    return FreeRun(
        _error(ours - truth, spread),
        _error(theirs - truth, spread),
        float(np.mean((lower <= truth) & (truth <= upper))),
        float(np.median([lead[-1] for lead in leads])),
        False,
        model.coordinate_names,
        tuple(tracks_of(source, times, links.samples, rows, joined)),
    )


def _error(misses: Array, spread: Array) -> float:
    return run_error(np.fmin(np.abs(misses), WORST_MISS * spread), spread)
