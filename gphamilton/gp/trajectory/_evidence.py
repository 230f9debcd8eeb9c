"""The marginal likelihood of trajectories, under a linearisation of the flow.

With yₙ = xₙ + εₙ for the samples, H = m + φᵀw on a finite basis, and process noise ξ, the targets
d of the linearisation are Gaussian, whatever the unknown starting states:

    d = B S∇m + G w + E ε + ξ,    G = B Φ,    (E ε)ₙ = εₙ₊₁ − Aₙ εₙ
    d ~ N(B S∇m, Σ),    Σ = G Gᵀ + C,    C = E R Eᵀ + Q

A Kalman filter deals with C, at a cost linear in the number of samples. At the most probable
states and weights this is the Laplace approximation with the Gauss–Newton Hessian.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data import Array, spread
from ...fitting import Evidence
from ...linalg import inner, ridge_regression
from ...posterior import InducingBasis, LeftOut, Posterior
from ...prior import FLOOR, Kind, Prior, Sites
from ..paths import LinkedFilter, LinkedSmoother, Links
from ._linearisation import LinearSteps


def state_noise_floor(prior: Prior, links: Links) -> Array:
    floor = FLOOR * spread(links.samples) ** 2
    return floor if len(prior.noise) > 1 else floor.mean(keepdims=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class PathPosterior(Posterior):
    """The posterior of H, with the true states at the samples ``ends``, where no link leads on.

    Such a state is its mean, plus its ``spread`` [D, K] times the standardised weights of H, plus
    an independent part with the covariance ``rest``.
    """

    ends: Array
    means: Array
    spread: Array
    rest: Array
    state_noise: Array


class PathEvidence(Evidence):
    def __init__(
        self, prior: Prior, links: Links, linearisation: LinearSteps, inducing: Array
    ) -> None:
        self.prior, self.links = prior, links
        count, width = linearisation.targets.shape
        floor = state_noise_floor(prior, links)
        self._floored = prior.noise < floor
        noise = np.broadcast_to(np.maximum(prior.noise, floor), links.samples.shape)
        noise = noise if links.guessed is None else np.where(links.guessed, np.inf, noise)
        process_noise = links.durations[:, None, None] * np.eye(width) * prior.process_noise
        wide = spread(links.samples) ** 2
        self._filter = kalman = LinkedFilter(
            links, linearisation.transitions, noise, process_noise, wide
        )

        self._basis = InducingBasis(prior, inducing)
        self._nodes = Sites(Kind.FIELD, linearisation.nodes)
        self._quadrature = linearisation.quadrature
        self._design = self._basis.features(self._nodes, self._quadrature)
        residual = (
            linearisation.targets.ravel() - self._quadrature @ prior.mean(self._nodes).ravel()
        )
        columns = np.column_stack([self._design, residual]).reshape(count, width, -1)
        self._weights, self._precision, misfit = ridge_regression(kalman.whiten(columns))
        self._residual = (residual - inner(self._design, self._weights)).reshape(count, width)
        self.value = -0.5 * float(
            misfit
            + self._precision.log_determinant()
            + kalman.log_determinant
            + kalman.size * np.log(2 * np.pi)
        )

    def posterior(self) -> PathPosterior:
        ends = np.setdiff1d(np.arange(len(self.links.samples)), self.links.first)
        return PathPosterior(
            **vars(self._basis.posterior(self._weights, self._precision, np.zeros(1))),
            ends=ends,
            means=self.states[ends],
            spread=self.smoother.errors[ends, :, 1:],
            rest=self._filter.kalman.covariances[ends],
            state_noise=np.maximum(self.prior.noise, state_noise_floor(self.prior, self.links)),
        )

    @property
    def states(self) -> Array:
        """The most probable true states."""
        return self.links.samples - self.smoother.errors[:, :, 0]

    def leave_one_out(self) -> LeftOut:
        return self.smoother.leave_one_out(self.states)

    def gradient(self) -> Array:
        prior, smoother = self.prior, self.smoother
        solved = smoother.solved.reshape(len(self._design), -1)
        alpha, explained = solved[:, 0], solved[:, 1:].copy()
        # ∂F/∂G = α wᵀ − C⁻¹ G P⁻¹, with α = Σ⁻¹(d − mean) and P the precision of w.
        by_design = np.outer(alpha, self._weights) - self._precision.unwhiten(explained)
        product = np.outer(self._weights, self._weights) - np.eye(len(self._weights))
        product += self._precision.inverse()  # Gᵀ ∂F/∂G
        by_covariance = self._basis.own_gradient(product)
        by_covariance += self._basis.cross_gradient(self._nodes, self._quadrature, by_design)
        gradient = prior.mean_gradient(self._nodes, self._quadrature.T @ alpha)
        gradient[: len(by_covariance)] += by_covariance

        by_process_noise = np.einsum("n,naa->a", self.links.durations, smoother.by_process_noise())
        for places, slopes in [
            (prior.spec.noise, smoother.by_noise().sum(axis=0) * ~self._floored),
            (prior.spec.process_noise, by_process_noise),
        ]:
            np.add.at(gradient, np.resize(places, len(slopes)), slopes)  # one may serve them all
        return gradient

    @cached_property
    def smoother(self) -> LinkedSmoother:
        root = self._precision.whiten(self._design.copy())
        return LinkedSmoother(self._filter, self._residual, root.reshape(*self._residual.shape, -1))
