"""The calibration plot."""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from ..gp import EnergyModel
from ..studies import Diagnostics, diagnose
from . import _style as style


def calibration(diagnostics: Diagnostics | EnergyModel) -> Figure:
    """How often leave-one-out intervals hold the measurement, and the residuals by component.

    Takes the result of ``diagnose``, or a model. A curve below the diagonal means intervals that
    are too narrow.

    >>> figure = gh.plots.calibration(model)
    """
    if not isinstance(diagnostics, Diagnostics):
        diagnostics = diagnose(diagnostics)
    figure, (left, right) = style.panels(2, 2)
    z, levels = diagnostics.standardized, np.linspace(0, 1, 101)
    count = int(np.isfinite(z).sum())
    low, high = np.array(stats.binom.interval(0.95, count, levels)) / count
    left.fill_between(levels, low, high, color="0.85", label="expected by chance (95%)")
    left.plot(levels, diagnostics.calibration(levels), color=style.ESTIMATE, label="this model")
    left.set(
        xlabel="stated probability of the interval",
        ylabel="share of measurements inside",
        title="Calibration",
        xlim=(0, 1),
        ylim=(0, 1),
    )
    left.legend(frameon=False)

    right.axline((0, 0), slope=1, color="0.6", linewidth=1)
    groups = style.grouped_columns(diagnostics.coordinate_names, diagnostics.numbers)
    for name, columns in groups.items():
        column = z[:, columns].ravel()
        ordered = np.sort(style.thinned(column[np.isfinite(column)]))
        expected = stats.norm.ppf((np.arange(len(ordered)) + 0.5) / max(len(ordered), 1))
        if len(ordered):
            right.plot(expected, ordered, ".", markersize=4, label=style.label(name))
    right.set(
        xlabel="normal quantile", ylabel="standardised residual", title="Leave-one-out residuals"
    )
    right.legend(frameon=False, title="component", ncols=1 + len(groups) // 5)
    return figure
