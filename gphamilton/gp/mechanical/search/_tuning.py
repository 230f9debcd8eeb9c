"""Hyperparameters by Newton steps on the average information, on a fixed linearisation."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from ....data import Array
from ....errors import FactorizationError
from ..likelihood import FormEvidence, noise_entries
from ..terms import Entry, Values

SMALL_GAIN = 0.03  # nats
DIRECTIONS = 30  # of the weights, whose uncertainty counts while the noise is tuned
_MOST_FALL = 2.5  # of a variance's logarithm in one step
_RIDGE = 1e-3  # of the information's diagonal, for hyperparameters that act alike
_SHAPE_INFORMATION = 0.01  # added for a time or a lengthscale, which may have no effect at all


@dataclass(frozen=True)
class Range:
    """Where a search may move one hyperparameter, in the frame's units."""

    lower: float
    upper: float
    is_variance: bool


Ranges = Mapping[Entry, Range]  # any other hyperparameter is fixed


class Tunable(Protocol):
    @property
    def value(self) -> float: ...

    @property
    def values(self) -> Values: ...

    def at(self, values: Values) -> Any: ...

    def slopes(self, entries: Sequence[Entry]) -> tuple[Array, Array]: ...


_Tunable = TypeVar("_Tunable", bound=Tunable)


def tuned(
    current: _Tunable,
    entries: Sequence[Entry],
    ranges: Ranges,
    steps: int,
    enough: float = SMALL_GAIN,
) -> _Tunable:
    """The evidence after at most ``steps`` steps in these entries, or once one promises less than
    ``enough``."""
    entries = [entry for entry in entries if entry in ranges]
    lower, upper = (
        np.array([getattr(ranges[e], end) for e in entries]) for end in ("lower", "upper")
    )
    is_variance = np.array([ranges[entry].is_variance for entry in entries])
    for _ in range(steps if entries else 0):
        here = np.array([current.values[name][i] for name, i in entries])
        step, promise = _step(*current.slopes(entries), lower / here, upper / here, is_variance)
        if not promise > enough:
            break
        for fraction in (1.0, 0.3, 0.05):
            there = np.clip(here * (1 + fraction * np.expm1(step)), lower, upper)
            with suppress(FactorizationError):
                if (
                    moved := current.at(with_entries(current.values, entries, there))
                ).value > current.value:
                    break
        else:
            break
        gain, current = moved.value - current.value, moved
        if gain < enough and promise < 30 * enough:
            break
    return current


def with_tuned_prior(evidence: FormEvidence, ranges: Ranges, steps: int = 12) -> FormEvidence:
    entries = evidence.form.equation.weight_prior.entries
    return evidence.with_regression(tuned(evidence.regression, entries, ranges, steps))


def with_tuned_noise(
    evidence: FormEvidence, ranges: Ranges, steps: int, enough: float = SMALL_GAIN
) -> FormEvidence:
    start = evidence.condensed(DIRECTIONS)
    found = tuned(start, noise_entries(evidence.data, evidence.form.noise), ranges, steps, enough)
    return evidence if found is start else evidence.at(found.values)


def with_entries(
    values: Values, entries: Sequence[Entry], numbers: Sequence[float] | Array
) -> Values:
    changed = {**values, **{name: values[name].copy() for name, _ in entries}}
    for (name, i), number in zip(entries, numbers, strict=True):
        changed[name][i] = number
    return changed


def _step(
    gradient: Array, information: Array, lower: Array, upper: Array, is_variance: Array
) -> tuple[Array, float]:
    """A step in the logarithms, and what it promises. The limits are ratios to the present values.

    It is found as a relative change, in which a variance near zero has no plateau.
    """
    diagonal = np.abs(information.diagonal()) + _SHAPE_INFORMATION * ~is_variance + 1e-100
    information = information.copy()
    np.fill_diagonal(information, (1 + _RIDGE) * diagonal)
    low = np.where(is_variance, lower - 1, np.log(lower).clip(-1.0)).clip(max=0)
    high = np.where(is_variance, upper - 1, np.log(upper).clip(max=1.0)).clip(0)
    unit = diagonal**-0.5
    change = np.zeros(len(gradient))
    free = np.ones(len(gradient), bool)
    free &= np.where(gradient > 0, high > 1e-9, low < -1e-9)
    while free.any():  # towards the Newton step, and whatever meets a limit stays there
        scaled = (information * np.outer(unit, unit))[np.ix_(free, free)]
        way = np.zeros(len(change))
        way[free] = unit[free] * np.linalg.solve(
            scaled, ((gradient - information @ change) * unit)[free]
        )
        room = np.full(len(way), np.inf)
        np.divide(np.where(way > 0, high, low) - change, way, out=room, where=way != 0)
        change += min(room.min(), 1.0) * way
        if not room.min() < 1:
            break
        free[room.argmin()] = False
    promise = float(gradient @ change - change @ information @ change / 2)
    # For a variance on its own, the exact factor is 1 / (1 − change).
    own = np.where(change < -0.999, np.minimum(gradient / diagonal, -1.0), change)
    factor = np.where(own < 0.8, 1 / (1 - own.clip(max=0.8)), 5 * (1 + own.clip(0)) / 1.8)
    return np.where(is_variance, np.log(factor).clip(-_MOST_FALL), change), promise
