"""The uncertainty map."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .._support.types import Coordinate, Fixed
from ..posterior import Predictor, traits_of
from ..ridge import HamiltonianRidge
from . import _style as style
from ._section import Section, Truth, plane
from .molecule import Scan


def uncertainty_map(
    model: Predictor,
    ridge: HamiltonianRidge | None = None,
    *,
    truth: Truth | None = None,
    coordinates: Sequence[Coordinate] | Sequence[Sequence[int]] | None = None,
    fixed: Fixed | None = None,
    reference: ArrayLike | None = None,
    anchored: bool = True,
    limits: ArrayLike | None = None,
    resolution: int = 100,
) -> Figure:
    """The posterior mean of the energy and its standard deviation over two coordinates.

    :param ridge: a fitted ridge estimator, drawn beside the mean on the same colour scale.
    :param truth: a system, or a function of states; adds the error, on the scale of the standard
        deviation.
    :param coordinates: two names or positions; by default the first two. For a molecule each is
        two, three or four atoms, as in ``[(0, 1), (3, 0, 1, 2)]`` for a distance and a dihedral; by
        default those that vary most.
    :param fixed: the other coordinates, as a mapping or a whole state. By default each is zero, or
        its median where zero lies outside the data. For a molecule it is the geometry that the scan
        starts from, by default the lowest frame.
    :param reference: the state z₀ at which the energy is zero; by default one amid the data.
    :param anchored: False shows H and the paper's variance, which is mostly an unknown constant.
    :param limits: (low, high), or one such pair an axis; by default a little beyond the data.
    :param resolution: grid points along each axis.

    >>> figure = gh.plots.uncertainty_map(model, gh.HamiltonianRidge.from_gp(model))
    """
    section = (
        Scan.over(model, coordinates, fixed, limits, resolution)
        if traits_of(model).numbers
        else Section.of(model, plane(coordinates, (0, 1)), fixed, limits, resolution)
    )
    anchor = section.anchor(model, reference) if anchored else None
    mean, deviation = section.energy(model, anchor)
    energies, spreads = {"GP mean": mean}, {"GP standard deviation": deviation}
    if ridge is not None:
        energies["Ridge estimate"] = section.image(ridge.predict_energy(section.grid, anchor))
    if truth is not None:
        spreads["Error of the GP mean"] = np.abs(mean - section.true_energy(truth, anchor, mean))

    count = len(energies) + len(spreads)
    figure, axes = style.panels(count, 2 if count == 4 else count)
    unit = style.energy_label(anchor)
    shown = np.concatenate(list(map(np.ma.compressed, energies.values())))
    scale = Normalize(shown.min(), shown.max())
    levels = np.unique(
        np.quantile(np.ma.compressed(mean), np.linspace(0.04, 0.96, 13))
    )  # dense in the wells
    for panel, (title, image) in zip(axes, energies.items(), strict=False):
        style.heat_map(panel, section, image, title, unit, cmap=style.ENERGY_COLOURS, norm=scale)
        if np.ptp(image) > 0:
            panel.contour(
                *section.axes,
                image,
                levels,
                colors="white",
                linewidths=0.5,
                linestyles="-",
                alpha=0.6,
            )
    scale = style.spread_norm(*spreads.values())
    units = f"std of {unit}", f"absolute error in {unit}"
    for panel, (title, image), name in zip(
        axes[len(energies) :], spreads.items(), units, strict=False
    ):
        style.heat_map(panel, section, image, title, name, cmap=style.SPREAD_COLOURS, norm=scale)
    for panel in axes:
        style.mark_data(panel, section, model.states)
        if anchor is not None:
            panel.plot(
                *section.project(anchor),
                "*",
                c="cyan",
                mec="black",
                mew=0.5,
                ms=11,
                label="$z_0$",
                zorder=4,
            )
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    figure.suptitle(style.describe(section, anchor), fontsize="medium")
    return figure
