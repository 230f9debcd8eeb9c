"""The Bode plot."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .. import readouts
from ..data import Array, Recording, orders_of, reading_names, readings_of
from ..posterior import Predictor, Traits, traits_of
from . import _style as style
from ._readouts import require
from ._spectra import FEWEST, cross_spectra

_POINTS = 400
_DRIVEN, _COHERENT = 1e-3, 0.7  # the least power of an input, of its peak; the least coherence

_Measured = dict[tuple[str, str], tuple[Array, Array]]


def frequency_response(
    result: pd.DataFrame | Predictor, frequencies: ArrayLike | None = None
) -> Figure:
    """The gain and the phase with their bands, from each input to each sensor.

    :param result: that of ``gh.frequency_response``, or a driven rig's model. With a model, the
        data's own response is drawn too, wherever the inputs explain 70% of a reading's power.
        That is the best linear fit at the recorded amplitudes, so a nonlinear rig's differs.
    :param frequencies: for a model; by default from below its slowest mode to half the sampling
        rate.

    >>> figure = gh.plots.frequency_response(rig)
    """
    measured: _Measured = {}
    if isinstance(result, Predictor):
        readouts.require_inputs(result)
        traits = traits_of(result)
        linear = readouts.linearize(result)
        given = (
            _usual_frequencies(traits.recordings, linear.A) if frequencies is None else frequencies
        )
        result = readouts.response_table(linear, given)
        measured = _measured(traits)
    require(result, "gain_lower", "frequency_response")
    table = result[result["frequency"] > 0]
    units = result.attrs.get("units", {})
    inputs = list(dict.fromkeys(table["input"]))
    figure, panels = style.panels(2 * len(inputs), 1, (7.0, 2.4))
    for name, gains, phases in zip(inputs, panels[::2], panels[1::2], strict=True):
        driven = table[table["input"] == name].sort_values("frequency")
        for i, output in enumerate(dict.fromkeys(result["output"])):
            own = driven[driven["output"] == output]
            colour = style.COLOURS[i % len(style.COLOURS)]
            f = own["frequency"].to_numpy()
            text = style.label(output, units)
            for axes, column, factor in (gains, "gain", 1.0), (phases, "phase", np.degrees(1)):
                low, high = (factor * own[column + end] for end in ("_lower", "_upper"))
                axes.fill_between(f, low, high, color=colour, alpha=0.3, linewidth=0)
                axes.plot(f, factor * own[column], color=colour, linewidth=1.1, label=text)
                axes.set_xscale("log")
            if (name, output) in measured:
                at, values = measured[name, output]
                values, at = (a[(at >= f[0]) & (at <= f[-1])] for a in (values, at))
                near = np.interp(at, f, own["phase"])
                turned = np.degrees(near + np.angle(values * np.exp(-1j * near)))
                dots = colour if len(measured) > len(inputs) else style.TRUTH
                gains.plot(at, np.abs(values), ".", ms=2.5, c=dots, label="from the data's spectra")
                phases.plot(at, turned, ".", ms=2.5, c=dots)
        gains.set(yscale="log", ylabel=f"gain from {style.label(name, units)}")
        gains.tick_params(labelbottom=False)
        gains.legend(frameon=False, fontsize="small")
        phases.set_ylabel("phase (degrees)")
    for axes in panels:
        axes.margins(x=0)
        axes.grid(color="0.92", which="both")
        axes.set_axisbelow(True)
    panels[-1].set_xlabel(f"frequency ({units.get('frequency', 'cycles per unit of time')})")
    level = result.attrs.get("level")
    bands = f"{100 * level:g}% bands" if level else "bands"
    figure.suptitle(f"Response to small inputs, with {bands}", fontsize="medium")
    return figure


def _usual_frequencies(recordings: tuple[Recording, ...], A: Array) -> Array:
    """The default frequencies, with more around each resonance of the state matrix A."""
    poles = np.linalg.eigvals(A)
    peaks = poles.imag[poles.imag > 0] / (2 * np.pi)
    high = 0.5 / np.median(np.diff(recordings[0].t))
    slowest = 2 / max(np.ptp(each.t) for each in recordings)
    low = min(max(peaks.min(initial=high / 30) / 10, slowest), high / 10)
    widths = np.abs(poles.real[poles.imag > 0]) / (2 * np.pi)
    f = np.append(
        np.geomspace(low, high, _POINTS), peaks + np.outer(np.linspace(-4, 4, 33), widths)
    )
    return np.unique(f[(f >= low) & (f <= high)])


def _measured(traits: Traits) -> _Measured:
    """The H₁ estimate, by input and output."""
    recordings = traits.recordings
    orders = orders_of(traits.recordings)
    found = {}
    for column, output in enumerate(reading_names(traits.positions, orders)):
        if output not in traits.outputs:
            continue
        series = [
            (each.t, np.column_stack([readings_of(each, orders)[:, column], each.inputs]))
            for each in recordings
            if each.inputs is not None
        ]
        f, spectra = cross_spectra(series, FEWEST)  # a coherence needs several segments
        if not len(f):
            continue
        across, among = spectra[:, :1, 1:], spectra[:, 1:, 1:]
        gains = (across @ np.linalg.pinv(among))[:, 0]
        coherence = np.sum(gains * across[:, 0].conj(), axis=1).real / spectra[:, 0, 0].real
        for j, name in enumerate(traits.inputs):
            power = among[:, j, j].real
            is_clear = (power > _DRIVEN * power.max()) & (coherence > _COHERENT)
            found[name, output] = f[is_clear], gains[is_clear, j]
    return found
