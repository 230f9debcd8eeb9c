"""The map between a model's θ, in the user's units, and its hyperparameters by name, in the
frame's."""

from collections.abc import Iterable

import numpy as np

from ...data import Array
from ...fitting import Space
from ...prior import Prior, PriorSpec
from ._projection import Projection
from .likelihood import KERNEL_ROOT, RigData
from .search import Range, Ranges
from .sensors import SOURCES
from .terms import TERMS, Entry, Hyperparameter, Values

_NOISE = "likelihood.variance"


def declared(data: RigData, readings: int) -> dict[Hyperparameter, Array]:
    """The hyperparameters that terms and sources of noise declare, with their typical values.

    One of the sensors has an element for each of the first ``readings`` columns of a sample.
    """
    found = {each: np.array(each.typical) for cls in TERMS.values() for each in cls.HYPERPARAMETERS}
    for source in SOURCES.values():
        for each in source.HYPERPARAMETERS:
            unit = data.samples.step if each.role == "time" else 1.0
            found[each] = np.full(data.d if source.IS_FORCE else readings, each.typical * unit)
    return found


class Layout:
    """``floor`` is the least variance of a reading, and ``projection`` serves a user's kernel."""

    def __init__(
        self, spec: PriorSpec, data: RigData, floor: Array, projection: Projection | None
    ) -> None:
        frame = data.frame
        self.projection = projection
        self._floor = floor[: len(spec.noise)]
        self._places = {
            name: np.array(places, int)
            for name, places in spec.named
            if projection is None or not name.startswith("kernel.")
        }
        self._units = np.ones(max(places.stop for _, places in spec.named))
        for name, unit in {
            _NOISE: frame.reading_scale[: len(spec.noise)] ** 2,
            "process_variance": frame.process_noise,
            "kernel.variance": frame.energy**2,
            "kernel.polynomial": frame.energy**2,
            "kernel.lengthscales": frame.length,
            "mass_kernel.lengthscales": frame.length,
        }.items():
            if name in self._places:
                self._units[self._places[name]] = unit
        # A term may be newer than the model, and a user's kernel replaces the series' own prior.
        self._others = {h.name: v.ravel() for h, v in declared(data, len(spec.noise)).items()}
        self._others |= {f"kernel.{name}": np.ones(4) for name in ("variance", "polynomial")}
        self._others["kernel.lengthscales"] = np.ones(data.d)

    def values(self, prior: Prior) -> Values:
        scaled = prior.theta / self._units
        values = self._others | {name: scaled[places] for name, places in self._places.items()}
        values[_NOISE] = np.maximum(values[_NOISE], self._floor)
        if self.projection is not None:
            values[KERNEL_ROOT] = self.projection.root(prior)
        return values

    def theta(self, values: Values, base: Array) -> Array:
        """``base``, with these values put in."""
        theta = base.copy()
        for name, places in self._places.items():
            theta[places] = values[name] * self._units[places]
        return theta

    @staticmethod
    def typical(space: Space) -> Array:
        """θ with typical values for what is trainable."""
        theta = space.base.copy()
        theta[space.index] = space.typical[space.index]
        return theta

    def places(self, entries: Iterable[Entry]) -> dict[Entry, int]:
        """The places in θ of those entries that it has."""
        return {
            (name, i): int(self._places[name][i]) for name, i in entries if name in self._places
        }

    def is_floored(self, prior: Prior) -> Array:
        """Marks the places of θ whose noise variance is below the floor, and so has no effect."""
        marks = np.zeros(len(prior.theta), bool)
        places = self._places[_NOISE]
        marks[places] = prior.theta[places] / self._units[places] < self._floor
        return marks

    def ranges(self, space: Space) -> Ranges:
        """The ranges of the trainable parameters."""
        ends = np.sort(space.values(np.array([space.lower, space.upper])), axis=0)
        lower, upper = ends.clip(1e-300) / self._units[space.index]
        rows = {place: row for row, place in enumerate(space.index.tolist())}
        ranges = {}
        for name, places in self._places.items():
            for i, row in ((i, rows[place]) for i, place in enumerate(places) if place in rows):
                low = max(lower[row], self._floor[i] if name == _NOISE else 0.0)
                is_variance = space.roles[row] not in ("decay", "time")
                ranges[name, i] = Range(low, max(upper[row], low), is_variance)
        return ranges
