"""Forecasts: the path of the learned energy, and of posterior draws around it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from .._support.progress import tracked
from .._support.types import Seed
from ..data import (
    Array,
    as_array,
    as_count,
    as_fraction,
    as_positive,
    as_states,
    as_times,
    by_name,
    spread,
)
from ..errors import DataError
from ..gp import engine_of, leading
from ..gp.paths import fastest_rate
from ..linalg import covariance_root
from ..posterior import (
    Conditional,
    Posterior,
    Predictor,
    at_of,
    checked,
    member,
    mixture_of,
    single,
    traits_of,
)
from ..prior import Kind, Sites
from ._draws import draw_energies
from ._energies import Energies
from ._flow import Schedule, follow
from ._rig import roll_rig, warn_of_leaving
from ._schedule import as_schedule, resolving_step

_PHASE_A_STEP = 0.2  # radians of the fastest motion: a phase error of about 2e-6 a radian


@dataclass(frozen=True, eq=False)
class Rollout:
    """``mean`` [len(t), D] is the path of the posterior mean of H, and ``samples``
    [draws, len(t), D] those of posterior draws. A batch of B starts adds an axis before time.

    ``step`` is the longest substep taken. Angles are not wrapped. ``units`` are the model's.
    ``parameters`` [len(t), k] are those of a family along the way.

    >>> lower, upper = gh.rollout(model, [1, 0], t[:10], draws=20, seed=0).band(0.9)
    >>> lower.shape
    (10, 2)
    """

    t: Array
    mean: Array
    samples: Array
    coordinate_names: tuple[str, ...]
    step: float
    units: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    parameters: Array | None = field(default=None, kw_only=True)
    _draws: int = field(default=0, kw_only=True, repr=False)  # as they were asked for

    def band(self, level: float = 0.9) -> tuple[Array, Array]:
        """The central interval of the samples at each time, each end shaped like ``mean``."""
        level = as_fraction(level, "level")
        if len(self.samples) < min(self._draws, 2):
            lost = f"{self._draws - len(self.samples)} of the {self._draws} sampled paths"
            raise DataError(f"{lost} ran away, so there is no band; stay nearer the data")
        if len(self.samples) < 2:
            raise DataError("a band needs sampled paths; pass draws=200 or so")
        return central_band(self.samples, level)


def central_band(samples: Array, level: float) -> tuple[Array, Array]:
    """Weibull's quantiles, between which one more draw falls with probability ``level``."""
    low, high = np.quantile(samples, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    return low, high


def rollout(
    model: Predictor,
    z0: ArrayLike,
    t: ArrayLike,
    *,
    draws: int = 0,
    seed: Seed = None,
    step: float | None = None,
    z0_covariance: ArrayLike | None = None,
    process_noise: bool = False,
    parameters: Callable[[float], Any] | ArrayLike | None = None,
) -> Rollout:
    """Follows the learned system from ``z0`` at time ``t[0]``, by a symplectic method of order 4.

    It warns if the path leaves the data, and raises ``IntegrationError`` if a step fails. A
    ``MechanicalGP`` runs with its motors off, by Runge–Kutta steps under error control.

    Returns a ``Rollout``, with a ``mean`` [len(t), D] in the data's units.

    :param z0: one state [D], or a batch [B, D].
    :param t: rising or falling times; the substeps between them are chosen from the field.
    :param draws: the number of sampled paths. Each follows one whole draw of H, as
        ``sample_hamiltonians(model, draws, seed=seed, near=...)`` makes them.
    :param step: the longest substep, in place of the automatic one.
    :param z0_covariance: [D, D], if the start is uncertain; each sampled path gets its own.
    :param process_noise: adds to the sampled paths the random forces that were fitted to
        recordings or trajectories. With it a band is one for a new run of the system; without, it
        shows only how well the equation is known.
    :param parameters: for a family of systems, a function ``f(t)`` that gives their values at one
        time, in order or by name, so that H depends on time; or fixed values, as for ``at``.

    >>> gh.rollout(model, [1, 0], t[:10], draws=20, seed=0).samples.shape
    (20, 10, 2)
    """
    t = as_times(t, "t", may_fall=True)
    schedule = None
    if callable(parameters):
        schedule = as_schedule(parameters, checked(model).parameter_names)
    if parameters is not None:
        model = checked(model).at(schedule(t[:1])[0] if schedule else cast(ArrayLike, parameters))
    width = single(model).states.shape[1]
    rng = np.random.default_rng(seed)
    mixture = mixture_of(model)
    starts = as_states(by_name(z0, model.coordinate_names), "z0", width)
    draws = as_count(draws, "draws", 0)
    root = np.zeros((width, width)) if z0_covariance is None else _root(z0_covariance, width)
    step = None if step is None else as_positive(step, "step")
    along = _parameters_along(model, t, schedule)
    if traits_of(model).has_mechanics:
        mean, samples, longest = roll_rig(mixture, starts, t, draws, rng, step, root, process_noise)
    else:
        mean, step = mean_paths(model, starts, t, step, schedule)
        longest = longest_step(t, step)
        parts = [np.empty((0, *mean.shape))]
        groups = draw_energies(model, draws, rng, np.concatenate(list(_beside(mean, along))))
        for group in tracked(groups, "Rolling out", "settings"):
            origins = starts + rng.standard_normal((len(group), *starts.shape)) @ root.T
            pushes = rng if process_noise else None
            parts.append(follow(group, origins, t, step, spread(model.states), schedule, pushes))
        samples = np.concatenate(parts)
    batch = 0 if as_array(z0, "z0").ndim == 1 else slice(None)
    names = model.coordinate_names
    return Rollout(
        t,
        mean[batch],
        samples[:, batch],
        names,
        longest,
        units=model.units,
        parameters=along,
        _draws=draws,
    )


def mean_paths(
    model: Predictor, starts: Array, t: Array, step: float | None, schedule: Schedule | None = None
) -> tuple[Array, float]:
    """The paths [B, n, D] of the mean of H, and the step that suits them."""
    posterior = cast(Posterior, mixture_of(model).central())
    scale, along = spread(model.states), _parameters_along(model, t, schedule)
    if step is None:
        near = np.vstack([starts, model.states[:: 1 + len(model.states) // 300]])
        members = [None] if along is None else along[[*along.argmin(axis=0), *along.argmax(axis=0)]]
        fields = (partial(_field, member(posterior, at)) for at in members)
        step = _PHASE_A_STEP / max(*(fastest_rate(each, near, scale) for each in fields), 1e-300)
        step = step if schedule is None else resolving_step(schedule, t, step)
    mean = follow(Energies.mean_of(posterior), starts[None], t, step, scale, schedule)[0]
    data = model.states if along is None else engine_of(leading(model)).solver.inputs
    _warn_if_outside(posterior, data, _beside(mean, along), t)
    return mean, step


def _field(posterior: Conditional, Z: Array) -> Array:
    return posterior.mean(Sites(Kind.FIELD, Z))


def _parameters_along(model: Predictor, t: Array, schedule: Schedule | None) -> Array | None:
    if schedule is not None:
        return schedule(t)
    return None if (at := at_of(model)) is None else np.tile(at, (len(t), 1))


def _beside(paths: Array, along: Array | None) -> Array:
    """The paths [B, n, D] with any parameters [n, k] as further columns."""
    return paths if along is None else np.dstack([paths, np.tile(along, (len(paths), 1, 1))])


def longest_step(t: Array, step: float) -> float:
    return min(step, float(np.abs(np.diff(t)).max(initial=0.0)))


def _root(covariance: ArrayLike | None, width: int) -> Array:
    matrix = as_array(covariance, "z0_covariance")
    if matrix.shape == (width, width) and np.isfinite(matrix).all():
        root = covariance_root(matrix)
        if np.allclose(root @ root.T, matrix, rtol=0, atol=1e-3 * np.abs(matrix).max()):
            return root
    raise DataError(
        f"z0_covariance must be a {width} × {width} covariance matrix, got {covariance!r}"
    )


def _warn_if_outside(posterior: Posterior, data: Array, paths: Array, t: Array) -> None:
    """A state is outside if it is both far from the data and less certain than any of them.

    Distance alone would misjudge angles, and variance alone the gaps between noise-free data.
    """
    scale = spread(data)
    times = np.unique(np.linspace(0, len(t) - 1, 400).astype(int))
    points = paths[:: 1 + len(paths) // 50, times].transpose(1, 0, 2)
    points, times = points.reshape(-1, data.shape[1]), np.repeat(times, points.shape[1])
    tree = KDTree(data / scale)
    some = data[:: 1 + len(data) // 500]
    spacing = np.percentile(tree.query(some / scale, k=2)[0][:, -1].clip(max=10), 95)
    beyond = np.maximum(points - data.max(axis=0), data.min(axis=0) - points) / scale
    far = (tree.query(points / scale)[0] > max(1.5 * spacing, 0.3)) | (beyond.max(axis=1) > 0.3)
    if not far.any():
        return

    def uncertainty(states: Array) -> Array:
        sites = posterior.prior.sites(Kind.FIELD, states)
        variances = np.einsum("naa->na", posterior.moments(sites)[1])
        return np.sum(variances / scale[: sites.shape[1]] ** 2, axis=1)

    outside = uncertainty(points[far]) > 1.5 * uncertainty(some).max()
    if outside.any():
        warn_of_leaving(t[times[far][outside.argmax()]])
