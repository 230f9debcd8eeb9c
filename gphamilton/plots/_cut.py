"""The energy along one coordinate."""

from statistics import NormalDist

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .._support.types import Coordinate, Fixed
from ..data import as_fraction
from ..posterior import Predictor, checked
from ..ridge import HamiltonianRidge
from . import _style as style
from ._section import Section, Truth


def energy_cut(
    model: Predictor,
    coordinate: Coordinate = 0,
    *,
    ridge: HamiltonianRidge | None = None,
    truth: Truth | None = None,
    fixed: Fixed | None = None,
    reference: ArrayLike | None = None,
    level: float = 0.95,
    limits: ArrayLike | None = None,
    resolution: int = 200,
) -> Figure:
    """The energy along one coordinate, with a band that holds it with probability ``level``.

    The band is often thinner than the line, so a second panel shows it with the mean taken away.
    The other arguments are as in ``uncertainty_map``.

    >>> figure = gh.plots.energy_cut(model, "q", truth=system)
    """
    section = Section.of(checked(model), [coordinate], fixed, limits, resolution)
    anchor = section.anchor(model, reference)
    mean, deviation = section.energy(model, anchor)
    half = NormalDist().inv_cdf((1 + as_fraction(level, "level")) / 2) * deviation
    curves = [(mean, "GP mean", style.ESTIMATE, "-")]
    if ridge is not None:
        curves.append((ridge.predict_energy(section.grid, anchor), "ridge", style.SECOND, "--"))
    if truth is not None:
        curves.append((section.true_energy(truth, anchor, mean), "truth", style.TRUTH, ":"))

    figure, (upper, lower) = style.panels(2, 1, (6.4, 2.5))
    x, name = section.axes[0], f"{100 * level:g}% band"
    for axes, offset in ((upper, 0.0), (lower, mean)):
        middle = mean - offset
        axes.fill_between(
            x, middle - half, middle + half, color=style.ESTIMATE, alpha=0.25, lw=0, label=name
        )
        for values, title, colour, line in curves:
            axes.plot(x, values - offset, line, color=colour, label=title)
        axes.set_xlim(x[0], x[-1])
    seen = style.thinned(model.states)[:, section.free[0]]
    upper.plot(
        seen,
        np.full(len(seen), 0.02),
        "|",
        color="0.3",
        alpha=0.5,
        transform=upper.get_xaxis_transform(),
        label="data",
    )
    upper.set_ylabel(style.energy_label(anchor))
    upper.tick_params(labelbottom=False)
    lower.set(
        xlabel=style.label(section.names[section.free[0]], section.units), ylabel="less the GP mean"
    )
    figure.legend(
        *upper.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    figure.suptitle(style.describe(section, anchor).replace(". ", ".\n"), fontsize="medium")
    return figure
