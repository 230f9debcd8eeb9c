"""The phase portrait."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .._support.types import Coordinate, Fixed
from ..posterior import Predictor, checked
from . import _style as style
from ._section import Section, plane


def phase_portrait(
    model: Predictor,
    *,
    coordinates: Sequence[Coordinate] | None = None,
    fixed: Fixed | None = None,
    limits: ArrayLike | None = None,
    resolution: int = 100,
) -> Figure:
    """Streamlines of the learned field over its standard deviation.

    The default plane is the first position and its momentum. With more than two coordinates the
    lines follow the field's components within the plane, and are not orbits. The arguments are as
    in ``uncertainty_map``.

    >>> figure = gh.plots.phase_portrait(model, resolution=30)
    """
    default = 0, max(1, len(checked(model).coordinate_names) // 2)
    section = Section.of(model, plane(coordinates, default), fixed, limits, resolution)
    mean, variance = (np.asarray(m)[:, section.free] for m in model.predict_field(section.grid))
    deviation = section.image(np.sqrt(variance.sum(axis=1)))

    figure, (axes,) = style.panels(1, 1, (5.6, 4.4))
    (x, y), (u, v) = section.axes, map(section.image, mean.T)
    axes.streamplot(x, y, u, v, color="#7fdbff", linewidth=0.8, arrowsize=0.9, zorder=2)
    norm = style.spread_norm(deviation)
    style.heat_map(
        axes,
        section,
        deviation,
        "Phase portrait",
        "std of the field",
        cmap=style.SPREAD_COLOURS,
        norm=norm,
    )
    style.mark_data(axes, section, model.states)
    figure.legend(loc="outside lower center", frameon=False)
    figure.suptitle(style.describe(section), fontsize="medium")
    return figure
