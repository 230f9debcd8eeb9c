"""How recorded samples are tied together in time."""

from dataclasses import dataclass

import numpy as np

from ...data import Array, Trajectories
from ...errors import DataError


@dataclass(frozen=True, eq=False)
class Links:
    """All samples in one array, with angles unwrapped. Link i joins samples ``first[i]`` and the
    next, ``durations[i]`` later. No link crosses between trajectories or over a long gap."""

    samples: Array
    first: Array
    durations: Array
    guessed: Array | None = None  # marks the samples' entries that only fill in for a missing one

    @classmethod
    def of(cls, data: Trajectories, angles: tuple[int, ...], max_gap: float) -> "Links":
        guessed = np.isnan(np.vstack([states for _, states in data]))
        samples = np.vstack([_filled(t, states, angles, data.names) for t, states in data])
        durations = np.concatenate([np.append(np.diff(t), np.inf) for t, _ in data])
        first = np.flatnonzero(np.isfinite(durations) & (durations <= max_gap))
        for run in chains(first):
            rows = np.ix_(np.append(first[run], first[run[-1]] + 1), np.array(angles, int))
            samples[rows] = np.unwrap(samples[rows], axis=0)
        return cls(samples, first, durations[first], guessed if guessed.any() else None)

    def part(self, rows: Array) -> "Links":
        """These samples, in rising order, with the links among them."""
        inside = np.isin(self.first, rows) & np.isin(self.first + 1, rows)
        first = np.searchsorted(rows, self.first[inside])
        return Links(self.samples[rows], first, self.durations[inside])

    def differences(self) -> tuple[Array, Array]:
        """The midpoint and the difference quotient of each link."""
        a, b = self.samples[self.first], self.samples[self.first + 1]
        return (a + b) / 2, (b - a) / self.durations[:, None]


def _filled(t: Array, states: Array, angles: tuple[int, ...], names: tuple[str, ...]) -> Array:
    filled = states.copy()
    for i in np.flatnonzero(np.isnan(states).any(axis=0)):
        seen = np.isfinite(states[:, i])
        if not seen.any():
            raise DataError(
                f"{names[i]} is never measured in one of the trajectories; "
                "for positions alone use MechanicalGP"
            )
        known = np.unwrap(states[seen, i]) if i in angles else states[seen, i]
        filled[~seen, i] = np.interp(t[~seen], t[seen], known)
    return filled


def chains(first: Array) -> list[Array]:
    """The links, grouped into unbroken chains."""
    parts = np.split(np.arange(len(first)), np.flatnonzero(np.diff(first) > 1) + 1)
    return [chain for chain in parts if chain.size]


def stretches(total: int, count: int, parts: int = 12) -> Array:
    """About ``count`` of ``total`` rows, in ``parts`` unbroken stretches spread evenly."""
    if total <= count:
        return np.arange(total)
    starts = np.linspace(0, total - count // parts, parts).astype(int)
    return np.unique(starts[:, None] + np.arange(count // parts))


def interpolated(times: Array, known: Array, values: Array) -> Array:
    """``values`` [n, k] at other times, linearly between the ``known`` ones."""
    return np.stack([np.interp(times, known, column) for column in values.T], axis=-1)


def wrapped(states: Array, angles: tuple[int, ...]) -> Array:
    """A copy with the angles in [−π, π)."""
    result = states.copy()
    result[:, angles] = (states[:, angles] + np.pi) % (2 * np.pi) - np.pi
    return result
