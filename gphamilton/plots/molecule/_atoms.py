"""A drawing of a molecule, which shows the atoms that are least sure."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ...data import Array, atom_names
from ...dynamics import ForceField
from ...errors import DataError
from ...molecules import bond_graph, usual_distances
from ...posterior import Predictor
from ...studies import Diagnostics, diagnose
from .. import _style as style

_VIEWS = 300


def atoms(model: Predictor, diagnostics: Diagnostics | None = None) -> Figure:
    """A drawing of the molecule, with each atom coloured by how unsure its force is.

    That is the root mean square of its components' standard deviations, over the frames, each
    predicted from all the others. The second panel has the errors that those predictions made.

    :param diagnostics: the result of ``diagnose``, if it is at hand.

    >>> figure = gh.plots.atoms(molecule)
    """
    field = ForceField(model, "plots.atoms")
    found, count = diagnostics or diagnose(model), len(field.numbers)
    if np.isnan(found.residuals[:, : 3 * count]).all():
        raise DataError("plots.atoms needs frames that have forces")
    sizes = {
        title: 1e3 * np.sqrt(np.nanmean(squares[:, : 3 * count].reshape(-1, count, 3), axis=(0, 2)))
        for title, squares in (
            ("Stated error", found.variances),
            ("Actual error", found.residuals**2),
        )
    }
    places = _clearest_view(field.lowest_frame())
    bonds = list(bond_graph(field.numbers, usual_distances(field.frames)).edges)
    figure, panels = style.panels(2, 2)
    scale = Normalize(0.0, np.max(list(sizes.values())))
    area = np.where(field.numbers == 1, 0.7, 1.0) * min(600, 7000 / count)
    for axes, (title, size) in zip(panels, sizes.items(), strict=True):
        axes.add_collection(
            LineCollection([places[list(bond)] for bond in bonds], color="0.5", zorder=1)
        )
        dots = axes.scatter(
            places[:, 0],
            places[:, 1],
            s=area,
            c=size,
            edgecolors="black",
            lw=0.5,
            norm=scale,
            cmap="YlOrRd",
        )
        for name, place, share in zip(atom_names(field.numbers), places, scale(size), strict=True):
            colour = "white" if share > 0.7 else "black"
            axes.text(
                place[0], place[1], name, ha="center", va="center_baseline", size=6.5, color=colour
            )
        axes.set(title=title, aspect="equal")
        axes.margins(0.12)
        axes.set_adjustable("datalim")
        axes.set_axis_off()
    figure.colorbar(dots, ax=panels, label="RMS force error (meV/Å)")
    return figure


def _clearest_view(positions: Array) -> Array:
    """The places [atoms, 2] in that view in which the atoms hide each other least."""
    centred = positions - positions.mean(axis=0)
    directions = np.random.default_rng(0).normal(size=(_VIEWS, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    offsets = (centred[:, None] - centred)[np.triu_indices(len(centred), 1)]
    squares = np.sum(offsets**2, axis=1) - (directions @ offsets.T) ** 2
    best = directions[np.sum(1 / (squares + 0.01), axis=1).argmin()]
    flat = centred - np.outer(centred @ best, best)
    return flat @ np.linalg.svd(flat)[2][:2].T
