"""The flow between neighbouring samples, linearised in the states and in the field.

About a guess x̄ of the true states and f̄ of the field, the step from sample n to the next is

    xₙ₊₁ = x̄ₙ₊₁ + Aₙ (xₙ − x̄ₙ) + ∫ Ψ(s) f(x̄(s)) ds − offsetₙ

with Ψ(s) the sensitivity of the step's end to the state at time s, and Aₙ = Ψ(tₙ). Simpson's rule
turns the integral into a weighted sum of the field at nodes along the path.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...data import Array, spread
from ...errors import FactorizationError

# From states [K, D], the link of each, and how far along it each is, to their rates of change.
Field = Callable[[Array, Array, Array], Array]

PHASE_A_STEP = 0.15  # radians of the fastest motion in one Runge–Kutta step
_NUDGE = 1e-5  # of the scale, for the sensitivities


@dataclass(frozen=True, eq=False)
class Shot:
    """Paths along links: their ``ends`` and ``transitions`` A, and quadrature nodes on them."""

    ends: Array
    transitions: Array
    links: Array  # of each node
    fractions: Array  # how far along its link it lies
    nodes: Array
    slopes: Array  # the field there
    lengths: Array  # its weight in Simpson's rule
    sensitivities: Array  # Ψ

    def misses(self, offsets: Array, arrivals: Array) -> Array:
        """``arrivals`` less where the paths would end, had they started ``offsets`` away."""
        return arrivals - self.ends - np.einsum("nab,nb->na", self.transitions, offsets)


def step_counts(phases: Array, most: int, phase_a_step: float = PHASE_A_STEP) -> Array:
    """Even numbers of steps, for links that turn through these angles."""
    return 2 * np.ceil(phases / (2 * phase_a_step)).clip(1, most // 2).astype(int)


def shoot(field: Field, starts: Array, durations: Array, counts: Array, scale: Array) -> Shot:
    """Takes ``counts`` Runge–Kutta steps from each start."""
    width = starts.shape[1]
    h = durations / counts
    z = starts.copy()
    # Each step has a nudged twin for every coordinate. Their differences are its transition.
    nudges = np.vstack([np.zeros(width), np.diag(_NUDGE * scale)])
    stages, steps = [], []
    for j in range(counts.max() + 1):
        if len(last := np.flatnonzero(counts == j)):
            stages.append((last, j, z[last], field(z[last], last, np.ones(len(last))), 1))
            steps.append(np.broadcast_to(np.eye(width), (len(last), width, width)))
        if len(live := np.flatnonzero(counts > j)):
            twins = np.repeat(live, width + 1)
            bundle = (z[live, None] + nudges).reshape(-1, width)
            slopes, ends = _runge_kutta(field, bundle, twins, j, counts[twins], h[twins, None])
            stages.append((live, j, z[live], slopes[:: width + 1], 2 + 2 * (j % 2) if j else 1))
            ends = ends.reshape(len(live), width + 1, width)
            steps.append((ends[:, 1:] - ends[:, :1]).transpose(0, 2, 1) / (_NUDGE * scale))
            z[live] = ends[:, 0]

    transitions = np.tile(np.eye(width), (len(z), 1, 1))
    columns = []
    for (links, j, nodes, slopes, simpson), step in zip(stages[::-1], steps[::-1], strict=True):
        sensitivities = transitions[links] = transitions[links] @ step
        lengths = simpson * h[links] / 3
        columns.append((links, j / counts[links], nodes, slopes, lengths, sensitivities))
    return Shot(z, transitions, *map(np.concatenate, zip(*columns[::-1], strict=True)))


@contextmanager
def finite_flow() -> Iterator[None]:
    """Turns an overflow within the block into an error that names the cause."""
    try:
        with np.errstate(all="raise", under="ignore"):
            yield
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise FactorizationError(
            "the learned flow blows up between two samples; they may be too far apart for "
            "this system, or max_gap too long"
        ) from error


def block_matrix(
    blocks: Array, rows: Array, columns: Array, shape: tuple[int, int]
) -> sparse.csr_array:
    """The sparse matrix with ``blocks[k]`` at block row ``rows[k]`` and column ``columns[k]``."""
    _, height, width = blocks.shape
    a, b = np.indices((height, width))
    places = (
        (rows[:, None, None] * height + a).ravel(),
        (columns[:, None, None] * width + b).ravel(),
    )
    return sparse.csr_array((blocks.ravel(), places), shape=(shape[0] * height, shape[1] * width))


def fastest_rate(
    field: Callable[[Array], Array], states: Array, scale: Array | None = None
) -> float:
    """A bound on the rate, in radians per unit of time, at which paths turn near these states.

    It does not depend on the units of the coordinates.
    """
    width = states.shape[1]
    scale = spread(states) if scale is None else scale
    nudged = states[:, None] + np.vstack([np.zeros(width), np.diag(1e-4 * scale)])
    values = field(nudged.reshape(-1, width)).reshape(nudged.shape) / scale
    jacobians = np.abs(values[:, 1:] - values[:, :1]) / 1e-4
    return float(max(np.abs(np.linalg.eigvals(jacobians)).max(), np.abs(values).max() / 3))


def _runge_kutta(
    field: Field, z: Array, links: Array, j: int, counts: Array, h: Array
) -> tuple[Array, Array]:
    """The slopes at the start of step j, and the states at its end."""
    k1 = field(z, links, j / counts)
    k2 = field(z + h / 2 * k1, links, (j + 0.5) / counts)
    k3 = field(z + h / 2 * k2, links, (j + 0.5) / counts)
    return k1, z + h / 6 * (k1 + 2 * k2 + 2 * k3 + field(z + h * k3, links, (j + 1) / counts))
