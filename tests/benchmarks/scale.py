"""The sparse model beside the exact one, and up to a million states. Noise 0.1 throughout.

Arguments such as henon_heiles:100000 choose the runs; add :exact for the exact model.
"""

import sys
import time

import gphamilton as gh
from tests.benchmarks.measure import resident, with_peak
from tests.reference import coverage, rmse

RUNS = [
    *(f"{name}:{size}" for name in ("henon_heiles", "non_convex") for size in (2000, 100_000)),
    "henon_heiles:1000000",
    "henon_heiles:2000:exact",
    "non_convex:2000:exact",
]

if __name__ == "__main__":
    print(
        "| system | N | model | inducing | seconds | peak GB, whole process | field RMSE | "
        "coverage | converged |"
    )
    for name, count, *exact in (run.split(":") for run in sys.argv[1:] or RUNS):
        system, cls = (
            getattr(gh.systems, name)(),
            gh.HamiltonianGP if exact else gh.SparseHamiltonianGP,
        )
        data, (T, truth) = system.sample(int(count), noise=0.1, seed=0), system.sample(2000, seed=1)
        start = time.perf_counter()
        model = cls(data)
        result, _ = with_peak(model.fit)
        seconds, peak = time.perf_counter() - start, resident("VmHWM") / 2**30
        mean, variance = model.predict_field(T)
        print(
            f"| {system.name} | {int(count):,} | {'exact' if exact else 'sparse'} "
            f"| {'–' if exact else model.num_inducing} | {seconds:.3g} | {peak:.1f} "
            f"| {rmse(mean, truth):.3g} | {coverage(mean, variance, truth):.1%} | "
            f"{result.converged} |",
            flush=True,
        )
