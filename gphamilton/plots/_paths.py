"""Forecast paths over time: the fan plot and the energy plot."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..data import Array, TrajectoriesLike, as_fraction, as_trajectories
from ..dynamics import Rollout, central_band
from ..errors import DataError
from ..posterior import Predictor, mixture_of
from ..prior import Kind, Sites
from . import _style as style
from ._section import Truth, known_energy


def fan(
    result: Rollout,
    *,
    data: TrajectoriesLike | None = None,
    truth: TrajectoriesLike | None = None,
    levels: ArrayLike = (0.5, 0.9),
    start: int = 0,
) -> Figure:
    """Each coordinate over time, with bands that hold ``levels`` of the sampled paths.

    :param data: measurements ``(t, states)`` to draw as points.
    :param truth: a true path ``(t, states)`` to draw as a line.
    :param start: which of a batch of starts to show.

    >>> figure = gh.plots.fan(gh.rollout(model, [1, 0], t[:30], draws=10, seed=0))
    """
    mean, samples = _one_start(result, start)
    names = result.coordinate_names
    figure, panels = style.panels(len(names), 1, (8.0, 1.9 if len(names) < 4 else 1.5))
    for i, axes in enumerate(panels):
        path_bands(axes, result.t, samples[:, :, i], levels)
        axes.plot(
            result.t, mean[:, i], color=style.ESTIMATE, linewidth=1.2, label="mean energy's path"
        )
        for paths, name, line in ((truth, "truth", "--"), (data, "measured", ".")):
            for j, (t, states) in enumerate(
                [] if paths is None else as_trajectories(paths, len(names))
            ):
                axes.plot(
                    t,
                    states[:, i],
                    line,
                    color=style.TRUTH,
                    linewidth=1,
                    markersize=2.5,
                    label=None if j else name,
                )
        axes.set_ylabel(style.label(names[i], result.units))
        axes.tick_params(labelbottom=axes is panels[-1])
        axes.margins(x=0.01)
    panels[-1].set_xlabel(style.label("t", result.units))
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    return figure


def energy_along(
    model: Predictor,
    result: Rollout,
    *,
    truth: Truth | None = None,
    levels: ArrayLike = (0.5, 0.9),
    start: int = 0,
) -> Figure:
    """The change of the learned energy along the paths: flat unless the system is dissipative.

    Where parameters change along the way, both states are taken at the values of the later time.

    :param truth: a system; adds its true energy along the same mean path.

    >>> run = gh.rollout(model, [1, 0], t[:30], draws=10, seed=0)
    >>> figure = gh.plots.energy_along(model, run)
    """
    mean, samples = _one_start(result, start)
    posterior = mixture_of(model).central()

    def energy(states: Array, anchor: Array) -> Array:
        sites = Sites(Kind.VALUE, states.reshape(-1, states.shape[-1]))
        return posterior.mean(sites, anchor).reshape(states.shape[:-1])

    def change(paths: Array) -> Array:
        if result.parameters is None:
            return energy(paths, mean[:1])
        beside = np.broadcast_to(result.parameters, (*paths.shape[:-1], result.parameters.shape[1]))
        first = np.column_stack([np.tile(mean[0], (len(mean), 1)), result.parameters])
        return energy(np.concatenate([paths, beside], axis=-1), first[:1]) - energy(
            first, first[:1]
        )

    figure, (axes,) = style.panels(1, 1, (7.0, 3.0))
    if len(samples):
        path_bands(axes, result.t, change(samples), levels)
    axes.plot(result.t, change(mean), color=style.ESTIMATE, label="learned energy")
    if truth is not None:
        true = known_energy(truth)(mean)
        axes.plot(
            result.t,
            true - true[0],
            "--",
            color=style.TRUTH,
            linewidth=1,
            label="true energy, same path",
        )
    axes.set(xlabel=style.label("t", result.units), ylabel="$H(z(t)) - H(z(t_0))$")
    axes.margins(x=0.01)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _one_start(result: Rollout, start: int) -> tuple[Array, Array]:
    if not isinstance(result, Rollout):
        raise DataError(f"pass the result of rollout or forecast, got {type(result).__name__}")
    batch = result.mean.ndim == 3
    mean, samples = (
        (result.mean, result.samples) if batch else (result.mean[None], result.samples[:, None])
    )
    if start not in range(len(mean)):
        raise DataError(f"start must be from 0 to {len(mean) - 1}, got {start!r}")
    return mean[start], samples[:, start]


def path_bands(axes: Axes, t: Array, samples: Array, levels: ArrayLike) -> None:
    ordered = sorted(
        (as_fraction(level, "a level") for level in np.atleast_1d(levels)), reverse=True
    )
    for i, level in enumerate(ordered if len(samples) > 1 else []):
        axes.fill_between(
            t,
            *central_band(samples, level),
            color=style.ESTIMATE,
            alpha=min(0.2 + 0.15 * i, 1),
            linewidth=0,
            label=f"{100 * level:g}% of paths",
        )
