"""Checks of a fit to fields and energies: what it can predict, and what it was blind to."""

import numpy as np
from scipy.optimize import minimize

from ...data import Array, FieldData, inputs_of, rows_of, sample_rows, spread, unchecked
from ...fitting import FitStatus
from ...molecules import cause_of_mismatch
from ...posterior import Conditional
from ...prior import Kind, Prior, Sites
from .._problems import Problem

_USELESS, _POOR = 0.98, 0.9  # the error of the predictions, as a share of that of zero
_CLEAR = 3.0  # standard errors
_MOST_ENERGIES = 200
_CONTRADICTION = 12.5  # nats, as for five standard deviations
_LEAST_MISMATCH = 0.05  # of the factor from one


def no_better_than_zero(
    measured: Array, residuals: Array, variances: Array, width: int
) -> list[Problem]:
    """A warning if the fit predicts no better than zero, from the measurements and their residuals.
    Columns beyond ``width`` are energies, for which zero means their mean. Each counts by its
    predicted variance, which takes out its unit."""
    values = np.where(np.isnan(residuals), np.nan, measured)
    if np.isfinite(values[:, width:]).any():
        values[:, width:] -= np.nanmean(values[:, width:])
    own, of_zero = (np.nansum(each**2 / variances, axis=1) for each in (residuals, values))
    if not of_zero.sum():
        return []
    share, gains = np.sqrt(own.sum() / of_zero.sum()), of_zero - own
    is_chance = gains.sum() < _CLEAR * np.sqrt(len(gains)) * gains.std()
    if share < (_POOR if is_chance else _USELESS):
        return []
    text = (
        f"the fit predicts no better than zero: its error on the measurements is {share:.0%} of "
        "their own size. The states are too few for this kernel, or the data are noise; in many "
        "coordinates, tell the kernel what the energy depends on, as with kernels.Shared"
    )
    return [Problem(text, FitStatus.NO_SIGNAL)]


def unread_parameters(prior: Prior, data: FieldData) -> list[Problem]:
    """Parameters that vary in the data, though the prior is the same at all their values."""
    if data.parameters is None or prior.spec.mean is not None:
        return []
    inputs, width = inputs_of(data), len(data.names)
    some = inputs[sample_rows(len(inputs), 5)]
    sites = Sites(Kind.CENTRED, some)
    unmoved = prior.covariance.cross(sites, sites)
    unread = [
        name
        for name, shift, values in zip(
            data.parameter_names, np.diag(spread(inputs))[width:], data.parameters.T, strict=True
        )
        if np.ptp(values)
        and np.array_equal(
            prior.covariance.cross(Sites(Kind.CENTRED, some + shift), sites), unmoved
        )
    ]
    text = (
        f"the kernel does not read {', '.join(unread)}, so all the systems are taken for one. "
        f"Parameters are a kernel's columns from {width} on; pass parameters="
        f"{len(data.parameter_names)} to kernels.mechanical and its like"
    )
    return [Problem(text)] if unread else []


def fields_alone(data: FieldData, numbers: int) -> FieldData:
    """About so many of the field's measurements, with no energies."""
    rows = np.flatnonzero(np.isfinite(data.X).any(axis=1))
    rows = rows[sample_rows(len(rows), max(2, numbers // len(data.names)))]
    return unchecked(rows_of(data, rows), energies=None, energy_std=None)


def contradiction(of_fields: Conditional, data: FieldData, energies: Array) -> list[Problem]:
    """Whether the energies are a multiple, other than one, of those that the fields alone give.

    The model is E = c + factor · H + noise, with H as uncertain as the fields leave it.
    """
    rows = np.flatnonzero(np.isfinite(energies))
    rows = rows[sample_rows(len(rows), _MOST_ENERGIES)]
    some, values = rows_of(data, rows), energies[rows] - energies[rows].mean()
    states = inputs_of(some)
    mean, covariance = of_fields.joint(Sites(Kind.VALUE, states), states[:1])
    contrasts = np.linalg.svd(np.ones((1, len(rows))))[2][1:]
    variances, axes = np.linalg.eigh(contrasts @ covariance[:, 0, :, 0] @ contrasts.T)
    turn = axes.T @ contrasts
    seen, expected, variances = turn @ values, turn @ mean[:, 0], variances.clip(0)
    known = np.zeros(1) if some.energy_std is None else turn**2 @ some.energy_std**2
    size = np.mean(seen**2)
    if not size or not expected.any():
        return []

    def loss(factor: float, log_noise: float) -> float:
        total = factor**2 * variances + known + size * np.exp(log_noise)
        return float(np.sum((seen - factor * expected) ** 2 / total + np.log(total)) / 2)

    def least(factor: float) -> float:
        return min(loss(factor, log_noise) for log_noise in np.arange(-24.0, 30.0, 0.25))

    slope = seen @ expected / (expected @ expected)
    best = minimize(
        lambda x: least(slope * x[0]), [1.0], method="Nelder-Mead", options={"xatol": 1e-3}
    )
    factor = slope * best.x[0]
    # With a factor of zero the energies are noise, which the fit allows for.
    is_clear = min(least(1.0), least(0.0)) - best.fun > _CONTRADICTION
    if not is_clear or abs(factor - 1) < _LEAST_MISMATCH:
        return []
    cure = "Check their units, and the structure"
    if factor < 0:
        cure = "Check the sign: a force is minus the gradient, and has structures.Gradient()"
    if data.numbers:
        cure = cause_of_mismatch(factor)
    text = (
        f"the energies and the field contradict each other: the energies vary {factor:.3g} times "
        f"as much as the field says, so the fit is wrong. {cure}"
    )
    return [Problem(text)]
