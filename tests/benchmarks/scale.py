"""The sparse model beside the exact one, and up to a million states. Noise 0.1 throughout.

Arguments such as henon_heiles:100000 choose the runs; add :exact for the exact model. At N = 2,000,
where the two are compared, figures are medians of three seeds. A fit to a few states comes first,
so that no run pays for the tracing that all of them share.
"""

import sys
import time

import numpy as np

import gphamilton as gh
from tests.benchmarks.measure import resident, with_peak
from tests.reference import rmse

RUNS = [
    *(f"henon_heiles:{size}" for size in ("2000:exact", 2000, 100_000, 1_000_000)),
    *(f"non_convex:{size}" for size in ("2000:exact", 2000, 100_000)),
]


def measured(system, count, cls, seed):
    data, (T, truth) = system.sample(count, noise=0.1, seed=seed), system.sample(2000, seed=100)

    def fit():
        start = time.perf_counter()
        model = cls(data)
        assert model.fit().converged
        return model, time.perf_counter() - start

    (model, seconds), _ = with_peak(fit)
    peak = resident("VmHWM") / 2**30
    mean = model.predict_field(T)[0]
    inducing = getattr(model, "num_inducing", 0)
    return inducing, seconds, peak, rmse(mean, truth)


def row(name, count, exact=None):
    system, count = getattr(gh.systems, name)(), int(count)
    cls = gh.HamiltonianGP if exact else gh.SparseHamiltonianGP
    runs = np.array([measured(system, count, cls, seed) for seed in range(1 + 2 * (count <= 2000))])
    inducing, seconds, peak, error = np.median(runs, axis=0)
    each = ", ".join(f"{taken:.3g}" for taken in runs[:, 1])
    return [
        system.name,
        f"{count:,}",
        *(("exact", "–") if exact else ("sparse", int(inducing))),
        f"{seconds:.3g} ({each})" if len(runs) > 1 else each,
        f"{peak:.1f}",
        f"{error:.3g}",
    ]


if __name__ == "__main__":
    start = time.perf_counter()
    gh.SparseHamiltonianGP(gh.systems.henon_heiles().sample(20, noise=0.1, seed=0)).fit(maxiter=1)
    print(f"Tracing took {time.perf_counter() - start:.2g} s.")
    print("| system | N | model | inducing | seconds | peak GB, whole process | field RMSE |")
    for run in sys.argv[1:] or RUNS:
        print("|", " | ".join(map(str, row(*run.split(":")))), "|", flush=True)
