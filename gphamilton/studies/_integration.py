"""Integrating a model's hyperparameters out, by the cheapest method that passes its check.

Laplace's Gaussian comes first. Importance sampling from a Student-t around it corrects that, and
refits its proposal until ArviZ's Pareto check passes. Where it never does, NUTS takes over, and
bridge sampling gives the evidence from its draws.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from .._arviz import load_arviz
from ..data import Array
from ..errors import FactorizationError
from ..fitting import NEGLIGIBLE, hessian, minimize, polish
from ..gp import EnergyModel, engine_of
from ..posterior import MOST_SETTINGS
from ._curvature import WIDEST, Curvature
from ._nuts import Chain, run_chain
from ._target import Target

_WIDEST_AXIS = 3.0  # of a preconditioner, in coordinates
_BATCH, _MOST_BATCHES = 200, 8
_TAILS = 5  # the proposal's degrees of freedom
_WORST_K, _LEAST_EFFECTIVE = 0.7, 80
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
class Integral:
    """Weighted draws of θ, the evidence, and how they were found, in words. Where the draws are too
    few to give more than a mean and a variance, ``finer`` has more, of equal weight."""

    thetas: Array
    weights: Array
    log_evidence: float
    method: str
    finer: Array | None = None


def integrate(gaussian: Gaussian, seed: np.random.SeedSequence) -> Integral:
    target, rng = gaussian.target, np.random.default_rng(seed)
    x, log_weights, k = _importance(gaussian, rng)
    weights = special.softmax(log_weights)
    evidence = float(special.logsumexp(log_weights) - np.log(len(x)) - target.log_normaliser)
    method = f"importance sampling, {len(x)} draws, Pareto k {k:.2f}"
    if not _passes(log_weights, k):
        chain = run_chain(Chain(target, gaussian.mode, gaussian.axes, _DRAWS, _TUNE, _ACCEPT), seed)
        x, weights = chain.x, np.full(len(chain.x), 1 / len(chain.x))
        method = f"NUTS, {len(x)} draws, {chain.statistics['diverging'].sum()} divergent"
        evidence = _bridged(target, x, chain.statistics["lp"], rng)
        evidence = evidence if np.isfinite(evidence) else gaussian.log_evidence
    space = target.objective.space
    thetas = np.tile(space.base, (len(x), 1))
    thetas[:, space.index] = space.values(x)
    return Integral(thetas, weights, evidence, method)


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
    return Integral(thetas, np.full(len(thetas), 1 / len(thetas)), np.nan, method, finer)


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
        above, below = special.expit(other - estimate), special.expit(estimate - own)
        estimate += float(np.log(above.mean() / below.mean())) if above.any() else np.nan
    return estimate - target.log_normaliser


def _importance(gaussian: Gaussian, rng: np.random.Generator) -> tuple[Array, Array, float]:
    """The draws, their smoothed log weights, and Pareto's k. All proposals so far count as one."""
    size, proposals = len(gaussian.mode), []
    u, log_target = np.empty((0, size)), np.empty(0)  # x = mode + root u
    centre, shape = np.zeros(size), np.eye(size)
    for _ in range(_MOST_BATCHES):
        proposals.append(stats.multivariate_t(centre, shape, _TAILS, seed=rng))
        new = proposals[-1].rvs(_BATCH).reshape(_BATCH, size)
        values = [gaussian.target.value(gaussian.mode + gaussian.root @ row) for row in new]
        u, log_target = np.vstack([u, new]), np.append(log_target, np.negative(values))
        log_proposal = special.logsumexp([p.logpdf(u) for p in proposals], 0, 1 / len(proposals))
        raw = log_target - log_proposal + np.linalg.slogdet(gaussian.root)[1]
        with np.errstate(all="ignore"):
            smooth, k = load_arviz().psislw(np.maximum(raw - raw.max(), -700.0))
        if _passes(smooth, k):
            break
        weights = special.softmax(smooth)
        trust = 1 / (1 + size * np.sum(weights**2))  # few effective draws say little of a shape
        centre = trust * weights @ u + (1 - trust) * centre
        shape = trust * ((u - centre).T * weights) @ (u - centre) + (1 - trust) * shape
    return gaussian.mode + u @ gaussian.root.T, smooth + special.logsumexp(raw), float(k)


def _passes(log_weights: Array, k: float) -> bool:
    return bool(k < _WORST_K and np.sum(special.softmax(log_weights) ** 2) < 1 / _LEAST_EFFECTIVE)
