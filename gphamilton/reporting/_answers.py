"""The head of a report: the verdict, and the numbers to quote."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..data import counted, percent, split_unit, with_unit
from ..gp import leading
from ..posterior import mechanics_of, traits_of
from ..studies import Ensemble
from . import _page as html
from ._subject import Subject

_LOSSLESS = 1e-6  # a smaller damping ratio is rounding
_NOISES = "noise std", "energy noise std"  # in a summary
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
        unit = " eV/Å" if found.numbers and np.isfinite(found.residuals[:, 0]).any() else ""
        text = (
            f"Each left out in turn, the measurements are predicted to within {found.rmse:.3g}"
            f"{unit} (RMS), and {found.coverage:.0%} of them lie inside their 95% intervals."
        )
    errors = subject.model.gross_errors if isinstance(subject.model, Ensemble) else None
    if errors is not None and len(errors):
        rows = ", ".join(map(str, errors["row"].unique()))
        text += f" Gross errors were set aside, in these rows, counted from zero: {rows}."
    if found.warnings:
        headline = f"Take care: the fit has {counted(len(found.warnings), 'warning')}."
    else:
        headline = "The fit passed its checks."
    yield html.verdict(headline, found.warnings, text)


def numbers(subject: Subject) -> Iterator[str]:
    is_landscape = traits_of(subject.model).is_landscape
    rows = [*(_about_wells if is_landscape else _about_modes)(subject), *_about_inputs(subject)]
    if values := subject.model.parameter_values:
        rows[:0] = [(f"at {name}", f"{value:.4g}") for name, value in values.items()]
    deviations = np.sqrt(np.ravel(subject.model.noise_variance))
    names, units = subject.diagnostics.coordinate_names, subject.model.units
    facts = dict(leading(subject.model).summary().facts)
    if subject.diagnostics.measured is not None:
        rows += [(name.replace(" std", " (std)"), facts[name]) for name in _NOISES if name in facts]
    elif len(deviations) != len(names):
        rows.append(("noise (std)", ", ".join(f"{each:.2g}" for each in deviations)))
    else:
        for name, deviation in zip(names, deviations, strict=True):
            if name in traits_of(subject.model).outputs:
                value = f"{deviation:.2g} {units.get(name, '')}"
                rows.append((f"white noise of {split_unit(name)[0]} (std)", value))
    yield html.pairs(rows)
    note = "" if is_landscape else " The modes are for small swings."
    yield html.tag("small", f"Each ± is one standard deviation.{note}")


def _about_wells(subject: Subject) -> Iterator[tuple[str, str]]:
    table, units = subject.modes, subject.model.units
    minima = table[table["stable"] & table["certain"]].drop_duplicates("equilibrium")
    if minima.empty:
        yield "minima", "there is no certain minimum within the data"
        return
    unit, names = units.get("energy", ""), subject.model.coordinate_names
    for _, row in minima.iterrows():
        parts = [
            f"{split_unit(n)[0]} = {quoted(row[n], row[f'{n}_std'])} {units.get(n, '')}"
            for n in names
        ]
        energy = f"energy {quoted(row['energy'], row['energy_std'])} {unit}"
        yield f"minimum {row['equilibrium']}", ", ".join(map(str.strip, [*parts, energy]))
    for way in subject.likely_barriers.itertuples():
        goal = "outwards" if pd.isna(way.end) else f"to {way.end}"
        yield f"barrier from {way.start} {goal}", f"{quoted(way.barrier, way.barrier_std)} {unit}"


def _about_modes(subject: Subject) -> Iterator[tuple[str, str]]:
    table, units = subject.modes, subject.model.units
    is_held = (table["stable"] & table["certain"]).any()
    table = table[table["equilibrium"] == 0]
    for _, row in table[table["stable"].astype(bool)].iterrows():
        if row["time_constant"] > _CLEAR * row["time_constant_std"]:
            value = quoted(row["time_constant"], row["time_constant_std"])
            yield "time constant", f"{value} {units.get('t', '')}"
    if not is_held:
        yield "modes", "there is no certain, stable equilibrium within the data"
        return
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
    """A value and its error, with the digits that the error allows."""
    if not error > 1e-12 * abs(value) or np.isinf(error):
        return "" if np.isnan(value) else f"{value + 0.0:.4g}"
    places = 1 - int(np.floor(np.log10(error)))
    shown = [f"{round(x, places) + 0.0:.{max(places, 0)}f}" for x in (value, error)]
    return " ±\N{NO-BREAK SPACE}".join(shown if places < 9 else [f"{value:.4g}", f"{error:.2g}"])
