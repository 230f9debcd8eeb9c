"""The head of a report: the verdict, and the numbers to quote."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..data import counted, percent, split_unit, with_unit
from ..gp import leading
from ..posterior import mechanics_of, traits_of
from . import _page as html
from ._subject import Subject

_LOSSLESS = 1e-6  # a smaller damping ratio is rounding
_CLEAR = 2.0  # standard deviations


def verdict(subject: Subject) -> Iterator[str]:
    found = subject.diagnostics
    time = subject.model.units.get("t", "units of time")
    if (run := found.free_run) is not None:
        text = (
            f"Left to run for {run.horizon:.3g} {time} at a time, the model misses the data by "
            f"{percent(run.error)} of their spread, where a linear model misses by "
            f"{percent(run.linear_error)}. Its 90% bands hold {run.coverage:.0%} of the readings."
        )
    else:
        text = (
            f"Each left out in turn, the measurements are predicted to within {found.rmse:.3g} "
            f"(RMS), and {found.coverage:.0%} of them lie inside their 95% intervals."
        )
    if found.warnings:
        headline = f"Take care: the fit has {counted(len(found.warnings), 'warning')}."
    else:
        headline = "The fit passed its checks."
    yield html.verdict(headline, found.warnings, text)


def numbers(subject: Subject) -> Iterator[str]:
    rows = [*_about_modes(subject), *_about_inputs(subject)]
    deviations = np.sqrt(np.ravel(subject.model.noise_variance))
    names, units = subject.diagnostics.coordinate_names, subject.model.units
    if subject.diagnostics.measured is not None or len(deviations) != len(names):
        rows.append(("noise (std)", ", ".join(f"{each:.2g}" for each in deviations)))
    else:
        for name, deviation in zip(names, deviations, strict=True):
            if name in traits_of(subject.model).outputs:
                value = f"{deviation:.2g} {units.get(name, '')}"
                rows.append((f"white noise of {split_unit(name)[0]} (std)", value))
    yield html.pairs(rows)
    yield html.tag("small", "Each ± is one standard deviation. The modes are for small swings.")


def _about_modes(subject: Subject) -> Iterator[tuple[str, str]]:
    table, units = subject.modes, subject.model.units
    if not (table["stable"] & table["certain"]).any():
        yield "modes", "there is no certain, stable equilibrium within the data"
        return
    table = table[table["equilibrium"] == 0]
    traits = traits_of(subject.model)
    rest = table.iloc[0]
    swinging = table[table["frequency"] > 0]
    hertz = table.attrs["units"].get("frequency", "cycles per unit of time")
    for number, (_, row) in enumerate(swinging.iterrows(), 1):
        mode = f"mode {number}: " if len(swinging) > 1 else ""
        f, error = row["frequency"], row["frequency_std"]
        yield f"{mode}natural frequency", f"{quoted(f, error)} {hertz}"
        if len(swinging) == 1:
            yield "period", f"{quoted(1 / f, error / f**2)} {units.get('t', '')}"
        ratio, error = row["damping_ratio"], row["damping_ratio_std"]
        if abs(ratio) > _LOSSLESS:
            yield f"{mode}damping ratio", quoted(ratio, error)
        if ratio > max(_CLEAR * error, _LOSSLESS):
            yield f"{mode}quality factor Q", quoted(1 / (2 * ratio), error / (2 * ratio**2))
    for _, row in table[table["frequency"] == 0].iterrows():
        rate, error = -row["growth_rate"], row["growth_rate_std"]
        if rate > _CLEAR * error:
            yield "time constant", f"{quoted(1 / rate, error / rate**2)} {units.get('t', '')}"
    for name in () if traits.is_modal else traits.positions:
        value = f"{quoted(rest[name], rest[f'{name}_std'])} {units.get(name, '')}"
        yield f"{split_unit(name)[0]} at rest", value


def _about_inputs(subject: Subject) -> Iterator[tuple[str, str]]:
    if inputs := traits_of(subject.model).inputs:
        delays = mechanics_of(leading(subject.model), "a delay").delays
        for name, delay, error in zip(inputs, *delays, strict=True):
            value = f"{quoted(delay, error)} {subject.model.units.get('t', '')}"
            yield f"delay of {split_unit(name)[0]}", value


def with_errors(frame: pd.DataFrame) -> pd.DataFrame:
    """Each column and its ``_std`` as one, headed with its unit."""
    shown = frame.copy()
    for name in [name for name in frame if f"{name}_std" in frame]:
        shown[name] = list(map(quoted, frame[name], shown.pop(f"{name}_std")))
    return shown.rename(columns=lambda name: with_unit(name, frame.attrs.get("units", {})))


def quoted(value: float, error: float) -> str:
    """With the digits that the error allows."""
    if not error > 1e-12 * abs(value) or np.isinf(error):
        return "" if np.isnan(value) else f"{value + 0.0:.4g}"
    places = 1 - int(np.floor(np.log10(error)))
    shown = [f"{round(x, places) + 0.0:.{max(places, 0)}f}" for x in (value, error)]
    return " ±\N{NO-BREAK SPACE}".join(shown if places < 9 else [f"{value:.4g}", f"{error:.2g}"])
