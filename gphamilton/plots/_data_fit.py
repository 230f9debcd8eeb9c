"""The data, with the model over them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data import ENERGY, Array, per_time, percent, sample_rows, spans
from ..errors import DataError
from ..gp.paths import FreeRun, Track, curves_of
from ..posterior import Predictor
from ..studies import Diagnostics, diagnose
from . import _style as style

_MOST_COLUMNS, _MOST_POINTS, _MOST_TRACKS = 4, 300, 6


def data_fit(model: Predictor | Diagnostics) -> Figure:
    """The data with the model over them. Takes a model, or the result of ``diagnose``.

    For recordings and trajectories it shows the free runs that ``diagnose`` scores, with their 90%
    bands and the parts that were cut out; then a typical run close up, beside the linear model's.
    For fields it shows each measurement against its prediction from all the others.

    >>> figure = gh.plots.data_fit(rig)
    """
    found = model if isinstance(model, Diagnostics) else diagnose(model)
    if found.measured is not None:
        return _left_out(found, found.measured)
    if found.free_run is None:
        raise DataError("no stretch of the data is long enough for a free run")
    return _free_runs(found.free_run, dict(found.units))


def _left_out(found: Diagnostics, measured: Array) -> Figure:
    units, groups = found.units, style.grouped_columns(found.coordinate_names, found.numbers)
    groups = {
        name: own for name, own in groups.items() if np.isfinite(found.residuals[:, own]).any()
    }
    figure, panels = style.panels(len(groups), min(len(groups), 4), (3.2, 2.9))
    predicted = np.flatnonzero(np.isfinite(found.residuals).any(axis=1))
    rows = predicted[sample_rows(len(predicted), _MOST_POINTS)]
    for (name, columns), axes in zip(groups.items(), panels, strict=True):
        y, misses, variances = (
            each[rows][:, columns].ravel() for each in (measured, found.residuals, found.variances)
        )
        x, half = y - misses, 1.96 * np.sqrt(variances)
        axes.vlines(x, x - half, x + half, color=style.ESTIMATE, alpha=0.3, label="95% interval")
        axes.plot(x, y, ".", color=style.TRUTH, markersize=3, label="measurement")
        unit = per_time(units.get(name, ""), units.get("t", "")) or units.get(f"d{name}")
        title = style.with_unit(f"rate of {style.label(name)}", unit)
        if name == ENERGY or found.numbers:
            title = style.with_unit(name, units.get(name, "eV/Å" if found.numbers else None))
        axes.set(xlabel="predicted", ylabel="measured")
        axes.set_title(title, fontsize="medium")
    some = "" if len(rows) == len(measured) else f" ({len(rows)} of {len(measured):,} states)"
    figure.suptitle(f"Each measurement, predicted from all the others{some}", fontsize="medium")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    return figure


def _free_runs(free_run: FreeRun, units: dict[str, str]) -> Figure:
    names, tracks = curves_of(free_run)
    shown = min(len(names), _MOST_COLUMNS)
    figure, panels = style.panels(2 * shown, 1, (7.0, 1.1 + 1.3 / shown))
    with_runs = [track for track in tracks if track.is_run.any() or track.cuts]
    whole = _end_to_end(with_runs[:_MOST_TRACKS])
    typical = _typical_run(tracks)
    for i in range(shown):
        for axes, track in (panels[i], whole), (panels[shown + i], typical):
            _draw(axes, track, i)
            axes.set_ylabel(style.label(names[i], units))
            axes.tick_params(labelbottom=i == shown - 1)
        line = typical.t, typical.linear[:, i], "--"
        panels[shown + i].plot(*line, color=style.SECOND, lw=0.9, zorder=1.5, label="linear model")
    time = style.label("t", units)
    count = min(len(with_runs), _MOST_TRACKS)
    joined = f", with {count} of {len(tracks)} recordings end to end" if len(tracks) > 1 else ""
    panels[shown - 1].set_xlabel(time + joined)
    panels[-1].set_xlabel(time)
    some = f", in {shown} of {len(names)} columns" if shown < len(names) else ""
    panels[0].set_title(f"Free runs, each after a short warm-up{some}", fontsize="medium")
    panels[shown].set_title("A typical run", fontsize="medium")
    figure.suptitle(
        f"The runs err by {percent(free_run.error)} of the data's spread; "
        f"a linear model's by {percent(free_run.linear_error)}",
        fontsize="medium",
    )
    entries: dict[str, Artist] = {}
    for axes in panels[0], panels[-1]:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=5, frameon=False)
    return figure


def _draw(axes: Axes, track: Track, i: int) -> None:
    """The limits are the data's, so that a run that blows up cannot hide them."""
    t, measured = track.t, track.measured[:, i]
    size = float(np.clip(60 / np.sqrt(len(t)), 0.6, 3.5))
    axes.plot(t, measured, ".", color=style.TRUTH, markersize=size, label="measured", zorder=1.8)
    lower, upper = track.lower[:, i], track.upper[:, i]
    axes.fill_between(t, lower, upper, color=style.ESTIMATE, alpha=0.3, lw=0, label="90% band")
    axes.plot(t, track.mean[:, i], color=style.ESTIMATE, linewidth=0.9, label="model")
    for start, end in track.cuts:
        axes.axvspan(start, end, color="#e69f00", alpha=0.35, zorder=0, label="cut out")
    low, high = np.nanmin(measured), np.nanmax(measured)
    margin = 0.12 * (high - low) or 1.0
    axes.set(xlim=(np.nanmin(t), np.nanmax(t)), ylim=(low - margin, high + margin))


def _end_to_end(tracks: Sequence[Track]) -> Track:
    parts, end = [tracks[0]], tracks[0].t[-1]
    for track in tracks[1:]:
        shift = end + 0.03 * np.ptp(track.t) - track.t[0]
        cuts = tuple((start + shift, stop + shift) for start, stop in track.cuts)
        parts.append(track._replace(t=track.t + shift, cuts=cuts))
        end = parts[-1].t[-1]
    *arrays, cuts = zip(*parts, strict=True)
    return Track._make([*map(np.concatenate, arrays), sum(cuts, ())])


def _typical_run(tracks: Sequence[Track]) -> Track:
    """The one whose error is the median."""
    spread = np.nanstd(np.vstack([track.measured for track in tracks]), axis=0).clip(1e-300)
    runs = []
    for track in tracks:
        for first, last in spans(track.is_run):
            runs.append(Track._make([*(array[first : last + 1] for array in track[:-1]), ()]))

    def error(run: Track) -> float:
        misses = np.nan_to_num(run.mean, nan=np.inf, posinf=np.inf) - run.measured
        return float(np.nanmean(np.abs(misses) / spread))

    return sorted(runs, key=error)[len(runs) // 2]
