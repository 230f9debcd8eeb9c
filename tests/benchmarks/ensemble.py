"""The structure that ``gh.fit`` finds. Arguments: the number of seeds, and then the rows."""

import sys
import time
import warnings

import numpy as np

import gphamilton as gh
from tests.chain import bonds, chain
from tests.reference import rmse

systems = gh.systems


def friction(seeds):
    fits = (gh.fit(systems.pendulum().sample(20, noise=0.2, seed=2000 + seed)) for seed in seeds)
    false = sum(result.table.structure[0] == "Dissipative" for result in fits)
    return f"false friction wins in {false} of {len(seeds)} fits"


def masses(seeds):
    errors, right = [], 0
    for seed in seeds:
        order = np.random.default_rng(seed).permutation(8)
        result, (T, truth) = gh.fit(chain(60, 0.05, seed, order)), chain(300, 0, 1000, order)
        errors.append(rmse(result.predict_field(T)[0], truth) / rmse(truth, 0))
        right += set(map(frozenset, result.pairs or ())) == bonds(order)
    return f"relative errors {np.round(errors, 4)}; the right pairs {right} times"


def two_body(seeds):
    system = systems.two_body()
    found = (gh.fit(system.sample(1000, seed=seed)) for seed in seeds)
    return "; ".join(f"{system.potential_error(f):.2g}, {f.table.kernel[0]}" for f in found)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gh.GPHamiltonWarning)
    seeds = range(int(sys.argv[1]))
    rows = {"friction": friction, "chain": masses, "two_body": two_body}
    for name in sys.argv[2:] or rows:
        start = time.perf_counter()
        text = rows[name](seeds)
        print(
            f"{name}: {text}; {(time.perf_counter() - start) / len(seeds):.1f} s a seed", flush=True
        )
