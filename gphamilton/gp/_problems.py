"""Reasons not to trust a fit, where several models share them."""

import weakref
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy import special

from ..data import Array, FieldData, inputs_of, subsample
from ..errors import warn
from ..fitting import FitStatus
from ..posterior import Conditional
from ..prior import Kind, Prior, Sites, Slots

# The model that last fitted each variable, by the variable's id.
_FITTED: "weakref.WeakValueDictionary[int, tf.Module]" = weakref.WeakValueDictionary()

_PROBES, _LEAST_HELD = 200, 0.85
_EXACT = 0.3  # of the floor's deviation: larger residuals may be noise in the data's last digits
_VELOCITY = 0.2  # of dq's variance: if the momenta leave more, they are no velocities
_SIGMAS, _LEAST_PHASE = 8.0, 0.005  # of a lead; in radians


class Problem(NamedTuple):
    """A reason not to trust a fit, with its cure. One that says that noise explains the data has
    the ``status`` that a result then takes."""

    text: str
    status: FitStatus | None = None


def drowned_component(
    noise: Array, power: Array, counts: Array, names: Sequence[str]
) -> list[Problem]:
    """``power`` is the mean square of each component's ``counts`` measurements.

    If a shared noise is far more than all that a component does, that component is ignored.
    """
    ratios = np.where((power > 0) & (counts > 0), power / noise.max(), np.inf)
    i = int(ratios.argmin())
    if len(noise) > 1 or ratios[i] > 0.3 or special.chdtr(counts[i], ratios[i] * counts[i]) > 1e-3:
        return []
    text = (
        f"the shared noise drowns {names[i]}: it is {ratios[i] ** -0.5:.2g} times that component's "
        'whole size, so nothing is learned from it. Pass noise="per_component" '
        "(--noise per_component)"
    )
    return [Problem(text)]


def drowned_field(prior: Prior, floor: Array, data: FieldData) -> list[Problem]:
    counts = np.isfinite(data.X).sum(axis=0)
    power = np.nansum(data.X**2, axis=0) / np.maximum(counts, 1)
    names = [f"the rate of {name}" for name in data.names]
    noise = np.maximum(prior.noise, floor)[: prior.spec.field_noises]
    return drowned_component(noise, power, counts, names)


def limited_by_rounding(posterior: Conditional, data: FieldData) -> list[Problem]:
    """A warning if a posterior's noise is at its floor and its intervals miss the exact data.

    The floor is a share of the kernel's variance, so the likelihood gains from a smaller variance
    for each observation that the fit leaves no residual in. Where a few functions explain all the
    data, that makes the variance, and with it the error bars, far too small.
    """
    some = subsample(data, min(len(data.Z), _PROBES))
    mean, covariance = posterior.moments(
        Sites(Kind.FIELD, inputs_of(some), None, len(data.parameter_names))
    )
    seen, misses = np.isfinite(some.X), np.abs(some.X - mean)
    scores = (misses / np.sqrt(np.einsum("naa->na", covariance).clip(1e-300)))[seen] / 1.96
    held = np.mean(scores < 1)
    if held >= _LEAST_HELD or np.mean((misses**2 / posterior.noise)[seen]) > _EXACT**2:
        return []
    text = (
        f"rounding limits the error bars: they are about {np.quantile(scores, 0.95):.2g} times too "
        f"narrow, and hold only {held:.0%} of these noise-free data, which the field misses by "
        f"{np.sqrt(np.mean(misses[seen] ** 2)):.1g}"
    )
    return [Problem(text)]


def warn_if_shared(model: tf.Module, slots: Slots) -> None:
    """Warns if fitting ``model`` moves parameters that another fitted model stands on."""
    for slot in filter(lambda slot: slot.trainable, slots.all):
        other = _FITTED.get(id(slot.variable))
        holds_it = other is not None and any(v is slot.variable for v in other.variables)
        if other is not None and other is not model and holds_it and other.fit_result is not None:
            warn(
                f"{slot.name} is shared with another fitted model, whose predictions this fit will "
                "change; give each model its own copy, by gpflow.utilities.deepcopy"
            )
            break
    _FITTED.update({id(slot.variable): model for slot in slots.all})


def rates_out_of_step(data: FieldData) -> list[Problem]:
    """A warning if rates were taken at other times than their positions and momenta, as forward
    differences are. That puts a part of dp into dq, which passes for damping."""
    rows = np.isfinite(data.X).all(axis=1)
    (q, p), (dq, dp) = np.hsplit(data.Z[rows], 2), np.hsplit(data.X[rows], 2)
    d = q.shape[1]
    for i in range(d if len(q) > 10 * (d + 1) else 0):
        known = np.column_stack([np.ones(len(q)), p])
        both = np.column_stack([dq[:, i], dp[:, i], q[:, i]])
        weights = np.linalg.lstsq(known, both, rcond=None)[0]
        slopes, (rest, force, position) = weights[1 + i], (both - known @ weights).T
        if not force.any() or rest.var() > _VELOCITY * dq[:, i].var():
            continue
        share = rest @ force / (force @ force)
        score = share**2 * (force @ force) / max(np.var(rest - share * force), 1e-300)
        # An energy with a product of q and p does the same, but takes it back from dp.
        by_position = rest @ position / max(position @ position, 1e-300)
        is_hamiltonian = abs(by_position + slopes[1]) < 0.3 * abs(by_position)
        is_large = abs(share) * force.std() > _LEAST_PHASE * dq[:, i].std()
        if score > _SIGMAS**2 and is_large and not is_hamiltonian:
            lead, names = share / slopes[0], data.names
            text = (
                f"the rate of {names[i]} {'leads' if lead > 0 else 'lags'} {names[d + i]} by "
                f"{abs(lead):.2g} in time, as when rates are one-sided differences or lie in "
                "another row. The damping is then wrong; use central differences, or pass the "
                "states as a trajectory"
            )
            return [Problem(text)]
    return []
