"""The steps between recorded states, as linear in the field."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from ...data import Array, spread
from ..paths import Links, block_matrix, chains, fastest_rate, finite_flow, shoot, step_counts

_MOST_STEPS = 32  # between two samples


@dataclass(frozen=True, eq=False)
class LinearSteps:
    """The linearised steps. For the measured samples y: yₙ₊₁ − Aₙyₙ − constant = Σ weightsₖ
    f(nodesₖ) + noise, with k over the nodes of link n. ``targets`` is the left side."""

    nodes: Array  # [P, D]
    links: Array  # [P], the link that each node belongs to
    weights: Array  # [P, D, D]
    transitions: Array  # [links, D, D]
    targets: Array  # [links, D]

    @cached_property
    def quadrature(self) -> sparse.csr_array:
        """The matrix [links·D, P·D] that sums the field at the nodes."""
        return block_matrix(
            self.weights,
            self.links,
            np.arange(len(self.nodes)),
            (len(self.targets), len(self.nodes)),
        )


def along_splines(links: Links) -> LinearSteps:
    """The start, before any field is known: each step is the integral of f along a spline."""
    y, first, durations = links.samples, links.first, links.durations
    middles = np.empty((len(first), y.shape[1]))
    for run in chains(first):
        t = np.append(0, np.cumsum(durations[run]))
        spline = CubicSpline(t, y[first[run[0]] : first[run[-1]] + 2])
        middles[run] = spline((t[:-1] + t[1:]) / 2)
    # Between close noisy samples a spline swings wide; keep it near the chord.
    chord = links.differences()[0]
    reach = np.abs(y[first + 1] - y[first]).mean(axis=0)
    middles = np.clip(middles, chord - reach / 2, chord + reach / 2)
    eye = np.eye(y.shape[1])
    return LinearSteps(
        np.vstack([y[first], middles, y[first + 1]]),
        np.tile(np.arange(len(first)), 3),
        np.outer([1 / 6, 4 / 6, 1 / 6], durations).reshape(-1, 1, 1) * eye,
        np.tile(eye, (len(first), 1, 1)),
        y[first + 1] - y[first],
    )


def along_flow(links: Links, states: Array, field: Callable[[Array], Array]) -> LinearSteps:
    """Shoots from each of ``states`` to the time of the next sample."""
    y, first = links.samples, links.first
    with finite_flow():
        rate = fastest_rate(field, states[:: 1 + len(states) // 300])
        counts = step_counts(links.durations * rate, _MOST_STEPS)
        shot = shoot(lambda Z, *_: field(Z), states[first], links.durations, counts, spread(states))
        weights = shot.lengths[:, None, None] * shot.sensitivities
        targets = shot.misses(y[first] - states[first], y[first + 1])
        np.add.at(targets, shot.links, np.einsum("kab,kb->ka", weights, shot.slopes))
    return LinearSteps(shot.nodes, shot.links, weights, shot.transitions, targets)
