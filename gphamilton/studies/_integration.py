"""Integrating a model's hyperparameters out, by the cheapest method that passes its check.

Laplace's Gaussian comes first. Importance sampling from a Student-t around it corrects that, and
refits its proposal until the Pareto check passes. Where it never does, NUTS takes over, and
bridge sampling gives the evidence from its draws.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special, stats

from .._support.progress import PATIENCE, progress_bar, tracked
from ..data import Array
from ..errors import FactorizationError
from ..fitting import NEGLIGIBLE, Evidence, hessian, minimize, polish
from ..gp import EnergyModel, engine_of
from ..posterior import MOST_SETTINGS
from ..prior import Prior
from ._curvature import WIDEST, Curvature
from ._target import Target
from .sampling import Chain, pareto_smoothed, run_chain

_WIDEST_AXIS = 3.0  # of a preconditioner, in coordinates
_BATCH, _MOST_BATCHES = 200, 8
_QUICK_BATCHES, _LAPLACE_DRAWS = 2, 1000
_CHEAP = 5000  # observed numbers
_TAILS = 5  # the proposal's degrees of freedom
_WORST_K, _LEAST_EFFECTIVE = 0.7, 80
_MAJOR = 0.25  # of an average: a member with less needs fewer draws in proportion
_DRAWS, _TUNE, _ACCEPT = 300, 60, 0.85


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Laplace's approximation to a target: its mode, a root of the covariance, and the integral."""

    target: Target
    mode: Array
    root: Array
    log_evidence: float

    @classmethod
    def of(cls, target: Target, guess: Array | None = None) -> "Gaussian":
        """``guess`` is a rough Hessian of the model's loss, which saves measuring one."""
        space = target.objective.space
        # A parameter that the fit sent to a bound comes back as far as its prior asks.
        near = np.clip(space.start, *(target.centre + np.outer([-2.5, 2.5], target.width)))
        start = min(space.start, near, target.centre, key=target.value)
        box, eye = (space.lower, space.upper), np.eye(len(start))
        rough = hessian(target, start, eye) if guess is None else guess + eye / target.width**2
        mode = polish(target, start, *box, 30, rough, NEGLIGIBLE)
        mode = mode if mode.converged else minimize(target, mode.x, *box, 200)
        if not np.isfinite(mode.loss):
            raise FactorizationError(
                "the posterior density is zero or cannot be computed at the start"
            )
        root = Curvature.of(target, mode.x, np.arange(len(start)), mode.curvature).axes
        # Where the loss bends down, the prior still bounds the width.
        lengths = np.linalg.norm(root / np.minimum(target.width, WIDEST)[:, None], axis=0)
        root = root / np.maximum(lengths, 1.0)
        volume = np.linalg.slogdet(np.sqrt(2 * np.pi) * root)[1]
        return cls(target, mode.x, root, float(volume - mode.loss - target.log_normaliser))

    @property
    def axes(self) -> Array:
        """``root``, with no axis so long that a sampler would stumble."""
        return self.root * np.minimum(1.0, _WIDEST_AXIS / np.linalg.norm(self.root, axis=0))


@dataclass(frozen=True, eq=False)
class Sample:
    """Weighted draws of θ, the target's log density at each, and how they were found, in words."""

    thetas: Array
    weights: Array
    log_densities: Array
    method: str
    is_chain: bool = False

    @classmethod
    def at(cls, target: Target, x: Array, *others: Any) -> "Sample":
        space = target.objective.space
        thetas = np.tile(space.base, (len(x), 1))
        thetas[:, space.index] = space.values(x)
        return cls(thetas, *others)


@dataclass(frozen=True, eq=False)
class Integral:
    """Weighted settings of θ, the evidence, and how they were found, in words.

    They are either a whole ``sample``, or too few to give more than a mean and a variance. Then
    ``finer`` may have more, of equal weight.
    """

    thetas: Array
    weights: Array
    log_evidence: float
    method: str
    sample: Sample | None = None
    finer: Array | None = None


def integrate(gaussian: Gaussian, seed: np.random.SeedSequence, share: float = 1.0) -> Integral:
    """A model with a small ``share`` of an average needs fewer effective draws."""
    target, rng = gaussian.target, np.random.default_rng(seed)
    wanted = _LEAST_EFFECTIVE * float(np.clip(share / _MAJOR, 0.25, 1.0))
    sample, log_evidence = _importance(gaussian, rng, _MOST_BATCHES, wanted)
    if sample is None:
        chain = Chain(target, gaussian.mode, gaussian.axes, _DRAWS, _TUNE, _ACCEPT)
        with progress_bar(None, "Sampling", _DRAWS + _TUNE, "draws", PATIENCE) as bar:
            found = run_chain(chain, seed, bar.update)
        x, logs = found.x, found.statistics["lp"]
        method = f"NUTS, {len(x)} draws, {found.statistics['diverging'].sum()} divergent"
        sample = Sample.at(target, x, np.full(len(x), 1 / len(x)), logs, method, True)
        log_evidence = _bridged(target, x, logs, rng)
        log_evidence = log_evidence if np.isfinite(log_evidence) else gaussian.log_evidence
    return Integral(sample.thetas, sample.weights, log_evidence, sample.method, sample)


