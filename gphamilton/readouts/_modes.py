"""Equilibria, and the small motions about them."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support.progress import tracked
from .._support.types import Document, Seed
from ..data import Array, as_count, frequency_unit, per_time
from ..errors import warn
from ..posterior import Predictor, single, traits_of
from ..studies import thinned, with_uncertain_structure
from ._equilibria import EquilibriumFinder, neutral
from ._functions import mean_function
from ._mode_rows import CERTAIN, Matched, Seen, mode_columns, mode_rows
from ._operating_point import stable_state
from ._plants import Watched, mean_plant, steady_inputs, watched_draws, watched_means
from ._vibrations import vibrations

_SEARCHED_DRAWS, _MOST = 8, 12
_ROUGH_SETTINGS = 4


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
    draws, steady = as_count(draws, "draws", 2), steady_inputs(model, inputs)
    rows = [mode_rows(model, each) for each in _equilibria(model, steady, draws, seed)]
    if not rows:
        warn("there is no equilibrium within the data")
        numbers = [
            name + end
            for name in (*model.coordinate_names, *mode_columns(model), "energy")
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


def _equilibria(model: Predictor, inputs: Array, draws: int, seed: Seed) -> list[Matched]:
    """The equilibria of the leading mean, and those that enough of the draws have."""
    search, is_rig = EquilibriumFinder(model), traits_of(model).has_mechanics
    leading, forms = watched_means(model, inputs)
    rough = model if is_rig else thinned(model, _ROUGH_SETTINGS)
    found = search.all_of(leading.motion, None if rough is model else mean_function(rough))
    near = np.array([rest.state for rest in found]) if found else None
    drawn = watched_draws(model, inputs, draws, seed, near)
    count, plant = len(found), mean_plant(model)
    if not any(map(neutral, found)):
        for h, _ in drawn[:: 1 + draws // _SEARCHED_DRAWS]:
            found += [
                new for new in search.all_of(h) if not any(search.same(new, old) for old in found)
            ]
    found, kept = found[:_MOST], []
    starts = np.array([rest.state for rest in found])

    def seen_in(each: Watched) -> list[Seen]:
        return [Seen(rest, each.view) for rest in search.from_starts(each.motion, starts)]

    of_draws = [seen_in(each) for each in tracked(drawn, "Finding modes", "draws") if found]
    of_forms = [(weight, seen_in(each)) for weight, each in forms if found]
    for i, rest in enumerate(found):
        matches = [each[i] for each in of_draws if search.same(each[i].rest, rest)]
        means = [(weight, each[i]) for weight, each in of_forms if search.same(each[i].rest, rest)]
        held = sum(neutral(match.rest) <= len(plant.idle) for match in matches) / draws
        if i < count or held > 1 - CERTAIN:
            kept.append(Matched(Seen(rest, leading.view), means, matches, held))
    if is_rig and not count and all(each.probability < CERTAIN for each in kept):
        warn("there is no equilibrium within the data, so these are the modes nearest to rest")
        state = stable_state(model, plant, inputs)[None]
        first, *others = (Seen(search.at(h, state)[0], view) for h, view in (leading, *drawn))
        others = [each for each in others if np.isfinite(each.rest.state).all()]
        return [Matched(first, [], others, 0.0)]
    return kept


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
