"""The paper's experiments: their settings, and one run of each method on the same data."""

import time
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from .. import systems
from ..data import Array
from ..gp.exact import HamiltonianGP
from ..ridge import CS, ETAS, HamiltonianRidge, HamiltonianRidgeCV
from ..studies import select_kernel

_FINE = tuple(0.2 * np.arange(1, 10))
_SELECTION_STATES = 500  # the kernel is chosen on this many at most, and then fitted to all
# The authors' code uses exp(−r²/2ρ²), and the widths that they report fit better read as ρ.
_ETA_PER_RHO = np.sqrt(2.0)


@dataclass(frozen=True)
class Case:
    """``width`` and ``c`` are the optimum that the paper reports, and ``widths`` is its grid."""

    experiment: str
    builder: str
    count: int
    noise: float
    widths: tuple[float, ...]
    width: float
    c: float

    @property
    def system(self) -> systems.System:
        return getattr(systems, self.builder)()

    @property
    def name(self) -> str:
        return f"{self.experiment}-n{self.count}-noise{self.noise:g}"

    def quick(self) -> "Case":
        return replace(self, count=30 + self.count // 50, widths=self.widths[2::3])


CASES = [
    Case("double-pendulum", "double_pendulum", 200, 0.0, ETAS, 1.5, 1e-5),
    Case("henon-heiles", "henon_heiles", 100, 0.0, ETAS, 3.5, 5e-6),
    Case("frenkel-kontorova", "frenkel_kontorova", 100, 0.0, ETAS, 2.5, 5e-6),
    *(Case("non-convex", "non_convex", 500, tenths / 10, _FINE, 1.2, 5e-6) for tenths in range(6)),
    Case("non-convex", "non_convex", 1500, 0.0, _FINE, 1.2, 1e-5),
    Case("two-body", "two_body", 1000, 0.0, _FINE, 0.2, 1.0),
]


def run_case(case: Case, seed: int) -> tuple[dict[str, Any], HamiltonianRidgeCV, HamiltonianGP]:
    """One row of results, with the cross-validated ridge estimator and the GP behind it."""
    system = case.system
    Z, X = system.sample(case.count, noise=case.noise, seed=seed)
    began = time.perf_counter()
    ridge = HamiltonianRidgeCV(_ETA_PER_RHO * np.array(case.widths), CS)
    ridge.fit(Z, X)
    between = time.perf_counter()
    model, kernel = fitted_gp(Z, X)
    ended = time.perf_counter()

    readings = [HamiltonianRidge(eta=case.width * f, c=case.c).fit(Z, X) for f in (1, _ETA_PER_RHO)]
    states, field = system.sample(1000, seed=[seed, 1])
    mean, variance = model.predict_field(states)
    row = {
        "experiment": case.experiment,
        "n": case.count,
        "noise": case.noise,
        "seed": seed,
        "paper_width": case.width,
        "paper_c": case.c,
        "found_width": round(ridge.eta_ / _ETA_PER_RHO, 6),
        "found_c": ridge.c_,
        "ridge_reported_error": min(map(system.potential_error, readings)),
        "ridge_cv_error": system.potential_error(ridge),
        "ridge_cv_seconds": between - began,
        "gp_error": system.potential_error(model),
        "gp_coverage": float(np.mean(np.abs(mean - field) <= 1.959964 * np.sqrt(variance))),
        "gp_seconds": ended - between,
        "gp_kernel": kernel,
        "gp_converged": bool(model.fit_result and model.fit_result.converged),
    }
    return row, ridge, model


def fitted_gp(Z: Array, X: Array) -> tuple[HamiltonianGP, str]:
    """The model that ``select_kernel`` chooses, told nothing but the data, and its name."""
    selection = select_kernel((Z[:_SELECTION_STATES], X[:_SELECTION_STATES]))
    model, best = selection.best, selection.table.iloc[0]
    model = cast(HamiltonianGP, model)
    if len(Z) > _SELECTION_STATES:
        model.update(Z[_SELECTION_STATES:], X[_SELECTION_STATES:])
        model.fit(start="current")
    return model, f"{best.kernel}, dissipative" if best.structure == "Dissipative" else best.kernel
