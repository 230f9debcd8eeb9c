"""A molecule's hyperparameters, by sort."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...data import Array
from ...errors import DataError
from ...gp import leading
from ...kernels._internal import Molecular
from ...molecules import Sort
from ...posterior import Predictor
from .. import _style as style


def by_sort(model: Predictor) -> Figure:
    """``hyperparameters`` for a molecule: a row for each sort, and a dot for each member."""
    kernel = leading(model).kernel
    if not isinstance(kernel, Molecular):
        raise DataError("for a molecule, plots.hyperparameters needs kernels.molecular")
    found = kernel.fragmentation
    figure, (left, middle, right) = style.panels(3, 3, (2.3, 1.6 + 0.15 * len(set(found.sorts))))
    sorts = list(map(_described, found.sorts))
    order = [_described(sort) for sort in sorted(set(found.sorts))]
    _dots(left, sorts, order, np.exp(kernel.log_lengthscales), "lengthscale", "log")
    _dots(middle, sorts, order, kernel.exponents.numpy(), "exponent γ", "linear")
    middle.tick_params(labelleft=False)
    kinds = [own.kind for own in found.sets]
    deviations = np.exp(kernel.log_variances / 2)
    _dots(right, kinds, sorted(set(kinds)), deviations, "size of a function (eV)", "log")
    figure.suptitle(
        "Fitted hyperparameters by sort; a long lengthscale matters little", size="medium"
    )
    return figure


def _dots(
    axes: Axes, sorts: list[str], order: list[str], values: Array, name: str, scale: str
) -> None:
    axes.plot(values, list(map(order.index, sorts)), "o", color=style.ESTIMATE, alpha=0.45, ms=4)
    axes.set_yticks(range(len(order)), order, size="small")
    axes.set(xlabel=name, xscale=scale, ylim=(len(order) - 0.5, -0.5))
    axes.tick_params(which="minor", labelbottom=False)
    axes.grid(axis="y", color="0.92")


def _described(sort: Sort) -> str:
    """Such as "torsion: X–H angle", for one whose ends are a hydrogen and another atom."""
    ends = ("X–X", "X–H", "H–H")[sort.hydrogens]
    apart = {1: "bond", 4: "4+ bonds apart"}.get(sort.bonds, f"{sort.bonds} bonds apart")
    what = {3: "angle", 4: "dihedral"}.get(sort.atoms, apart)
    return f"{sort.kind}: {ends} {what}"
