"""Continuing a model's own recordings."""

from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .._support.progress import tracked
from .._support.types import Seed
from ..data import as_count, as_times, spread
from ..errors import DataError
from ..gp import leading
from ..gp.trajectory import PathPosterior, TrajectoryGP
from ..linalg import covariance_root
from ..posterior import Predictor, mixture_of
from ._draws import draw_energies
from ._flow import flow, random_kicks
from ._rollout import Rollout, longest_step, mean_paths


def forecast(
    model: Predictor,
    t: ArrayLike,
    *,
    trajectory: int = -1,
    draws: int = 200,
    seed: Seed = None,
    measured: bool = False,
) -> Rollout:
    """Continues one of the recordings of a ``TrajectoryGP``, or of an average over such models, to
    the later times ``t``.

    Each sampled path follows its own draw of H, from a last true state that is drawn along with it,
    and receives the fitted process noise. With ``measured`` it also gets the measurement noise, for
    comparison with new samples.

    Returns a ``Rollout``, with a ``mean`` [len(t), D] in the data's units.

    >>> gh.forecast(paths, [7.0, 7.5, 8.0], trajectory=0, draws=10, seed=0).samples.shape
    (10, 3, 2)
    """
    if not isinstance(leader := leading(model), TrajectoryGP):
        raise DataError(
            f"forecast needs a TrajectoryGP, got {type(leader).__name__}; use rollout or simulate"
        )
    data, rng = leader.data, np.random.default_rng(seed)
    if trajectory not in range(-len(data), len(data)):
        raise DataError(f"trajectory must be from 0 to {len(data) - 1}, got {trajectory!r}")
    t, seen = as_times(t, "t"), data[trajectory][0]
    if t[0] < seen[-1]:
        raise DataError(f"t must not begin before the recording ends at {seen[-1]:g}, got {t[0]:g}")
    # The process noise is added at each time of the grid, so that is as fine as the recording's.
    grid = np.union1d(np.arange(seen[-1], t[-1], np.median(np.diff(seen))), np.append(t, seen[-1]))
    central = cast(PathPosterior, mixture_of(model).central())
    end = int(np.searchsorted(central.ends, np.cumsum([len(t) for t, _ in data])[trajectory] - 1))
    (mean,), step = mean_paths(model, central.means[end][None], grid, None)
    samples = [np.empty((0, *mean.shape))]
    groups = draw_energies(model, as_count(draws, "draws", 0), rng, mean)
    for group in tracked(groups, "Forecasting", "settings"):
        own = cast(PathPosterior, group.posterior)
        shape = (len(group), 1, mean.shape[1])
        starts = (own.means[end] + group.latent @ own.spread[end].T)[:, None]
        starts += rng.standard_normal(shape) @ covariance_root(own.rest[end]).T
        pushes = random_kicks(own.prior, grid, shape, rng)
        paths = flow(group, starts, grid, step, spread(model.states), pushes)[:, 0]
        errors = np.sqrt(own.state_noise) * rng.standard_normal(paths.shape)
        samples.append(paths + errors if measured else paths)
    rows = np.searchsorted(grid, t)
    names = model.coordinate_names
    paths = np.concatenate(samples)[:, rows]
    step = longest_step(grid, step)
    return Rollout(t, mean[rows], paths, names, step, units=model.units)
