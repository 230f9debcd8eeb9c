"""``select_kernel`` beside the paper's ridge estimator on the same data; medians of three seeds."""

import sys
import time

import numpy as np

import gphamilton as gh
from tests.reference import coverage

# System, N, σ, the paper's η and c, and the least ratio of errors that we aim for.
ROWS = [
    (gh.systems.henon_heiles(), 100, 0.0, 3.5, 5e-6, 500),
    (gh.systems.frenkel_kontorova(), 100, 0.0, 2.5, 5e-6, 500),
    (gh.systems.non_convex(), 500, 0.0, 1.2, 5e-6, 500),
    (gh.systems.double_pendulum(), 200, 0.0, 1.5, 1e-5, 500),
    (gh.systems.henon_heiles(), 100, 0.1, 3.5, 5e-6, 1.3),
    (gh.systems.non_convex(), 500, 0.3, 1.2, 5e-6, 4),
    (gh.systems.double_pendulum(), 200, 0.1, 1.5, 1e-5, 10),
]


def measure(system, count, noise, eta, c, seed):
    data = system.sample(count, noise=noise, seed=seed)
    start = time.perf_counter()
    selection = gh.select_kernel(data)
    seconds = time.perf_counter() - start
    default = gh.HamiltonianGP(data)
    default.fit()
    readings = [gh.HamiltonianRidge(eta=eta * f, c=c).fit(*data) for f in (1, np.sqrt(2))]
    T, truth = system.sample(1000, seed=100)
    errors = [system.potential_error(each) for each in (*readings, default, selection.best)]
    return [
        *errors,
        coverage(*selection.best.predict_field(T), truth),
        seconds,
    ], selection.table.kernel[0]


if __name__ == "__main__":
    print(
        "| system | σ | ridge | default fit | selected | ridge / selected "
        "| aim | coverage | seconds | chosen |"
    )
    for system, count, noise, eta, c, aim in [ROWS[int(i)] for i in sys.argv[1:]] or ROWS:
        numbers, chosen = zip(
            *(measure(system, count, noise, eta, c, seed) for seed in range(3)), strict=True
        )
        *readings, default, ours, covered, seconds = np.median(numbers, axis=0)
        print(
            f"| {system.name} | {noise} | {min(readings):.1e} | {default:.1e} | {ours:.1e} "
            f"| {min(readings) / ours:.3g} | {aim} | {covered:.1%} | {seconds:.0f} "
            f"| {'; '.join(dict.fromkeys(chosen))} |",
            flush=True,
        )
