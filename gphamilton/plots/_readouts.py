"""The results of ``modes``, ``backbone`` and ``formula`` with 95% intervals, and the couplings."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import DataError
from ..posterior import Predictor
from ..studies import coupling_strengths
from . import _style as style

if TYPE_CHECKING:
    from ..readouts import Formula

Z_95 = 1.96


def modes(table: pd.DataFrame) -> Figure:
    """Each mode's frequency and damping ratio, or its growth rate where it is unstable.

    >>> figure = gh.plots.modes(gh.modes(model, draws=10))
    """
    require(table, "frequency_std", "modes")
    if "growth_rate" not in table:  # a molecule's vibrations have only their frequencies
        table = table.assign(growth_rate=0.0, damping_ratio=0.0, certain=True)
    grows = table["growth_rate"].gt(0) & ~table["stable"]
    shown = {
        "frequency": table["frequency"] > 0,
        "damping_ratio": table["frequency"].gt(0) & table["damping_ratio"].ne(0),
        "growth_rate": grows | table["frequency"].eq(0),
    }
    shown = {name: rows.to_numpy() for name, rows in shown.items() if rows.any()}
    figure, panels = style.panels(
        len(shown), len(shown), (3.2 + 1.6 / len(shown), 1.0 + 0.3 * len(table))
    )
    names = [
        f"{'stable' if row.stable else 'unstable'} equilibrium {row.equilibrium}"
        + ("" if row.certain else " (uncertain)")
        for row in table.itertuples()
    ]
    for axes, (name, rows) in zip(panels, shown.items(), strict=True):
        _intervals(
            axes,
            table[name].where(rows),
            table[f"{name}_std"],
            names if axes is panels[0] else [""] * len(names),
        )
        axes.set_xlabel(_label(table, name))
    figure.suptitle("Modes, with 95% intervals", fontsize="medium")
    return figure


def backbone(table: pd.DataFrame) -> Figure:
    """The period against the amplitude, and Q if there is friction.

    >>> figure = gh.plots.backbone(gh.backbone(model, [0.5, 1.0], draws=10))
    """
    require(table, "period_std", "backbone")
    table = table.sort_values("amplitude")
    names = ["period", "quality"] if np.isfinite(table["quality"]).any() else ["period"]
    figure, panels = style.panels(len(names), len(names), (4.3, 3.0))
    for axes, name in zip(panels, names, strict=True):
        x, y, error = table["amplitude"], table[name], Z_95 * table[f"{name}_std"]
        axes.fill_between(x, y - error, y + error, color=style.ESTIMATE, alpha=0.25, linewidth=0)
        axes.errorbar(x, y, error, fmt=".-", color=style.ESTIMATE, elinewidth=0.6)
        axes.set_xlabel(_label(table, "amplitude"))
        axes.set_ylabel("$Q$" if name == "quality" else _label(table, name))
    figure.suptitle("Backbone, with 95% intervals", fontsize="medium")
    return figure


def formula(result: "Formula") -> Figure:
    """The coefficient of each term.

    >>> figure = gh.plots.formula(gh.formula(model))
    """
    table = getattr(result, "table", None)
    require(table, "std_error", "formula")
    figure, (axes,) = style.panels(1, 1, (6.0, 1.0 + 0.3 * len(result.table)))
    names = [style.label(f"{row.part}: {row.term}") for row in result.table.itertuples()]
    _intervals(axes, result.table["coefficient"], result.table["std_error"], names)
    axes.axvline(0, color="0.6", linewidth=0.8)
    axes.set(xlabel="coefficient", title="Terms, with 95% intervals")
    return figure


def require(table: object, column: str, source: str) -> None:
    if not isinstance(table, pd.DataFrame) or column not in table:
        raise DataError(f"pass the result of gphamilton.{source}")
    if table.empty:
        raise DataError(f"this result of {source} has no rows to draw")


def _label(table: pd.DataFrame, column: str) -> str:
    return style.with_unit(column.replace("_", " "), table.attrs.get("units", {}).get(column))


def _intervals(axes: Axes, values: pd.Series, errors: pd.Series, names: list[str]) -> None:
    rows = np.arange(len(values))
    axes.errorbar(
        values, rows, xerr=Z_95 * errors, fmt="o", markersize=4, color=style.ESTIMATE, capsize=3
    )
    axes.set_yticks(rows, names)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.locator_params(axis="x", nbins=5)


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