def quick_sample(model: EnergyModel) -> Sample:
    """Draws of θ for a model whose likelihood is too costly for NUTS: by importance sampling if
    that soon passes its check, and else from Laplace's approximation."""
    target, rng = Target.of(model), np.random.default_rng(0)
    with progress_bar(None, "Finding the posterior", unit="evaluations", delay=PATIENCE) as bar:

        def evidence(prior: Prior) -> Evidence:
            bar.update()
            return target.objective.evidence(prior)

        shown = replace(target, objective=replace(target.objective, evidence=evidence))
        gaussian = replace(Gaussian.of(shown), target=target)
    is_cheap = engine_of(model).solver.observed <= _CHEAP
    if is_cheap and (sample := _importance(gaussian, rng, _QUICK_BATCHES)[0]):
        return sample
    u = rng.standard_normal((_LAPLACE_DRAWS, len(gaussian.mode)))
    x = gaussian.mode + u @ gaussian.root.T
    weights = np.full(len(u), 1 / len(u))
    logs = -np.sum(u**2, axis=1) / 2
    return Sample.at(gaussian.target, x, weights, logs, "Laplace's approximation")


def about_fit(model: EnergyModel) -> Integral:
    """The fitted hyperparameters, but for the structure's, such as a damping.

    Those enter the motion directly, so their error counts however many data there are. Pairs of
    points on their axes have the variance of Laplace's approximation, and the finer ones its shape.
    """
    objective = engine_of(model).objective()
    space, method = objective.space, "the fitted hyperparameters, as the data are plenty"
    which = np.flatnonzero([name.startswith("structure") for name in space.names])
    shifts, finer = np.zeros((1, len(space.names))), None
    if len(which):
        directions = np.eye(len(space.names))[which]
        values, vectors = np.linalg.eigh(hessian(objective, space.start, directions))
        axes = (vectors * np.sqrt(len(which) / values.clip(len(which)))).T @ directions
        shifts = np.vstack([axes, -axes])
        normal = _stratified(len(which)) / np.sqrt(len(which))
        finer = np.array([space.theta(space.start + shift) for shift in normal @ axes])
    thetas = np.array([space.theta(space.start + shift) for shift in shifts])
    return Integral(thetas, np.full(len(thetas), 1 / len(thetas)), np.nan, method, finer=finer)


def _stratified(size: int) -> Array:
    """Normal points [n, size] with one in each nth of every axis, and a covariance of just I."""
    count = max(MOST_SETTINGS, 4 * size)
    levels = stats.qmc.LatinHypercube(size, scramble=False, seed=0).random(count)
    points = stats.norm.ppf(levels[np.argsort(levels[:, 0])])
    values, vectors = np.linalg.eigh(points.T @ points / count)
    return points @ (vectors / np.sqrt(values)) @ vectors.T


def _bridged(target: Target, x: Array, log_target: Array, rng: np.random.Generator) -> float:
    """The log evidence from draws of the target, by Meng and Wong's bridge to a Gaussian that is
    fitted to the first half of them. NaN if the chain has hardly moved."""
    half = len(x) // 2
    try:
        normal = stats.multivariate_normal(x[:half].mean(axis=0), np.cov(x[:half].T), seed=rng)
    except (ValueError, np.linalg.LinAlgError):
        return np.nan
    new = normal.rvs(len(x) - half).reshape(-1, x.shape[1])
    own = log_target[half:] - normal.logpdf(x[half:])
    other = -np.array([target.value(row) for row in new]) - normal.logpdf(new)
    estimate = float(np.median(own))
    for _ in range(200):
        above = special.expit(other - estimate)
        below = special.expit(estimate - own)
        estimate += float(np.log(above.mean() / below.mean())) if above.any() else np.nan
    return estimate - target.log_normaliser


def _importance(
    gaussian: Gaussian, rng: np.random.Generator, batches: int, effective: float = _LEAST_EFFECTIVE
) -> tuple[Sample | None, float]:
    """The draws and the log evidence; None if they fail their check. All proposals so far count as
    one."""
    size, proposals = len(gaussian.mode), []
    u, log_target = np.empty((0, size)), np.empty(0)  # x = mode + root u
    centre, shape = np.zeros(size), np.eye(size)
    for _ in range(batches):
        proposals.append(stats.multivariate_t(centre, shape, _TAILS, seed=rng))
        new = proposals[-1].rvs(_BATCH).reshape(_BATCH, size)
        values = [
            gaussian.target.value(gaussian.mode + gaussian.root @ row)
            for row in tracked(new, "Sampling", "draws")
        ]
        u = np.vstack([u, new])
        log_target = np.append(log_target, np.negative(values))
        log_proposal = special.logsumexp([p.logpdf(u) for p in proposals], 0, 1 / len(proposals))
        raw = log_target - log_proposal + np.linalg.slogdet(gaussian.root)[1]
        smooth, k = pareto_smoothed(raw)
        weights = np.exp(smooth)
        if k < _WORST_K and np.sum(weights**2) < 1 / effective:
            method = f"importance sampling, {len(u)} draws, Pareto k {k:.2f}"
            x = gaussian.mode + u @ gaussian.root.T
            kept = np.isfinite(log_target)
            log_evidence = special.logsumexp(raw) - np.log(len(u)) - gaussian.target.log_normaliser
            sample = Sample.at(gaussian.target, x[kept], weights[kept], log_target[kept], method)
            return sample, float(log_evidence)
        trust = 1 / (1 + size * np.sum(weights**2))  # few effective draws say little of a shape
        centre = trust * weights @ u + (1 - trust) * centre
        shape = trust * ((u - centre).T * weights) @ (u - centre) + (1 - trust) * shape
    return None, np.nan
