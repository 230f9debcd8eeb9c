"""The likelihood surface."""

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy.stats import chi2

from ..data import Array
from ..errors import DataError
from . import _style as style

_DEPTH = 25.0  # nats below the optimum at which the picture ends


def likelihood_surface(surface: xr.DataArray) -> Figure:
    """Draws the result of ``gphamilton.likelihood_surface``, with the optimum marked.

    For a profile, the marked level encloses an approximate 95% confidence region. A slice holds
    the other parameters fixed, and understates the uncertainty.

    >>> surface = gh.likelihood_surface(model, "noise_variance", points=5)
    >>> figure = gh.plots.likelihood_surface(surface)
    """
    if "fitted_log_likelihood" not in getattr(surface, "attrs", {}):
        raise DataError(
            f"pass the result of gphamilton.likelihood_surface, got {type(surface).__name__}"
        )
    surface = surface.sortby(list(surface.dims))
    grid = [surface[name].to_numpy() for name in surface.dims]
    own = surface.attrs["fitted_log_likelihood"]
    values = surface.to_numpy()
    top = np.nanmax(np.append(values, own))
    drop, level = values - top, -chi2.ppf(0.95, len(grid)) / 2
    quantity = f"log likelihood {'−' if top >= 0 else '+'} {abs(top):.1f}"
    region = "95% region" if surface.attrs["kind"] == "profile" else f"{-level:.1f} below the top"

    figure, (axes,) = style.panels(1, 1, (5.8, 4.0))
    if len(grid) == 1:
        axes.plot(grid[0], drop, ".-", color=style.ESTIMATE)
        axes.axhline(level, color="0.4", linestyle="--", label=region)
        axes.set_ylabel(quantity)
    else:
        depth = min(max(-np.nanmin(drop), 1e-3), max(_DEPTH, -2 * np.nanmax(drop)))
        filled = axes.contourf(
            *grid, drop.T, np.linspace(-depth, 0, 26), cmap=style.ENERGY_COLOURS, extend="min"
        )
        figure.colorbar(filled, label=quantity, ticks=ticker.MaxNLocator(6))
        if np.nanmin(drop) < level < np.nanmax(drop):
            axes.contour(*grid, drop.T, [level], colors="black", linestyles="--", linewidths=1)
            axes.plot([], [], "k--", linewidth=1, label=region)
        _axis(axes, "y", str(surface.dims[1]), grid[1])
    _axis(axes, "x", str(surface.dims[0]), grid[0])

    def mark(point: ArrayLike, value: float, name: str, marker: str) -> None:
        x, y = [*np.ravel(point), value - top][:2]
        axes.plot(
            x, y, marker, color=style.SECOND, mec="white", ms=13 if marker == "*" else 8, label=name
        )

    if own >= top - 0.05:
        mark(surface.attrs["fitted"], own, "optimum", "*")
    else:
        peak = np.unravel_index(np.nanargmax(values), values.shape)
        mark([axis[i] for axis, i in zip(grid, peak, strict=True)], top, "optimum on the grid", "*")
        mark(surface.attrs["fitted"], own, "the model", "o")
    axes.set_title(f"Likelihood {surface.attrs['kind']}")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _axis(axes: Axes, which: str, name: str, values: Array) -> None:
    axes.set(**{f"{which}label": style.label(name)})
    if values[0] > 0 and values[-1] > 4 * values[0]:
        axes.set(**{f"{which}scale": "log"})
        axis = getattr(axes, f"{which}axis")
        if values[-1] < 100 * values[0]:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
