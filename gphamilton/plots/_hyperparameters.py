"""Each hyperparameter's prior and posterior."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ..data import Array
from ..posterior import Predictor, traits_of
from ..studies import FIXED_BY, hyperparameters_of
from . import _style as style
from .molecule import by_sort

_POINTS = 400


def hyperparameters(result: Predictor) -> Figure:
    """A panel for each hyperparameter of the leading model, with its prior, its posterior and the
    fitted value: the maximum of the likelihood, or with priors of your own the posterior's mode.
    Each density is scaled to a peak of one. A molecule has hundreds, whose fitted values are shown
    by sort.

    :param result: that of ``fit`` or of ``sample_hyperparameters``, or a fitted model.

    >>> figure = gh.plots.hyperparameters(result)
    """
    if traits_of(result).numbers:
        return by_sort(result)
    found = hyperparameters_of(result)
    names = list(found.posterior)
    figure, panels = style.panels(len(names), min(len(names), 3), (3.0, 1.9))
    meaning = "mode of the posterior" if found.has_priors else "maximum of the likelihood"
    for axes, name in zip(panels, names, strict=True):
        draws = found.prior[name].to_numpy(), found.posterior[name].to_numpy()
        _panel(axes, *draws, found.fitted[name], meaning)
        axes.set_xlabel(name.replace("$", r"\$"))
        fixed_by = FIXED_BY[found.sensitivities.fixed_by[name]]
        axes.set_title(f"fixed by {fixed_by}", fontsize="small", color="0.3")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def _panel(axes: Axes, prior: Array, posterior: Array, fitted: float, meaning: str) -> None:
    """Draws one hyperparameter. The panel spans the prior's middle, but not so widely that the
    posterior would be a line."""
    is_log = min(prior.min(), posterior.min(), fitted) > 0
    wide, own, (best,) = (
        np.log10(x) if is_log else x for x in (prior, posterior, np.array([fitted]))
    )
    middle, reach = np.median(own), 12 * own.std() + 1e-9
    ends = np.clip([*np.quantile(wide, [0.02, 0.98]), best], middle - reach, middle + reach)
    low = min(ends.min(), own.min())
    high = max(ends.max(), own.max())
    grid = np.linspace(low - 0.08 * (high - low), high + 0.08 * (high - low), _POINTS)
    x = 10**grid if is_log else grid
    axes.plot(x, _density(wide, grid), color=style.SECOND, linestyle="--", label="prior")
    axes.fill_between(
        x, _density(own, grid), color=style.ESTIMATE, alpha=0.5, lw=0, label="posterior"
    )
    axes.axvline(fitted, color=style.TRUTH, linewidth=1, label=meaning)
    if not x[0] < fitted < x[-1]:
        side = "left" if fitted < x[0] else "right"
        text = f"← {fitted:.1g}" if side == "left" else f"{fitted:.1g} →"
        axes.text(0.01 if side == "left" else 0.99, 0.9, text, ha=side, transform=axes.transAxes)
    if is_log and high - low > 1:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(numticks=5))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    axes.set(xlim=(x[0], x[-1]), ylim=(0, 1.1), yticks=[])


def _density(draws: Array, grid: Array) -> Array:
    """The draws' density by Gaussian kernels, over its largest value at the grid and at the
    median."""
    width = 1.06 * draws.std() * min(len(draws), 200) ** -0.2 + 1e-300
    points = np.append(grid, np.median(draws))
    density = np.exp(-(((points[:, None] - draws) / width) ** 2) / 2).sum(axis=1)
    return density[:-1] / density.max()
