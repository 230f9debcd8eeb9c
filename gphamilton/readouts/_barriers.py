"""The barriers between the minima of a landscape."""

import numpy as np
import pandas as pd

from .._support.types import Seed
from ..data import Array, spread
from ..dynamics import SampledHamiltonian
from ..errors import DataError
from ..posterior import Predictor, single, traits_of
from ._functions import angles_of, mean_function
from ._modes import modes

_PUSH, _ARRIVED = 0.02, 0.05  # in spreads: off a saddle, and from a minimum
_LEAST_STEP, _MOST_STEPS = 1e-5, 2000
_COLUMNS = ["start", "end", "saddle", "barrier", "barrier_std", "probability"]


def barriers(model: Predictor, *, draws: int = 200, seed: Seed = 0) -> pd.DataFrame:
    """For a gradient system: one row for each way out of a minimum over a saddle.

    ``start``, ``end`` and ``saddle`` are numbers of equilibria in ``modes``, with the same
    ``draws`` and ``seed``. They are joined by the mean's paths of steepest descent, and ``end`` is
    missing where that leads to no minimum within the data. The ``barrier`` is H at the saddle less
    H at the start, with its ``barrier_std``. ``probability`` is that of the less certain of those.

    Returns a data frame, in the data's units.

    >>> gh.barriers(wells, draws=20).barrier.round().tolist()[0]
    106.0
    """
    if not traits_of(model).is_landscape:
        raise DataError(
            "barriers needs a model with structures.Gradient(); for others, modes gives the energy "
            "of each saddle"
        )
    return barriers_among(model, modes(single(model), draws=draws, seed=seed))


def stationary_points(table: pd.DataFrame) -> pd.DataFrame:
    """One row for each equilibrium of a landscape's ``modes``, that of its least stable direction.
    ``kind`` is minimum, saddle, maximum, or with more ways down, higher saddle."""
    rates = table.groupby("equilibrium")["growth_rate"]
    down, count = rates.agg(lambda own: int(np.sum(own > 0))), rates.size()
    points = table.drop_duplicates("equilibrium").set_index("equilibrium")
    conditions = [points["stable"], down <= 1, down == count]
    return points.assign(
        kind=np.select(conditions, ["minimum", "saddle", "maximum"], "higher saddle")
    )


def barriers_among(model: Predictor, table: pd.DataFrame) -> pd.DataFrame:
    """The ``barriers``, from the result of ``modes``."""
    names, rows = list(model.coordinate_names), []
    points = stationary_points(table) if len(table) else table.assign(kind="")
    minima, mean = points[points["kind"] == "minimum"], mean_function(model)
    descent = _Descent(mean, minima[names].to_numpy(float), spread(model.states), angles_of(model))
    saddles = points[points["kind"] == "saddle"]
    states = saddles[names].to_numpy(float)
    ways = saddles[[f"shape_{name}" for name in names]].to_numpy(float)
    reached = descent.minima_from(np.vstack([states, states]), np.vstack([ways, -ways]))
    for i, (number, saddle) in enumerate(saddles.iterrows()):
        ends = reached[i :: len(saddles)]
        for start, end in (ends, ends[::-1]):
            if start is not None:
                well = minima.iloc[start]
                height, variance = np.ravel(
                    model.predict_energy(states[i], well[names].to_numpy(float))
                )
                other = None if end is None else minima.index[end]
                probability = min(saddle["probability"], well["probability"])
                rows.append((well.name, other, number, height, np.sqrt(variance), probability))
    found = pd.DataFrame(rows, columns=_COLUMNS).astype({"end": "Int64"}).drop_duplicates()
    found = found.sort_values(["start", "barrier"], ignore_index=True)
    unit = model.units.get("energy")
    found.attrs["units"] = {"barrier": unit} if unit else {}
    return found


class _Descent:
    """Follows a field at unit speed, so that flat parts take no longer than steep ones."""

    def __init__(
        self, h: SampledHamiltonian, minima: Array, scale: Array, angles: tuple[int, ...]
    ) -> None:
        self._h, self._minima, self._scale, self._angles = h, minima, scale, list(angles)

    def minima_from(self, saddles: Array, ways: Array) -> list[int | None]:
        """For each way, the place among the minima of the one that it leads to, if any. The paths
        advance together, since an average's field costs little more at many states than at one."""
        ends: list[int | None] = [None] * len(saddles)
        if not len(self._minima):
            return ends
        states = saddles + _PUSH * self._of_unit_length(ways)
        steps, moving = np.full((len(states), 1), _PUSH), list(range(len(states)))
        for _ in range(_MOST_STEPS):
            for i in moving:
                if (distances := self._distances(states[i])).min() < _ARRIVED:
                    ends[i] = int(distances.argmin())
            moving = [i for i in moving if ends[i] is None and steps[i, 0] >= _LEAST_STEP]
            if not moving:
                break
            states[moving], steps[moving] = self._stepped(states[moving], steps[moving])
        return ends

    def _stepped(self, states: Array, steps: Array) -> tuple[Array, Array]:
        """The states after a midpoint step, and their next steps. At a bend, or on the valley's far
        side, a state stays and its step is halved."""
        first = self._of_unit_length(self._h.field(states))
        middle = self._of_unit_length(self._h.field(states + steps / 2 * first))
        bends = np.sum(first * middle / self._scale**2, axis=1, keepdims=True) < 0.9
        return (
            np.where(bends, states, states + steps * middle),
            np.where(bends, steps / 2, np.minimum(1.3 * steps, _ARRIVED)),
        )

    def _of_unit_length(self, vectors: Array) -> Array:
        lengths = np.linalg.norm(vectors / self._scale, axis=1, keepdims=True)
        return vectors / np.where(lengths > 0, lengths, 1.0)

    def _distances(self, state: Array) -> Array:
        offsets = self._minima - state
        offsets[:, self._angles] = (offsets[:, self._angles] + np.pi) % (2 * np.pi) - np.pi
        return np.linalg.norm(offsets / self._scale, axis=1)
