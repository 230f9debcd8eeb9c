"""Finding measurements that are far too wrong to be noise.

A measurement is a *suspect* if the others predict it much worse than they do the rest. The model is
then fitted without the suspects, and one stays out only if it lies far beyond that fit's error bar.
A suspect that was merely dragged along by a neighbour comes back.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import stats

from ..._support.deadline import is_late
from ...data import (
    Array,
    FieldData,
    column_labels,
    counted,
    inputs_of,
    known_variances,
    measurements,
    unchecked,
    without,
)
from ...errors import warn
from ...gp import EnergyModel, engine_of
from ...prior import Kind
from ._candidates import SearchSpace
from ._trial import Trial, run_trial

_SUSPECT, _GUILTY = 0.05, 1e-3  # the chance that clean data have any such measurement
_CAUTION = 3.0  # on the deviation of H itself, which a kernel that does not quite suit understates
_MOST_SHARE = 0.2  # of the measurements: more than this are not the exception
_MOST_SEARCHES, _MOST_FITS, _MOST_NAMED = 3, 8, 30


class _Misses(NamedTuple):
    """Shaped like the measurements: how far each lies from what the others predict, the variance of
    that, and the part of the variance that is noise."""

    residuals: Array
    variances: Array
    noise: Array


def screened(
    space: SearchSpace, data: FieldData, search: Callable[[FieldData], list[Trial]]
) -> tuple[list[Trial], pd.DataFrame]:
    """The trials on the data without their gross errors, and the table of those. Errors can sway
    the choice of a kernel, and the kernel which are found, so the two take turns."""
    trials, hidden = search(data), np.zeros(measurements(data).shape, bool)

    def refit(part: FieldData) -> EnergyModel | None:
        return run_trial(space, part, None, (trials[0].candidate, None)).model

    for _ in range(_MOST_SEARCHES - 1):
        if is_late():
            break
        found = _gross_errors(data, cast(EnergyModel, trials[0].model), hidden, refit)
        if np.array_equal(found, hidden) or is_late():
            break
        notes = (_described(found),) if found.any() else ()
        trials, hidden = search(unchecked(without(data, found), notes=data.notes + notes)), found
    if hidden.any():
        warn(f"{_described(hidden)}, counted from zero; the result's gross_errors lists them")
    return trials, _table(data, cast(EnergyModel, trials[0].model), hidden)


def _gross_errors(
    data: FieldData,
    model: EnergyModel,
    hidden: Array,
    fit: Callable[[FieldData], EnergyModel | None],
) -> Array:
    """Marks the gross errors among the ``measurements``.

    ``model`` was fitted without those marked ``hidden``, and ``fit`` makes its like for other data.
    """
    width, cleared = len(data.names), np.zeros_like(hidden)
    for _ in range(_MOST_FITS):
        misses = _misses(data, model, hidden)
        guilty = hidden & _is_gross(misses, width)
        cleared |= hidden & ~guilty
        suspects = _is_suspect(misses, ~hidden, width) & ~cleared
        if not suspects.any() or (refitted := fit(without(data, guilty | suspects))) is None:
            break
        model, hidden = refitted, guilty | suspects
    return guilty & (guilty.sum() <= _MOST_SHARE * np.isfinite(misses.residuals).sum())


def _table(data: FieldData, model: EnergyModel, hidden: Array) -> pd.DataFrame:
    """A row for each measurement that ``model`` was fitted without."""
    rows, columns = np.nonzero(hidden)
    measured = measurements(data)[hidden]
    predicted, deviations = np.empty((2, 0))
    if len(rows):
        misses = _misses(data, model, hidden)
        predicted, deviations = (
            measured - misses.residuals[hidden],
            np.sqrt(misses.variances[hidden]),
        )
    names = np.array(column_labels(data.names), object)[columns]
    table = {"row": rows, "column": names, "measured": measured, "predicted": predicted}
    return pd.DataFrame(table | {"predicted_std": deviations})


def _described(hidden: Array) -> str:
    rows = np.flatnonzero(hidden.any(axis=1))
    *others, last = map(str, rows[:_MOST_NAMED])
    listed = f"rows {', '.join(others)} and {last}" if others else f"row {last}"
    more = f", and in {len(rows) - _MOST_NAMED} more" if len(rows) > _MOST_NAMED else ""
    return f"{counted(int(hidden.sum()), 'gross error')} set aside, in {listed}{more}"


def _misses(data: FieldData, model: EnergyModel, hidden: Array) -> _Misses:
    engine, table = engine_of(model), measurements(data)
    prior, left_out = engine.prior(), engine.evidence().leave_one_out()
    in_use = np.maximum(prior.noise, engine.solver.noise_floor(prior))
    noise = in_use[prior.spec.noise_groups(np.arange(table.shape[1]))] + known_variances(data)
    residuals, variances = left_out.residuals.copy(), left_out.variances.copy()
    if (rows := hidden.any(axis=1)).any():
        kinds = [Kind.FIELD] if data.energies is None else [Kind.FIELD, Kind.VALUE]
        states = inputs_of(data)[rows]
        moments = [engine.posterior().moments(prior.sites(kind, states)) for kind in kinds]
        means = np.hstack([mean for mean, _ in moments])
        own = np.hstack([np.einsum("naa->na", covariance) for _, covariance in moments])
        residuals[hidden] = (table[rows] - means)[hidden[rows]]
        variances[hidden] = (own + noise[rows])[hidden[rows]]
    return _Misses(residuals, variances, noise)


def _is_suspect(misses: _Misses, is_used: Array, width: int) -> Array:
    """Gross errors inflate the fitted noise, so the scale is the median's. The field and the
    energies each have their own."""
    sizes = np.where(is_used, np.abs(misses.residuals) / np.sqrt(misses.variances), np.nan)
    found = np.zeros(sizes.shape, bool)
    for own, marks in zip(np.hsplit(sizes, [width]), np.hsplit(found, [width]), strict=True):
        if (count := np.isfinite(own).sum()) > 4:
            scale = np.nanmedian(own) / stats.norm.isf(0.25)
            marks[:] = own > scale * stats.norm.isf(_SUSPECT / 2 / count)
    return found


def _is_gross(misses: _Misses, width: int) -> Array:
    """Student's limit, since few data know their own noise only roughly."""
    is_seen = np.isfinite(misses.residuals)
    counts = np.where(
        np.arange(is_seen.shape[1]) < width, is_seen[:, :width].sum(), is_seen[:, width:].sum()
    )
    limits = stats.t.isf(_GUILTY / 2 / is_seen.sum(), np.maximum(counts / 2, 2))
    cautious = misses.noise + _CAUTION**2 * np.maximum(misses.variances - misses.noise, 0.0)
    return cast(Array, np.abs(misses.residuals) > limits * np.sqrt(cautious))
