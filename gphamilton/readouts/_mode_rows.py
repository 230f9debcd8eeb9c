"""The rows of ``modes`` for one equilibrium."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._support.types import Document
from ..data import Array
from ..posterior import Predictor, traits_of
from ._equilibria import Equilibrium, unstable
from ._plants import mean_plant

CERTAIN = 0.95
_QUANTITIES = ("frequency", "damping_ratio", "growth_rate", "time_constant")


class Seen(NamedTuple):
    """An equilibrium of one function, with that function's ``view`` as in ``Watched``."""

    rest: Equilibrium
    view: Array


class Matched(NamedTuple):
    """An equilibrium as it was ``first`` found, which says what modes it has; as it is in each of a
    rig's weighted ``forms``; and as it is in the ``draws`` that have it."""

    first: Seen
    forms: list[tuple[float, Seen]]
    draws: list[Seen]
    probability: float


def mode_columns(model: Predictor) -> tuple[str, ...]:
    return (*_QUANTITIES, *(f"shape_{name}" for name in traits_of(model).positions))


def mode_rows(model: Predictor, matched: Matched) -> list[Document]:
    (rest, view), names = matched.first, model.coordinate_names
    is_landscape, idle = traits_of(model).is_landscape, len(mean_plant(model).idle)
    kept = _listed(rest.values, is_landscape, idle)
    largest = np.abs(view @ rest.vectors[:, kept]).argmax(axis=0)
    creeps = (rest.values[kept].imag == 0) & (rest.values[kept].real < 0)

    def numbers_of(seen: Seen) -> Array:
        own = linear_sum_assignment(np.abs(rest.values[kept, None] - seen.rest.values))[1]
        poles = seen.rest.values[own]
        size = np.abs(poles).clip(1e-300)
        ratios = 0.0 - poles.real / size
        if creeps.sum() == 2 and not (is_landscape or idle):  # an overdamped mode
            ratios[creeps] = -poles[creeps].real.mean() / np.sqrt(size[creeps]).prod()
        elif not is_landscape:
            ratios[creeps] = np.nan
        frequencies = (poles.imag != 0) * ~creeps * size / (2 * np.pi)
        times = np.where(creeps, 1 / np.maximum(-poles.real, 1e-100), np.nan)
        shapes = real_shapes(seen.view @ seen.rest.vectors[:, own], largest)
        return np.column_stack([frequencies, ratios, poles.real, times, shapes])

    weights, forms = zip(*(matched.forms or [(1.0, matched.first)]), strict=True)
    means = np.average(list(map(numbers_of, forms)), 0, weights)
    state = np.average([seen.rest.state for seen in forms], 0, weights)
    errors, moves = np.nan * means, np.nan * state
    if len(matched.draws) > 1:
        errors = np.std(list(map(numbers_of, matched.draws)), 0, ddof=1)
        moves = np.std([seen.rest.state for seen in matched.draws], 0, ddof=1)
    # A time constant's error follows from the rate's, or one draw that hardly decays would set it.
    errors[:, 3] = errors[:, 2] * means[:, 3] ** 2
    shared = dict(zip(names, state, strict=True)) | {"stable": not unstable(rest.values)}
    last = {f"{name}_std": move for name, move in zip(names, moves, strict=True)}
    last |= {"probability": matched.probability, "certain": matched.probability >= CERTAIN}
    rows = []
    for numbers, deviations in zip(means, errors, strict=True):
        own: Document = {}
        for name, number, deviation in zip(mode_columns(model), numbers, deviations, strict=True):
            own |= {name: number, f"{name}_std": deviation}
        rows.append(shared | own | last)
    return rows


def _listed(values: Array, is_landscape: bool, idle: int) -> Array:
    """The eigenvalues that get a row. Each of the ``idle`` states has a zero that does not."""
    real = np.flatnonzero(values.imag == 0)
    real = real[np.argsort(-values.real[real])]
    real = np.delete(real, np.flatnonzero(values[real] == 0)[:idle])
    # With momenta, a saddle's way in and its way out are one mode.
    rates = values.real[real]
    paired = (
        0 if is_landscape else min(int(np.sum(rates > 0)), int(np.sum(rates < 0)), unstable(values))
    )
    kept = np.append(real[: len(real) - paired], np.flatnonzero(values.imag > 0))
    return kept[np.argsort(values.imag[kept], kind="stable")]


def real_shapes(seen: Array, largest: Array) -> Array:
    """[modes, k]: of complex shapes [k, modes], the part in phase with each one's entry
    ``largest``, relative to that entry."""
    modes = np.arange(len(largest))
    with np.errstate(divide="ignore", invalid="ignore"):
        shapes = (seen / seen[largest, modes]).real.T
    shapes[modes, largest] = shapes[modes, largest].round()
    return shapes
