"""One chain of mici's No-U-Turn sampler, in the coordinates of Laplace's approximation.

mici works in NumPy, as the density does. TensorFlow Probability's sampler would call back into
Python at every step; docs/performance.md has what that costs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import mici
import numpy as np

from ...data import Array
from ...fitting import Loss

_MOST_DEPTH = 8
_STATISTICS = {  # ArviZ's names for mici's
    "diverging": "diverging",
    "n_steps": "n_step",
    "acceptance_rate": "av_metrop_accept_prob",
    "step_size": "step_size",
}
_FIRST_STEP = 0.7  # about right for a standard normal, so tuning is gentle
_SHRINKAGE = 0.15  # of the tuned step towards that one


@dataclass(frozen=True, eq=False)
class Chain:
    """The sampler moves in u, with x = mode + axes u, where the target is nearly N(0, I)."""

    loss: Loss
    mode: Array
    axes: Array
    draws: int
    tune: int
    target_accept: float


@dataclass(frozen=True, eq=False)
class ChainResult:
    """``statistics`` go by ArviZ's names."""

    x: Array
    statistics: dict[str, Array]
    evaluations: int
    failures: int


def run_chain(
    chain: Chain, seed: np.random.SeedSequence, tick: Callable[[], Any] = lambda: None
) -> ChainResult:
    """Tunes the step by dual averaging, and then draws. ``tick`` is called at each transition."""
    rng, density = np.random.default_rng(seed), _Density(chain)
    system = mici.systems.EuclideanMetricSystem(lambda u: density(u)[1], grad_neg_log_dens=density)
    nuts = mici.transitions.MultinomialDynamicIntegrationTransition(
        system, mici.integrators.LeapfrogIntegrator(system, _FIRST_STEP), max_tree_depth=_MOST_DEPTH
    )
    state = mici.states.ChainState(pos=rng.standard_normal(len(chain.mode)), mom=None, dir=1)
    for _ in range(50):  # towards the mode, until the density can be evaluated
        if np.isfinite(system.neg_log_dens(state)):
            break
        state.pos = state.pos / 2

    def transition() -> dict[str, Any]:
        nonlocal state
        state.mom = system.sample_momentum(state, rng)
        state, statistics = nuts.sample(state, rng)
        tick()
        return statistics

    if chain.tune:
        adapter = mici.adapters.DualAveragingStepSizeAdapter(
            chain.target_accept,
            log_step_size_reg_target=np.log(_FIRST_STEP),
            log_step_size_reg_coefficient=_SHRINKAGE,
        )
        state.mom = system.sample_momentum(state, rng)
        tuning = adapter.initialize(state, nuts)
        for _ in range(chain.tune):
            statistics = transition()
            adapter.update(tuning, state, statistics, nuts)
        adapter.finalize(tuning, state, nuts, rng)
    rows = []
    for _ in range(chain.draws):
        statistics = transition()
        rows.append(
            {
                "x": chain.mode + chain.axes @ state.pos,
                "lp": -system.neg_log_dens(state),
                "energy": system.h(state),
                "reached_max_treedepth": statistics["n_step"] == 2**_MOST_DEPTH - 1,
            }
            | {name: statistics[key] for name, key in _STATISTICS.items()}
        )
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return ChainResult(columns.pop("x"), columns, density.evaluations, density.failures)


class _Density:
    """The gradient and the value of a chain's loss in u, as mici takes them. Where it cannot be
    evaluated the loss is infinite, so that the point is never drawn."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self.evaluations, self.failures = chain, 0, 0

    def __call__(self, u: Array) -> tuple[Array, float]:
        chain = self._chain
        loss, gradient = chain.loss.value_and_gradient(chain.mode + chain.axes @ u)
        self.evaluations += 1
        if not np.isfinite(loss):
            self.failures += 1
            return np.zeros_like(u), np.inf
        return gradient @ chain.axes, loss
