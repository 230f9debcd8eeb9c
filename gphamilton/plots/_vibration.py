"""A rig's modes: their shapes, and where they lie in the spectrum of its data."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..data import frequency_unit, orders_of, reading_names, readings_of
from ..errors import DataError
from ..posterior import Predictor, mechanics_of, traits_of
from ..readouts import modes
from . import _style as style
from ._readouts import Z_95, require
from ._spectra import FEWEST, cross_spectra


def mode_shapes(table: pd.DataFrame) -> Figure:
    """From the result of ``modes``: how far each mode of the first equilibrium moves each sensor,
    with 95% intervals.

    >>> figure = gh.plots.mode_shapes(gh.modes(rig, draws=10))
    """
    require(table, "frequency_std", "modes")
    table = _swinging(table)
    columns = [c for c in table if c.startswith("shape_") and f"{c}_std" in table]
    if table.empty or not columns:
        raise DataError("this result of modes has no mode that swings")
    places = np.arange(len(columns))
    names = [c.removeprefix("shape_") for c in columns]
    figure, panels = style.panels(len(table), min(len(table), 4), (2.9, 1.5 + 0.3 * len(columns)))
    for number, (axes, (_, row)) in enumerate(zip(panels, table.iterrows(), strict=True), 1):
        shape, errors = (row[[c + end for c in columns]].to_numpy(float) for end in ("", "_std"))
        axes.axvline(0, color="0.6", linewidth=0.8)
        axes.errorbar(shape, places, xerr=Z_95 * errors, fmt="o-", color=style.ESTIMATE, capsize=3)
        axes.set_yticks(places, map(style.label, names))
        axes.set(xlim=(-1.3, 1.3), ylim=(-0.5, len(places) - 0.5), xlabel="relative motion")
        axes.set_title(
            f"mode {number}: $f$ = {row.frequency:.4g}, $\\zeta$ = {row.damping_ratio:.2g}",
            fontsize="medium",
        )
    figure.suptitle("Mode shapes, with 95% intervals", fontsize="medium")
    return figure


def spectrum(model: Predictor, table: pd.DataFrame | None = None) -> Figure:
    """The power spectral density of each sensor's data, with the model's modes marked.

    The line of a mode lies in a strip as wide as its peak is at half power.

    :param table: the result of ``modes``, if you have it already.

    >>> figure = gh.plots.spectrum(rig)
    """
    mechanics_of(model, "a spectrum")
    recordings = traits_of(model).recordings
    table = modes(model, draws=20) if table is None else table
    require(table, "frequency_std", "modes")
    orders, shown = orders_of(recordings), _swinging(table)
    names = reading_names(recordings[0].names, orders)
    spectra = {}
    for column, name in enumerate(names):
        series = [(each.t, readings_of(each, orders)[:, [column]]) for each in recordings]
        frequencies, densities = cross_spectra(series)
        if len(frequencies):
            spectra[name] = frequencies, densities[:, 0, 0].real
    if not spectra:
        raise DataError(f"a spectrum needs a recording of at least {FEWEST} samples")
    figure, panels = style.panels(len(spectra), 1, (8.0, 1.3 + 1.7 / len(spectra)))
    for axes, (name, (frequencies, density)) in zip(panels, spectra.items(), strict=True):
        axes.semilogy(frequencies, density, color=style.TRUTH, linewidth=0.8)
        for f, half in zip(shown.frequency, shown.frequency * shown.damping_ratio, strict=True):
            axes.axvspan(f - half, f + half, color=style.ESTIMATE, alpha=0.2, linewidth=0)
            axes.axvline(f, color=style.ESTIMATE, linewidth=0.8, zorder=1)
        top = min(frequencies[-1], 3 * shown.frequency.max()) if len(shown) else frequencies[-1]
        axes.set(xlim=(0, top), ylabel=f"density of {style.label(name, model.units)}")
        axes.set_ylim(
            bottom=max(
                density[frequencies <= top].min(initial=density.max()) / 2, 1e-12 * density.max()
            )
        )
        axes.tick_params(labelbottom=axes is panels[-1])
    marks = panels[0].secondary_xaxis("top")
    marks.set_xticks(shown.frequency, [f"{f:.3g}" for f in shown.frequency], color=style.ESTIMATE)
    panels[-1].set_xlabel(f"frequency ({frequency_unit(model.units) or 'cycles per unit of time'})")
    figure.suptitle("The data's spectrum, and the modes", fontsize="medium")
    return figure


def _swinging(table: pd.DataFrame) -> pd.DataFrame:
    return table[(table["equilibrium"] == table["equilibrium"].iloc[0]) & (table["frequency"] > 0)]
