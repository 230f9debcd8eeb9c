"""One chain of the No-U-Turn sampler (Hoffman and Gelman), with multinomial draws (Betancourt).

It is written in NumPy since the density is: TensorFlow Probability's spends as long around each
call back into Python as the likelihood takes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...data import Array
from ...fitting import Loss

_MOST_DEPTH = 8
_DIVERGENT = 1000.0  # the error in the energy
_FIRST_STEP = 0.7  # about right for a standard normal, so tuning is gentle
_SHRINKAGE, _DELAY, _DECAY = 0.15, 10, 0.75  # of dual averaging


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
    sampler = _Sampler(chain, np.random.default_rng(seed))
    point = sampler.point(sampler.rng.standard_normal(len(chain.mode)))
    for _ in range(50):  # towards the mode, until the density can be evaluated
        if np.isfinite(point.loss):
            break
        point = sampler.point(point.u / 2)
    step = _FIRST_STEP
    mean_log_step = np.log(_FIRST_STEP)
    shortfall = 0.0
    rows = []
    for count in range(1, chain.tune + chain.draws + 1):
        point, statistics = sampler.transition(point, step)
        rows.append({"u": point.u} | statistics)
        if count <= chain.tune:
            shortfall += chain.target_accept - statistics["acceptance_rate"]
            log_step = np.log(_FIRST_STEP) - shortfall * count**0.5 / (count + _DELAY) / _SHRINKAGE
            mean_log_step += (log_step - mean_log_step) * count**-_DECAY
            step = float(np.exp(log_step if count < chain.tune else mean_log_step))
        tick()
    columns = {key: np.array([row[key] for row in rows[chain.tune :]]) for key in rows[0]}
    x = chain.mode + columns.pop("u") @ chain.axes.T
    return ChainResult(x, columns, sampler.evaluations, sampler.failures)


class _Point(NamedTuple):
    """The ``loss`` is infinite where it cannot be evaluated, so that the point is never drawn."""

    u: Array
    loss: float
    gradient: Array
    momentum: Array

    @property
    def energy(self) -> float:
        return self.loss + float(self.momentum @ self.momentum) / 2


class _Tree(NamedTuple):
    """A stretch of the path, from its ``near`` end to its ``far`` one, with one point ``drawn``."""

    near: _Point
    far: _Point
    drawn: _Point
    log_weight: float
    momenta: Array  # their sum
    has_ended: bool


class _Sampler:
    def __init__(self, chain: Chain, rng: np.random.Generator) -> None:
        self.chain, self.rng, self.evaluations, self.failures = chain, rng, 0, 0
        self._errors: list[float] = []  # in the energy, at each step of this transition

    def point(self, u: Array) -> _Point:
        loss, gradient = self.chain.loss.value_and_gradient(self.chain.mode + self.chain.axes @ u)
        self.evaluations += 1
        if not np.isfinite(loss):
            self.failures, loss, gradient = self.failures + 1, np.inf, 0 * u
        return _Point(u, loss, gradient @ self.chain.axes, 0 * u)

    def transition(self, point: _Point, step: float) -> tuple[_Point, dict[str, Any]]:
        point = point._replace(momentum=self.rng.standard_normal(len(point.u)))
        tree = _Tree(point, point, point, 0.0, point.momentum, False)
        self._errors = []
        sign = 1
        for depth in range(_MOST_DEPTH):
            if self.rng.random() < 0.5:
                tree = tree._replace(near=tree.far, far=tree.near)
                sign = -sign
            new = self._grown(tree.far, sign * step, depth, point.energy)
            # The new half is preferred, which takes the draw further from the start.
            tree = self._joined(tree, new, new.log_weight - tree.log_weight)
            if tree.has_ended:
                break
        errors = np.array(self._errors)
        return tree.drawn, {
            "lp": -tree.drawn.loss,
            "energy": tree.drawn.energy,
            "diverging": bool(errors.max() > _DIVERGENT),
            "n_steps": len(errors),
            "reached_max_treedepth": not tree.has_ended,
            "acceptance_rate": float(np.exp(-errors.clip(0)).mean()),
            "step_size": step,
        }

    def _grown(self, start: _Point, step: float, depth: int, energy: float) -> _Tree:
        """2^depth leapfrog steps."""
        if depth:
            first = self._grown(start, step, depth - 1, energy)
            if first.has_ended:
                return first
            second = self._grown(first.far, step, depth - 1, energy)
            both = np.logaddexp(first.log_weight, second.log_weight)
            return self._joined(first, second, second.log_weight - both)
        halfway = start.momentum - step * start.gradient / 2
        end = self.point(start.u + step * halfway)
        end = end._replace(momentum=halfway - step * end.gradient / 2)
        self._errors.append(error := end.energy - energy if np.isfinite(end.loss) else np.inf)
        return _Tree(end, end, end, -error, end.momentum, error > _DIVERGENT)

    def _joined(self, old: _Tree, new: _Tree, log_chance: float) -> _Tree:
        """Its draw is that of ``new`` with that chance, unless ``new`` ended within itself."""
        if new.has_ended:
            return old._replace(has_ended=True)
        drawn = new.drawn if -self.rng.exponential() < log_chance else old.drawn
        momenta = old.momenta + new.momenta
        spans = [
            (old.near, new.far, momenta),
            (old.near, new.near, old.momenta + new.near.momentum),
            (old.far, new.far, new.momenta + old.far.momentum),
        ]
        turns = any(min(a.momentum @ total, b.momentum @ total) <= 0 for a, b, total in spans)
        log_weight = np.logaddexp(old.log_weight, new.log_weight)
        return _Tree(old.near, new.far, drawn, log_weight, momenta, turns)
