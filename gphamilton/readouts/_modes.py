"""Equilibria, and the small motions about them."""

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from .._progress import tracked
from .._types import Document, Seed
from ..data import Array, as_count, frequency_unit, per_time
from ..errors import warn
from ..posterior import Predictor, single, traits_of
from ..studies import thinned, with_uncertain_structure
from ._equilibria import Equilibrium, EquilibriumFinder, unstable
from ._functions import mean_function
from ._shapes import draws_with_views, mean_view, real_shapes
from ._vibrations import vibrations

_SEARCHED_DRAWS, _MOST = 8, 12
_ROUGH_SETTINGS = 4
_CERTAIN = 0.95
_QUANTITIES = ("frequency", "damping_ratio", "growth_rate")


def modes(model: Predictor, *, draws: int = 200, seed: Seed = 0) -> pd.DataFrame:
    """One row for each mode of each equilibrium within the data, the stable ones first.

    The columns are the ``equilibrium``'s number, its state, and whether it is ``stable``; then for
    the eigenvalue λ of the linearised field, the natural ``frequency`` |λ|/2π in cycles per unit of
    time, the ``damping_ratio`` and the ``growth_rate`` Re λ. A mode that does not swing has
    frequency zero. For a rig, nonlinear friction counts as the viscous one of equal force at the
    data's usual speed. ``shape_NAME`` is how far the mode moves each sensor's coordinate, or each
    position, relative to the one that it moves most.

    ``energy`` is H there, less H at the lowest minimum that is certain, so that a saddle's is a
    barrier. Under ``Gradient()`` each direction of a saddle has a row, and equilibria of one kind
    come by rising energy.

    Each number has a ``_std`` over ``draws`` of H, each linearised at its own equilibrium.
    ``probability`` is the share of them that have the equilibrium; below 0.95 it is not
    ``certain``. ``attrs["units"]`` has the columns' units, where the data came with any.

    A molecule is relaxed from its lowest frame. Its table has a row for each vibration, with the
    harmonic ``frequency`` in cm⁻¹, negative if it is imaginary, and a ``frequency_std`` that needs
    no draws. ``attrs`` has the relaxed ``"positions"`` and the modes' ``"shapes"``.

    >>> round(gh.modes(rig, draws=20).frequency[0], 2)
    0.48
    """
    if traits_of(model).numbers:
        return vibrations(model)
    model = with_uncertain_structure(single(model))
    search = EquilibriumFinder(model)
    mean = mean_function(model)
    draws = as_count(draws, "draws", 2)
    rough = thinned(model, _ROUGH_SETTINGS)
    found = search.all_of(mean, None if rough is model else mean_function(rough))
    near = np.array([rest.state for rest in found]) if found else None
    drawn = draws_with_views(model, draws, seed, near)
    view = mean_view(model)
    columns = (*_QUANTITIES, *(f"shape_{name}" for name in traits_of(model).positions))
    count = len(found)
    for h, _ in drawn[:: 1 + draws // _SEARCHED_DRAWS]:
        found += [
            new for new in search.all_of(h) if not any(search.same(new, old) for old in found)
        ]
    found, rows = found[:_MOST], []
    starts = np.array([rest.state for rest in found])
    others = [
        (search.from_starts(h, starts), own)
        for h, own in tracked(drawn, "Finding modes", "draws")
        if found
    ]
    for i, rest in enumerate(found):
        matches = [(each[i], own) for each, own in others if search.same(each[i], rest)]
        # One that the mean lacks has to turn up in more than a few draws.
        if i < count or len(matches) > (1 - _CERTAIN) * draws:
            rows.append(_rows(rest, view, matches, draws, model, columns))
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
    rest: Equilibrium,
    view: Array,
    matches: list[tuple[Equilibrium, Array]],
    draws: int,
    model: Predictor,
    columns: tuple[str, ...],
) -> list[Document]:
    (state, values, _), names = rest, model.coordinate_names
    real = np.flatnonzero(values.imag == 0)
    real, rates = real[np.argsort(-values.real[real])], values.real[real]
    # With momenta, a saddle's way in and its way out are one mode.
    paired = 0 if traits_of(model).is_landscape else min(np.sum(rates > 0), np.sum(rates < 0))
    kept = np.append(real[: len(real) - paired], np.flatnonzero(values.imag > 0))
    kept = kept[np.argsort(values.imag[kept], kind="stable")]
    largest = np.abs(view @ rest.vectors[:, kept]).argmax(axis=0)

    def numbers_of(own: Equilibrium, own_view: Array) -> Array:
        matched = linear_sum_assignment(np.abs(values[kept, None] - own.values))[1]
        shapes = real_shapes(own_view @ own.vectors[:, matched], largest)
        return np.hstack([_quantities(own.values[matched]), shapes])

    means, has_spread = numbers_of(rest, view), len(matches) > 1
    errors = (
        np.std([numbers_of(*each) for each in matches], 0, ddof=1) if has_spread else np.nan * means
    )
    moves = np.std([own.state for own, _ in matches], 0, ddof=1) if has_spread else np.nan * state
    shared = dict(zip(names, state, strict=True)) | {"stable": not unstable(values)}
    last = {f"{name}_std": move for name, move in zip(names, moves, strict=True)}
    last |= {"probability": len(matches) / draws, "certain": len(matches) >= _CERTAIN * draws}
    rows = []
    for numbers, deviations in zip(means, errors, strict=True):
        own: Document = {}
        for name, number, deviation in zip(columns, numbers, deviations, strict=True):
            own |= {name: number, f"{name}_std": deviation}
        rows.append(shared | own | last)
    return rows


def _quantities(values: Array) -> Array:
    size = np.abs(values).clip(1e-300)
    return np.column_stack(
        [(values.imag != 0) * size / (2 * np.pi), 0.0 - values.real / size, values.real]
    )
