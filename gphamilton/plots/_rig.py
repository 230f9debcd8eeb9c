"""A mechanical model's functions, and its simulation over a recording."""

import itertools
from statistics import NormalDist

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .._support.limits import check_grid
from ..data import Array, Recording, as_count, as_fraction, input_names
from ..dynamics import Rollout, Simulation
from ..errors import DataError
from ..gp import leading
from ..posterior import Moments, Predictor, mechanics_of, traits_of
from . import _style as style
from ._paths import path_bands


def rig(model: Predictor, *, level: float = 0.95, resolution: int = 150) -> Figure:
    """The potential, the mass matrix and the friction, with bands that hold each with ``level``.

    Each column varies one position, or its velocity, over the data's range. The other positions are
    held at ``reference_state``, and the other velocities at zero. If the fit found that a command
    saturates or bends, a last panel shows that curve.

    >>> figure = gh.plots.rig(rig)
    """
    parts = mechanics_of(model, "plots.rig")
    states, names = model.states, model.coordinate_names
    d = len(names) // 2
    width = NormalDist().inv_cdf((1 + as_fraction(level, "level")) / 2)
    check_grid(d * as_count(resolution, "resolution", 2))
    commands = _bent_commands(model, resolution)
    figure, panels = style.panels(
        3 * d + len(commands), 3 + len(commands) if d == 1 else d, (3.9, 2.7)
    )
    rest = np.append(model.reference_state[:d], np.zeros(d))

    def along(i: int) -> Array:
        points = np.tile(rest, (resolution, 1))
        points[:, i] = np.linspace(states[:, i].min(), states[:, i].max(), resolution)
        return points

    def draw(axes: Axes, i: int, moments: Moments, entries: dict[str, tuple[int, ...]]) -> None:
        x = along(i)[:, i]
        mean, variance = map(np.asarray, moments)
        for colour, (name, entry) in zip(itertools.cycle(style.COLOURS), entries.items()):
            middle = mean[(..., *entry)]
            half = width * np.sqrt(variance[(..., *entry)])
            axes.fill_between(x, middle - half, middle + half, color=colour, alpha=0.25, lw=0)
            axes.plot(x, middle, color=colour, label=name)
        axes.set(xlabel=style.label(names[i], model.units), xlim=(x[0], x[-1]))
        axes.locator_params("x", nbins=5)
        if len(entries) > 1:
            axes.legend(frameon=False, fontsize="small", ncols=1 + len(entries) // 4)

    pairs = itertools.combinations_with_replacement(range(d), 2)
    masses = {f"$M_{{{i + 1},{j + 1}}}$": (i, j) for i, j in pairs}
    forces = {f"$F_{{{i + 1}}}$": (i,) for i in range(d)}
    for i in range(d):
        q = along(i)[:, :d]
        own = {k: entry for k, entry in masses.items() if d < 3 or i in entry}
        draw(panels[i], i, parts.predict_potential(q), {"V": (0,)})
        draw(panels[d + i], i, parts.predict_mass(q), dict(own))
        draw(panels[2 * d + i], d + i, parts.predict_friction(along(d + i)), dict(forces))
    for axes, name in zip(
        panels, np.repeat(["potential $V$", "mass $M$", "friction $F$"], d), strict=False
    ):
        axes.set_ylabel(name)
    for axes, (j, u) in zip(panels[3 * d :], commands.items(), strict=False):
        mean, variance = map(np.asarray, parts.predict_command(u, j))
        half = width * np.sqrt(variance)
        axes.plot(u, u, color="0.6", linestyle=":", linewidth=1)
        axes.fill_between(u, mean - half, mean + half, color=style.COLOURS[0], alpha=0.25, lw=0)
        axes.plot(u, mean, color=style.COLOURS[0])
        command = style.label(input_names(len(traits_of(model).inputs))[j], model.units)
        axes.set(xlabel=f"command {command}", ylabel="what acts, $g(u)$", xlim=(u[0], u[-1]))
    held = ", ".join(
        f"{style.label(name)} = {value:.3g}" for name, value in zip(names, rest[:d], strict=False)
    )
    figure.suptitle(f"Means and {100 * level:g}% bands; $V$ is zero at {held}", fontsize="medium")
    return figure


def _bent_commands(model: Predictor, resolution: int) -> dict[int, Array]:
    """The range of each input whose force is not in proportion to it."""
    best, found = leading(model), {}
    inputs = [recording.inputs for recording in best.data if recording.inputs is not None]
    for j, values in enumerate(np.vstack(inputs).T if inputs else ()):
        u = np.linspace(np.nanmin(values), np.nanmax(values), resolution)
        if np.any(best.predict_command(u, j)[1]):
            found[j] = u
    return found


def simulation(
    result: Rollout, recording: Recording, *, warmup: int = 0, levels: ArrayLike = (0.5, 0.9)
) -> Figure:
    """The result of ``simulate`` over the recording's readings, and under each the difference.

    :param warmup: shades that many samples, from which the state was estimated.

    >>> figure = gh.plots.simulation(gh.simulate(rig, log, warmup=20), log, warmup=20)
    """
    if not isinstance(result, Rollout) or not isinstance(recording, Recording):
        raise DataError("pass the result of simulate, and the Recording that it ran on")
    k, t = len(recording.names), result.t
    if isinstance(result, Simulation):
        recording = result.convert(recording)
        sensors = result.sensors
        result = result.readings
    else:
        sensors = tuple(("positions", i) for i in range(k))
    if len(t) != len(recording) or max(i for _, i in sensors) + 1 != k:
        raise DataError(
            f"the simulation has shape {result.mean.shape}, so it is not of this recording"
        )
    figure, panels = style.panels(2 * len(sensors), 1, (9.0, 1.8 if len(sensors) < 3 else 1.3))
    for i, (kind, place) in enumerate(sensors):
        name = result.coordinate_names[i]
        mean = result.mean[:, i]
        block = getattr(recording, kind)
        measured = np.nan * mean if block is None else block[:, place]
        largest_step = np.nanmax(np.abs(np.diff(measured)), initial=0)
        if kind == "positions" and largest_step > 5 > 5 * np.abs(np.diff(mean)).max():
            measured = measured + 2 * np.pi * np.round((mean - measured) / (2 * np.pi))  # it wraps
        for axes, offset, text in [
            (panels[2 * i], 0 * mean, style.label(name, result.units)),
            (panels[2 * i + 1], mean, "less the mean"),
        ]:
            path_bands(axes, t, result.samples[:, :, i] - offset, levels)
            size = 2.5 if len(t) < 2000 else 0.8
            axes.plot(
                t, measured - offset, ".", color=style.TRUTH, markersize=size, label="measured"
            )
            axes.plot(t, mean - offset, color=style.ESTIMATE, linewidth=0.9, label="simulated")
            if warmup:
                axes.axvspan(
                    t[0],
                    t[: as_count(warmup, "warmup")][-1],
                    color="0.88",
                    zorder=0,
                    label="warm-up",
                )
            axes.set(ylabel=text, xlim=(t[0], t[-1]))
            axes.tick_params(labelbottom=axes is panels[-1])
    panels[-1].set_xlabel(style.label("t", result.units))
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    return figure
