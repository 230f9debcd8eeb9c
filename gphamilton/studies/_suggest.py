"""Where to measure next."""

import numpy as np
from numpy.typing import ArrayLike

from ..data import Array, as_count, as_states
from ..errors import DataError
from ..gp import engine_of, leading
from ..linalg import inner
from ..posterior import Predictor, kernel_posterior
from ..prior import FLOOR, Kind, Sites

_TARGET_ROWS = 1600
_MOST_ROWS = 100_000  # candidates × D; their covariance with the targets is then 1.3 GB


def suggest_states(model: Predictor, candidates: ArrayLike, n: int = 1) -> Array:
    """The ``n`` of the ``candidates`` [C, D] at which to measure the field next, best first.

    Each is the one that most lowers the field's variance, averaged over the candidates, given the
    data and the suggestions before it. That does not depend on what will be measured. Components
    count relative to their mean squares, and the hyperparameters stay as they are.

    Returns those states, [n, D].

    >>> gh.suggest_states(model, system.sample(50, seed=1)[0], 3).shape
    (3, 2)
    """
    engine = engine_of(model := leading(model))
    posterior = kernel_posterior(engine.posterior(), "suggest_states")
    states = as_states(candidates, "candidates", model.states.shape[1])
    n = as_count(n, "n")
    count, width = states.shape
    if n > count:
        raise DataError(f"n is {n}, but there are only {count} candidates")
    if states.size > _MOST_ROWS:
        raise DataError(f"{count} candidates are too many; pass at most {_MOST_ROWS // width}")
    kernel = posterior.prior.covariance
    everywhere = Sites(Kind.FIELD, states)
    chosen_targets = np.random.default_rng(0).permutation(count)[: max(1, _TARGET_ROWS // width)]
    targets = (chosen_targets[:, None] * width + np.arange(width)).ravel()
    weight = np.tile(engine.solver.scales.power**-0.5, len(chosen_targets))
    roots = posterior.roots(kernel.cross(everywhere, posterior.basis))

    def with_all(rows: Array) -> Array:
        """The present covariance of every row with these, [count·D, len(rows)]."""
        total = kernel.cross(everywhere, Sites(Kind.FIELD, states[rows[::width] // width]))
        for sign, root in roots:
            total += sign * inner(root, root[rows])
        return total

    across: Array = with_all(targets) * weight
    local = posterior.moments(everywhere)[1]
    noise = np.maximum(
        posterior.noise, FLOOR * kernel.variances(everywhere).reshape(-1, width).mean(axis=0)
    )
    local += np.diag(noise)
    picks: list[int] = []
    for _ in range(n):
        blocks = across.reshape(count, width, -1)
        gains = np.einsum("caa->c", np.linalg.solve(local, blocks @ blocks.transpose(0, 2, 1)))
        gains[picks] = -np.inf
        picks.append(pick := int(gains.argmax()))
        values, vectors = np.linalg.eigh(local[pick])
        root = with_all(pick * width + np.arange(width)) @ (
            vectors / np.sqrt(np.maximum(values, noise.min()))
        )
        roots.append((-1.0, root))
        across -= inner(root, root[targets] * weight[:, None])
        local -= np.einsum("cak,cbk->cab", *[root.reshape(count, width, width)] * 2)
    return states[picks]
