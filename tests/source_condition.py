"""A case in which every assumption of the paper's bounds holds, and each error can be measured.

The states' distribution is uniform on a finite set, so the operator B is a known matrix, and
H = B^γ ψ can be built from a ψ of norm one.
"""

import numpy as np
from scipy.integrate import solve_ivp

import gphamilton as gh
from gphamilton import bounds
from tests.reference import Dense

ETA, GAMMA, SIGMA, SUPPORT = 2.0, 0.5, 0.1, 30
# For Gaussian noise, P(|εᵀMε − tr M| > 2‖M‖₂√x + 2‖M‖x) ≤ 2e⁻ˣ, so c = 1/16 will do.
HANSON_WRIGHT = 1 / 16


def measured_and_bounds(count, lam, seed=0):
    rng = np.random.default_rng(seed)
    support = rng.uniform(-1, 1, (SUPPORT, 2))
    dense = Dense(support, support, 1.0, ETA / np.sqrt(2), 0.0)
    gram = dense.A
    values, vectors = np.linalg.eigh(gram / SUPPORT)
    values, vectors = values[-12:], vectors[:, -12:]
    basis = vectors / np.sqrt(SUPPORT * values)  # the weights of B's orthonormal eigenfunctions
    truth = basis @ (values**GAMMA / np.sqrt(12))
    best = basis @ (values / (values + lam) * values**GAMMA / np.sqrt(12))

    picks = rng.integers(SUPPORT, size=count)
    fields = (gram @ truth).reshape(-1, 2)[picks]

    def fitted(X):
        ridge, weights = (
            gh.HamiltonianRidge(eta=ETA, lam=lam).fit(support[picks], X),
            np.zeros((SUPPORT, 2)),
        )
        np.add.at(weights, picks, ridge.dual_coef_[:, ::-1] * [1, -1])
        return weights.ravel()

    def norm(weights):
        return np.sqrt(weights @ gram @ weights)

    def path(weights):
        def field(_, z):
            return dense.field_field([z], support) @ weights

        return solve_ivp(field, [0, 1], [0.5, 0], t_eval=np.linspace(0, 1, 11), rtol=1e-8).y

    clean, noisy = fitted(fields), fitted(fields + SIGMA * rng.standard_normal(fields.shape))
    shared = {"d": 1, "kappa": bounds.gaussian_kappa(ETA)}
    source, noise = (
        {"gamma": GAMMA, "source_norm": 1.0},
        {"sigma": SIGMA, "hanson_wright": HANSON_WRIGHT},
    )
    flow = {"d": 1, "kappa": bounds.gaussian_kappa(ETA, 2), "norm": norm(noisy)}
    return {
        "approximation": (norm(best - truth), bounds.approximation_error(lam, **source)),
        "noisy sampling": (
            norm(noisy - clean),
            bounds.noisy_sampling_error(count, lam, **shared, **noise),
        ),
        "sampling": (
            norm(clean - best),
            bounds.sampling_error(count, lam, norm=norm(truth), **shared),
        ),
        "total": (
            norm(noisy - truth),
            bounds.total_error(count, lam, norm=norm(truth), **shared, **source, **noise),
        ),
        "flow": (
            np.linalg.norm(path(noisy) - path(truth), axis=0).max(),
            bounds.flow_error(norm(noisy - truth), 1.0, **flow),
        ),
    }
