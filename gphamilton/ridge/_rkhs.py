"""Norms and distances in the kernel's reproducing kernel Hilbert space."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..data import Array, as_positive
from ..errors import DataError
from ..gp import EnergyModel, engine_of
from ..posterior import Posterior, kernel_posterior
from ..prior import Kind, Sites
from ..systems import System
from ._estimator import HamiltonianRidge


def rkhs_norm(estimate: HamiltonianRidge | EnergyModel) -> float:
    """‖h‖ = √(cᵀ ∇₁₂K c) for a ridge estimator, or for a model's posterior mean.

    A mean function is left out.

    Returns a number.

    >>> gh.rkhs_norm(model) > 0
    True
    """
    return float(np.sqrt(_squared_norm(_expansion(estimate))))


def rkhs_distance(
    estimate: HamiltonianRidge | EnergyModel, truth: System, norm: float | None = None
) -> float:
    """‖h − H‖, from ‖h‖² + ‖H‖² − 2⟨h, H⟩. By the reproducing property, ⟨h, H⟩ = Σ cₙ · ∇H(zₙ).

    Returns a number.

    :param truth: a system whose energy lies in the RKHS of the estimate's kernel.
    :param norm: ‖H‖ in that RKHS. It can be left out for ``systems.rkhs_test_function`` with the
        Gaussian kernel of the same η.

    >>> truth = gh.systems.rkhs_test_function()
    >>> ridge = gh.HamiltonianRidge(eta=2.0, lam=1e-6).fit(*truth.sample(50, seed=0))
    >>> gh.rkhs_distance(ridge, truth) < truth.rkhs_norm
    True
    """
    posterior = _expansion(estimate)
    basis = posterior.basis
    if posterior.prior.spec.mean is not None:
        raise DataError("the RKHS distance is not defined for an estimate with a mean function")
    if posterior.prior.spec.covariance.parameters:
        raise DataError("the RKHS distance is not defined for an estimate with parameters")
    norm = (
        _known_norm(posterior, truth)
        if norm is None
        else as_positive(norm, "norm", allow_zero=True)
    )
    structure = (
        estimate.structure_ if isinstance(estimate, HamiltonianRidge) else estimate.structure
    )
    level = posterior.prior.level
    at_level = 0.0 if level is None else truth.hamiltonian(level.state)

    def seen(sites: Sites) -> Array:
        if sites.kind is Kind.VALUE:
            return truth.hamiltonian(sites.states) - at_level
        S, gradient = structure.matrix(sites.states), truth.gradient(sites.states)
        return sites.flatten(np.einsum("nab,nb->na", S, gradient))

    own = _squared_norm(posterior)
    truths = np.concatenate([seen(sites) for _, sites in basis.blocks])
    square = own + norm**2 - 2 * float(np.sum(posterior.weights * truths))
    if square < -1e-6 * (own + norm**2):
        raise DataError(f"the squared distance is negative, so ‖H‖ is not {norm:g} for this kernel")
    return float(np.sqrt(max(square, 0.0)))


def _expansion(estimate: HamiltonianRidge | EnergyModel) -> Posterior:
    if isinstance(estimate, HamiltonianRidge):
        return estimate._fitted()
    if isinstance(estimate, EnergyModel):
        return kernel_posterior(engine_of(estimate).posterior(), "an RKHS norm")
    raise DataError(f"estimate must be a ridge estimator or a model, got {type(estimate).__name__}")


def _squared_norm(posterior: Posterior) -> float:
    prior, weights = posterior.prior, posterior.weights
    square, of_values = 0.0, 0.0
    for rows, sites in posterior.basis.blocks:
        fitted = posterior.mean(replace(sites, keep=None)) - prior.mean(sites)
        square += float(np.sum(weights[rows] * sites.flatten(fitted)))
        of_values += weights[rows].sum() * (sites.kind is Kind.VALUE)
    if prior.level is not None:  # the level's own error is no part of h
        square -= (prior.energy_noise + prior.level.known) * of_values**2
    return max(square, 0.0)


def _known_norm(posterior: Posterior, truth: Any) -> float:
    eta = getattr(truth, "eta", None)
    probe = Sites(Kind.VALUE, posterior.basis.blocks[0][1].states[:6] / 2)
    squares = np.sum((probe.states[:, None] - probe.states) ** 2, axis=-1)
    if eta is None or not np.allclose(
        replace(posterior.prior, level=None).covariance.cross(probe, probe),
        np.exp(-squares / eta**2),
    ):
        raise DataError(
            "the RKHS norm of this truth is not known for this kernel; pass it as norm="
        )
    return float(truth.rkhs_norm)
