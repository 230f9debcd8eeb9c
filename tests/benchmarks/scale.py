"""The sparse model beside the exact one, and up to a million states. Noise 0.1 throughout.

Arguments such as henon_heiles:100000 choose the runs; add :exact for the exact model. A fit to a
few states comes first, so that no run pays for the tracing that all of them share.
"""

import sys
import time

import gphamilton as gh
from tests.benchmarks.measure import resident, with_peak
from tests.reference import coverage, rmse

RUNS = [
    *(f"henon_heiles:{size}" for size in ("2000:exact", 2000, 100_000, 1_000_000)),
    *(f"non_convex:{size}" for size in ("2000:exact", 2000, 100_000)),
]


def row(name, count, exact=None):
    system = getattr(gh.systems, name)()
    data, (T, truth) = system.sample(int(count), noise=0.1, seed=0), system.sample(2000, seed=1)

    def fit():
        start = time.perf_counter()
        model = (gh.HamiltonianGP if exact else gh.SparseHamiltonianGP)(data)
        return model, model.fit(), time.perf_counter() - start

    (model, result, seconds), _ = with_peak(fit)
    peak = resident("VmHWM") / 2**30
    mean, variance = model.predict_field(T)
    return [
        system.name,
        f"{int(count):,}",
        *(("exact", "–") if exact else ("sparse", model.num_inducing)),
        f"{seconds:.3g}",
        f"{peak:.1f}",
        f"{rmse(mean, truth):.3g}",
        f"{coverage(mean, variance, truth):.1%}",
        result.converged,
    ]


if __name__ == "__main__":
    start = time.perf_counter()
    gh.SparseHamiltonianGP(gh.systems.henon_heiles().sample(20, noise=0.1, seed=0)).fit(maxiter=1)
    print(f"Tracing took {time.perf_counter() - start:.2g} s.")
    print(
        "| system | N | model | inducing | seconds | peak GB, whole process | field RMSE | "
        "coverage | converged |"
    )
    for run in sys.argv[1:] or RUNS:
        print("|", " | ".join(map(str, row(*run.split(":")))), "|", flush=True)
