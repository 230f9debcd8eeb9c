"""The figures that describe any fit."""

import io

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from .. import plots
from ..gp import leading
from ..gp.exact import HamiltonianGP
from ..gp.mechanical import RigPredictor
from ..posterior import Predictor
from ..ridge import HamiltonianRidge
from ..studies import Diagnostics, thinned
from ..systems import System

_SETTINGS = 10  # of the hyperparameters, among those of an average
_MAP, _PORTRAIT = 64, 40  # grid points along each axis


def usual_figures(
    model: Predictor, diagnostics: Diagnostics, truth: System | None = None
) -> dict[str, bytes]:
    """PNG images, by the name of the function in ``plots`` that draws each."""
    best, model, figures = leading(model), thinned(model, _SETTINGS), {}
    if isinstance(model, RigPredictor):
        figures["rig"] = png(plots.rig(model))
    if len(model.coordinate_names) > 1:
        ridge = HamiltonianRidge.from_gp(best) if type(best) is HamiltonianGP else None
        figures["uncertainty_map"] = png(
            plots.uncertainty_map(model, ridge, truth=truth, resolution=_MAP)
        )
        figures["phase_portrait"] = png(plots.phase_portrait(model, resolution=_PORTRAIT))
    figures["energy_cut"] = png(plots.energy_cut(model, truth=truth))
    return figures | {"calibration": png(plots.calibration(diagnostics))}


def png(figure: Figure) -> bytes:
    """Closes the figure."""
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=150)
    plt.close(figure)
    return stream.getvalue()
