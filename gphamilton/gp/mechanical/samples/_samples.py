"""The readings of all recordings, in one array."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ....data import Array, Recording, orders_of, readings_of
from ...paths import Links, chains

LONGEST_BRIDGE = 10.0  # steps: across more, an angle's turns cannot be counted


@dataclass(frozen=True, eq=False)
class Samples:
    """Link i joins sample ``first[i]`` to the next. A chain is an unbroken series of links.

    The C columns are blocks of k, one for each of the recordings' coordinates.
    """

    t: Array  # since the start of its recording
    values: Array  # [N, C], with angles unwrapped; NaN where not measured
    shares: Array  # [N, C]: each value's variance over that of one reading
    source: Array  # its recording
    rows: Array  # and its row there
    runs: Array  # a new run starts with each recording, and where the readings jump
    first: Array
    orders: Array  # [C]: 0 for a position, 1 for a velocity and 2 for an acceleration
    primary: Array  # [k]: the column of lowest order that was measured for each coordinate

    def __len__(self) -> int:
        return len(self.t)

    @property
    def links(self) -> Links:
        return Links(self.values, self.first, self.t[self.first + 1] - self.t[self.first])

    @property
    def is_linked(self) -> Array:
        """Whether a link leads to each sample."""
        linked = np.zeros(len(self), bool)
        linked[self.first + 1] = True
        return linked

    @property
    def step(self) -> float:
        """The usual time from one sample to the next."""
        return float(np.median(self.links.durations))

    def derivatives(self, is_first_order: Array) -> Array:
        """[C, d]: the derivative of each mode that each column reads. Of a first-order mode, the
        primary columns read the velocity."""
        above = self.orders - np.resize(self.orders[self.primary], len(self.orders))
        return np.where(is_first_order, 1 + above[:, None], self.orders[:, None])

    def is_within(self, delays: Array) -> Array:
        """Marks the samples that lie within their recording after any of these delays."""
        ends = np.zeros(self.source.max() + 1)
        np.maximum.at(ends, self.source, self.t)
        earliest, latest = self.t - delays.max(initial=0), self.t - delays.min(initial=0)
        return (earliest >= 0) & (latest <= ends[self.source])

    def chains(self) -> list[Array]:
        """The samples of each chain."""
        first = self.first
        return [np.append(first[links], first[links[-1]] + 1) for links in chains(first)]

    def part(self, rows: Array) -> "Samples":
        arrays = self.t, self.values, self.shares, self.source, self.rows, self.runs
        t, values, shares, source, own, runs = (array[rows] for array in arrays)
        first = self.links.part(rows).first
        return Samples(t, values, shares, source, own, runs, first, self.orders, self.primary)

    def thinned(self, chains: list[Array]) -> "Samples":
        """Only these rows of each chain, linked over those between them."""
        ends = np.cumsum([len(rows) for rows in chains])
        first = np.setdiff1d(np.arange(ends[-1]), ends - 1)
        return replace(self.part(np.concatenate(chains)), first=first)

    def coordinate(self, column: int) -> Links:
        return replace(self.links, samples=self.values[:, [column]])

    def without(self, readings: Array | bool = False, links: Array | bool = False) -> "Samples":
        """Less the readings [N, C] that are marked, and the links to the marked samples [N]."""
        first = np.flatnonzero(self.is_linked & np.logical_not(links)) - 1
        return replace(self, values=np.where(readings, np.nan, self.values), first=first)


def gathered(
    recordings: Sequence[Recording], angles: Sequence[int] = (), orders: Sequence[int] = ()
) -> Samples:
    """Every sample, with each recording as one chain and its ``angles`` unwrapped. By default there
    are columns for the ``orders`` that the recordings have."""
    parts = []
    orders = orders or orders_of(recordings)
    k = len(recordings[0].names)
    for i, recording in enumerate(recordings):
        t = recording.t - recording.t[0]
        values = readings_of(recording, orders)
        for angle in angles if orders[0] == 0 else ():
            seen = np.isfinite(values[:, angle])
            values[seen, angle] = unwrapped(t[seen], values[seen, angle], 2 * np.pi)
        parts.append((t, values, np.ones(values.shape), np.full(len(t), i), np.arange(len(t))))
    t, values, shares, source, rows = map(np.concatenate, zip(*parts, strict=True))
    first = np.flatnonzero(np.diff(source) == 0)
    primary = np.isfinite(values).any(axis=0).reshape(-1, k).argmax(axis=0) * k + np.arange(k)
    return Samples(t, values, shares, source, rows, source, first, np.repeat(orders, k), primary)


def unwrapped(t: Array, values: Array, period: float) -> Array:
    """Each step is taken as near as can be to the rate around it, which bridges dropped frames."""
    if len(t) < 2:
        return values
    moves, steps = np.diff(values), np.diff(t)
    rates = np.diff(np.unwrap(values, period=period)) / steps
    winds = np.round((moves - ndimage.median_filter(rates, 5, mode="mirror") * steps) / period)
    winds[(np.abs(moves) < period / 2) & (steps > LONGEST_BRIDGE * np.median(steps))] = 0
    return values - period * np.append(0, np.cumsum(winds))
