"""Which positions interact."""

import numpy as np
from matplotlib.figure import Figure

from ..errors import DataError
from ..posterior import Predictor
from ..studies import coupling_strengths
from . import _style as style


def couplings(model: Predictor) -> Figure:
    """The size over the data of ∂²H/∂qᵢ∂qⱼ, for each pair of positions, under the mean of H.

    >>> two = gh.systems.henon_heiles()
    >>> figure = gh.plots.couplings(gh.HamiltonianGP(two.sample(20, seed=0)))
    """
    strengths = coupling_strengths(model)
    if (d := len(strengths)) < 2:
        raise DataError("couplings are between positions, and this model has only one")
    side = max(3.4, 0.45 * d)
    figure, (axes,) = style.panels(1, 1, (side + 1.2, side))
    image = axes.imshow(np.where(np.eye(d), np.nan, strengths), cmap="Blues", vmin=0)
    figure.colorbar(image, ax=axes, label=r"RMS of $\partial^2 H / \partial q_i \partial q_j$")
    names = [style.label(name) for name in model.coordinate_names[:d]]
    axes.set_xticks(range(d), names)
    axes.set_yticks(range(d), names)
    axes.set_title("Couplings")
    return figure
