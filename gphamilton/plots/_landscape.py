"""A landscape's minima and saddles as levels of energy."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from . import _style as style
from ._readouts import Z_95, require

_HALF = 0.18  # of a level's width, between minima one apart


def barriers(table: pd.DataFrame, modes: pd.DataFrame) -> Figure:
    """The energy of each minimum and of the saddles between them, with 95% intervals.

    :param table: the result of ``gphamilton.barriers``.
    :param modes: that of ``gphamilton.modes``, with the same draws and seed.

    >>> figure = gh.plots.barriers(gh.barriers(wells, draws=10), gh.modes(wells, draws=10))
    """
    require(table, "barrier_std", "barriers")
    require(modes, "energy_std", "modes")
    points = modes.drop_duplicates("equilibrium").set_index("equilibrium")
    places = {minimum: float(i) for i, minimum in enumerate(_along_paths(table))}
    middle = (len(places) - 1) / 2
    figure, (axes,) = style.panels(1, 1, (6.0, 3.4))
    for saddle, ways in table.groupby("saddle"):
        ends = [places[start] for start in ways["start"]]
        place = np.mean(ends) if np.ptp(ends) else ends[0] + np.copysign(0.5, ends[0] - middle)
        places[saddle] = float(place)
        for start in ways["start"]:
            x = np.array([places[start], place]) + np.sign(
                place - places[start]
            ) * _HALF * np.array([1, -1])
            axes.plot(x, points["energy"][[start, saddle]], ":", color="0.5", linewidth=1)
    for number, place in places.items():
        point = points.loc[number]
        kind, colour = ("minimum", style.ESTIMATE) if point["stable"] else ("saddle", style.SECOND)
        energy, half = point["energy"], Z_95 * point["energy_std"]
        sides = [place - _HALF, place + _HALF]
        axes.fill_between(sides, energy - half, energy + half, color=colour, alpha=0.25, lw=0)
        axes.plot(sides, [energy] * 2, color=colour, linewidth=2)
        text = f"{kind} {number}" + ("" if point["certain"] else "?")
        up = -1 if point["stable"] else 1
        axes.annotate(
            text,
            (place, energy + up * half),
            (0, 4 * up),
            textcoords="offset points",
            ha="center",
            va="bottom" if up > 0 else "top",
            fontsize="small",
        )
    unit = modes.attrs.get("units", {}).get("energy")
    axes.set(ylabel=style.with_unit("energy above the lowest minimum", unit), xticks=[])
    axes.margins(0.08, 0.14)
    axes.set_title("Minima and saddles, with 95% intervals", fontsize="medium")
    return figure


def _along_paths(table: pd.DataFrame) -> list[int]:
    """The minima in an order in which those of a chain stand side by side."""
    joined = table.dropna(subset="end")
    neighbours = {start: set(joined["end"][joined["start"] == start]) for start in table["start"]}
    ordered, waiting = [], sorted(neighbours, key=lambda start: (len(neighbours[start]), start))
    while waiting:
        if (here := waiting.pop(0)) not in ordered:
            ordered.append(here)
            waiting[:0] = sorted(neighbours[here])
    return ordered
