"""The gain and the phase from each input to each sensor, with bands."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support.types import Seed
from ..data import Array, as_array, as_count, as_fraction, frequency_unit
from ..dynamics import central_band
from ..errors import DataError
from ..posterior import Predictor, traits_of
from ._linearize import Linearization, linearize


def frequency_response(
    model: Predictor,
    frequencies: ArrayLike,
    *,
    state: ArrayLike | None = None,
    inputs: ArrayLike | None = None,
    level: float = 0.9,
    draws: int = 200,
    seed: Seed = 0,
) -> pd.DataFrame:
    """The response of a driven rig's readings to small sinusoidal inputs, delays included.

    Returns a row for each ``input``, ``output`` and ``frequency``. The ``gain`` is in the output's
    unit over the input's. The ``phase`` is in radians, negative for a lag, and continuous from low
    frequencies on. Both have the ends ``_lower`` and ``_upper`` of a band that holds ``level`` of
    the posterior. The other arguments are those of ``linearize``.

    :param frequencies: in cycles per unit of time, as in ``modes``.

    >>> table = gh.frequency_response(rig, np.linspace(0.1, 1, 91), draws=20)
    >>> round(table.frequency[table.gain.idxmax()], 2)
    0.48
    """
    require_inputs(model)
    frequencies, level = _checked(frequencies, level)  # before the draws are linearised
    linear = linearize(model, state, draws=as_count(draws, "draws", 2), seed=seed, inputs=inputs)
    return response_table(linear, frequencies, level)


def require_inputs(model: Predictor) -> None:
    if not traits_of(model).inputs:
        raise DataError("a frequency response needs a model of a recording with inputs; use modes")


def _checked(frequencies: ArrayLike, level: float) -> tuple[Array, float]:
    f = as_array(frequencies, "frequencies").ravel()
    if not len(f) or not np.all(np.isfinite(f) & (f >= 0)):
        raise DataError(f"frequencies must be finite and not negative, got {frequencies!r}")
    return f, as_fraction(level, "level")


def response_table(
    linear: Linearization, frequencies: ArrayLike, level: float = 0.9
) -> pd.DataFrame:
    """The result of ``frequency_response``, from a linear model with draws."""
    f, level = _checked(frequencies, level)
    mean = linear.response(f)
    drawn = np.array([each.response(f) for each in linear.draws])
    phase = _continuous_phase(linear, f)
    columns = {
        "gain": (np.abs(mean), *central_band(np.abs(drawn), level)),
        "phase": (phase, *central_band(phase + np.angle(drawn * mean.conj()), level)),
    }
    keys = [linear.input_names, linear.output_names, f]
    table = pd.MultiIndex.from_product(keys, names=["input", "output", "frequency"]).to_frame(False)
    table = table[["frequency", "input", "output"]].assign(
        **{
            name + end: values.T.ravel()
            for name, parts in columns.items()
            for end, values in zip(("", "_lower", "_upper"), parts, strict=True)
        }
    )
    units = {**linear.units, "frequency": frequency_unit(linear.units), "phase": "rad"}
    table.attrs = {"units": {name: unit for name, unit in units.items() if unit}, "level": level}
    return table


def _continuous_phase(linear: Linearization, f: Array) -> Array:
    """Unwrapped on a grid that resolves each resonance, however few the frequencies are."""
    peaks = np.abs(np.linalg.eigvals(linear.A)) / (2 * np.pi)
    top = max(f.max(), peaks.max())
    grid = np.unique(np.concatenate([f, peaks[peaks > 0], np.geomspace(1e-3 * top, top, 2000)]))
    phase = np.unwrap(np.angle(linear.response(grid)), axis=0)
    return phase[np.searchsorted(grid, f)]
