"""Equilibria, and the small motions about them."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from .._progress import tracked
from .._types import Document, Seed
from ..data import Array, as_count, frequency_unit, per_time
from ..errors import warn
from ..posterior import Predictor, single, traits_of
from ..studies import thinned, with_uncertain_structure
from ._equilibria import Equilibrium, EquilibriumFinder, neutral, unstable
from ._functions import mean_function
from ._operating_point import stable_state
from ._plants import mean_plant, steady_inputs
from ._shapes import Watched, real_shapes, watched_draws, watched_means
from ._vibrations import vibrations

_SEARCHED_DRAWS, _MOST = 8, 12
_ROUGH_SETTINGS = 4
_CERTAIN = 0.95
_LEAST_GROWTH = 1e-4  # of the largest eigenvalue
_QUANTITIES = ("frequency", "damping_ratio", "growth_rate", "time_constant")


def modes(
    model: Predictor, *, draws: int = 200, seed: Seed = 0, inputs: ArrayLike | None = None
) -> pd.DataFrame:
    """One row for each mode of each equilibrium within the data, the stable ones first.

    The columns are the ``equilibrium``'s number, its state, and whether it is ``stable``; then for
    the eigenvalue λ of the linearised field, the natural ``frequency`` |λ|/2π in cycles per unit of
    time, the ``damping_ratio`` and the ``growth_rate`` Re λ. A motion that does not swing has
    frequency zero, and if it dies away a ``time_constant``; two such share the damping ratio of an
    overdamped mode. ``shape_NAME`` is how far the mode moves each sensor's coordinate, or each
    position, relative to the one that it moves most.

    ``energy`` is H there, less H at the lowest minimum that is certain, so that a saddle's is a
    barrier. Under ``Gradient()`` each direction of a saddle has a row, and equilibria of one kind
    come by rising energy.

    Each number has a ``_std`` over ``draws`` of H, each linearised at its own equilibrium.
    ``probability`` is the share of them that have the equilibrium; below 0.95 it is not
    ``certain``. ``attrs["units"]`` has the columns' units, where the data came with any.

    A rig is taken under steady ``inputs`` and with its friction as in ``linearize``, in each of its
    forms by itself. Where nothing holds it, one state stands for all, and is not ``certain``.

    A molecule is relaxed from its lowest frame. Its table has a row for each vibration, with the
    harmonic ``frequency`` in cm⁻¹, negative if it is imaginary, and a ``frequency_std`` that needs
    no draws. ``attrs`` has the relaxed ``"positions"`` and the modes' ``"shapes"``.

    >>> round(gh.modes(rig, draws=20).frequency[0], 2)
    0.48
    """
    if traits_of(model).numbers:
        return vibrations(model)
    model = with_uncertain_structure(single(model))
    search, traits = EquilibriumFinder(model), traits_of(model)
    draws, steady = as_count(draws, "draws", 2), steady_inputs(model, inputs)
    means = watched_means(model, steady)
    leading = means[0][1]
    rough = model if traits.has_mechanics else thinned(model, _ROUGH_SETTINGS)
    found = search.all_of(leading.motion, None if rough is model else mean_function(rough))
    near = np.array([rest.state for rest in found]) if found else None
    drawn = watched_draws(model, steady, draws, seed, near)
    columns = (*_QUANTITIES, *(f"shape_{name}" for name in traits.positions))
    count, idle = len(found), len(mean_plant(model).idle)
    for h, _ in drawn[:: 1 + draws // _SEARCHED_DRAWS] if not any(map(neutral, found)) else ():
        found += [
            new for new in search.all_of(h) if not any(search.same(new, old) for old in found)
        ]
    found, rows = found[:_MOST], []
    starts = np.array([rest.state for rest in found])

    def all_from_starts(each: Watched) -> list[tuple[Equilibrium, Array]]:
        return [(rest, each.view) for rest in search.from_starts(each.motion, starts)]

    others = [all_from_starts(each) for each in tracked(drawn, "Finding modes", "draws") if found]
    forms = [(weight, all_from_starts(each)) for weight, each in means[1:] if found]
    for i, rest in enumerate(found):
        matches = [each[i] for each in others if search.same(each[i][0], rest)]
        own = [(weight, each[i]) for weight, each in forms if search.same(each[i][0], rest)]
        held = sum(neutral(match) <= idle for match, _ in matches) / draws
        # One that the mean lacks has to turn up in more than a few draws.
        if i < count or held > 1 - _CERTAIN:
            rows.append(
                _rows(
                    [(0.0 if own else 1.0, (rest, leading.view)), *own],
                    matches,
                    held,
                    model,
                    columns,
                )
            )
    if traits.has_mechanics and not count and not any(part[0]["certain"] for part in rows):
        state = stable_state(model, mean_plant(model), steady)[None]
        at_state = [(search.at(h, state)[0], view) for h, view in (leading, *drawn)]
        warn("there is no equilibrium within the data, so these are the modes nearest to rest")
        rows = [_rows([(1.0, at_state[0])], at_state[1:], 0.0, model, columns)]
    if not rows:
        warn("there is no equilibrium within the data")
        numbers = [
            name + end
            for name in (*model.coordinate_names, *columns, "energy")
            for end in ("", "_std")
        ]
        return pd.DataFrame(columns=["equilibrium", "stable", "certain", "probability", *numbers])
    rows.sort(key=lambda part: (not part[0]["certain"], not part[0]["stable"]))
    _add_energies(model, rows)
    if traits_of(model).is_landscape:
        rows.sort(key=lambda part: (not part[0]["certain"], _ways_down(part), part[0]["energy"]))
    table = pd.DataFrame([{"equilibrium": i} | row for i, part in enumerate(rows) for row in part])
    units = model.units
    units |= {"frequency": frequency_unit(units), "growth_rate": per_time("1", units.get("t", ""))}
    units["time_constant"] = units.get("t", "")
    table.attrs["units"] = {name: units[name] for name in table if units.get(name)}
    return table


def _add_energies(model: Predictor, rows: list[list[Document]]) -> None:
    """The equilibria come with the certain and the stable ones first. An error in where one lies
    changes its energy only in the second order, so the errors are those of H at fixed states."""
    firsts = [part[0] for part in rows]
    states = np.array([[row[name] for name in model.coordinate_names] for row in firsts])
    kinds = [(row["certain"], row["stable"]) for row in firsts]
    minima = states[: kinds.count(kinds[0])]
    lowest = minima[mean_function(model)(minima).argmin()]
    means, variances = map(np.ravel, model.predict_energy(states, lowest))
    for part, mean, variance in zip(rows, means, variances, strict=True):
        for row in part:
            row |= {"energy": mean, "energy_std": np.sqrt(variance)}


def _ways_down(rows: list[Document]) -> int:
    return sum(row["growth_rate"] > 0 for row in rows)


def _rows(
    means: list[tuple[float, tuple[Equilibrium, Array]]],
    matches: list[tuple[Equilibrium, Array]],
    probability: float,
    model: Predictor,
    columns: tuple[str, ...],
) -> list[Document]:
    """The ``means`` are weighted, and the first says which modes there are. Each of them, and each
    of the draws' ``matches``, comes with its view."""
    (weights, forms), traits = zip(*means, strict=True), traits_of(model)
    (rest, view), names = forms[0], model.coordinate_names
    values = rest.values
    real = np.flatnonzero(values.imag == 0)
    real = real[np.argsort(-values.real[real])]
    real = np.delete(
        real, np.flatnonzero(values[real] == 0)[: (idle := len(mean_plant(model).idle))]
    )
    rates = values.real[real]
    # With momenta, a saddle's way in and its way out are one mode.
    paired = (
        0
        if traits.is_landscape
        else min(np.sum(rates > _LEAST_GROWTH * np.abs(values).max()), np.sum(rates < 0))
    )
    kept = np.append(real[: len(real) - paired], np.flatnonzero(values.imag > 0))
    kept = kept[np.argsort(values.imag[kept], kind="stable")]
    largest = np.abs(view @ rest.vectors[:, kept]).argmax(axis=0)
    creeps = (values[kept].imag == 0) & (values[kept].real < 0)

    def numbers_of(own: Equilibrium, own_view: Array) -> Array:
        matched = linear_sum_assignment(np.abs(values[kept, None] - own.values))[1]
        poles = own.values[matched]
        size = np.abs(poles).clip(1e-300)
        ratios = 0.0 - poles.real / size
        if not traits.is_landscape:
            pair = poles[creeps]
            is_overdamped = len(pair) == 2 and not idle
            ratios[creeps] = (
                -pair.real.mean() / np.abs(pair.prod()).clip(1e-300) ** 0.5
                if is_overdamped
                else np.nan
            )
        frequencies = (poles.imag != 0) * ~creeps * size / (2 * np.pi)
        times = np.where(creeps, 1 / np.maximum(-poles.real, 1e-100), np.nan)
        shapes = real_shapes(own_view @ own.vectors[:, matched], largest)
        return np.column_stack([frequencies, ratios, poles.real, times, shapes])

    mixed = np.average([numbers_of(*each) for each in forms], 0, weights)
    state, has_spread = np.average([own.state for own, _ in forms], 0, weights), len(matches) > 1
    errors = (
        np.std([numbers_of(*each) for each in matches], 0, ddof=1) if has_spread else np.nan * mixed
    )
    errors[:, 3] = errors[:, 2] * mixed[:, 3] ** 2  # a draw that hardly decays would swamp the rest
    moves = np.std([own.state for own, _ in matches], 0, ddof=1) if has_spread else np.nan * state
    shared = dict(zip(names, state, strict=True)) | {"stable": not unstable(values)}
    last = {f"{name}_std": move for name, move in zip(names, moves, strict=True)}
    last |= {"probability": probability, "certain": probability >= _CERTAIN}
    rows = []
    for numbers, deviations in zip(mixed, errors, strict=True):
        own: Document = {}
        for name, number, deviation in zip(columns, numbers, deviations, strict=True):
            own |= {name: number, f"{name}_std": deviation}
        rows.append(shared | own | last)
    return rows
