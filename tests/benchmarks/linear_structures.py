"""``gh.fit`` on random linear structures, beside the better of an ARX and a subspace model.

The arguments are the first seed and the number of structures. Seeds below 2300 served for
development.
"""

import sys
import time
import warnings

import numpy as np

from tests.benchmarks.rigs import linear_errors
from tests.benchmarks.subspace import subspace_errors
from tests.linear_structures import linear_structure
from tests.random_rigs import fit_and_listen


def run(seed):
    (protocol, description), start = linear_structure(seed), time.perf_counter()
    result, warned = fit_and_listen(protocol.train, hidden=protocol.hidden)
    seconds = time.perf_counter() - start
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the path leaves the data")
        ours = protocol.score(result)[0, 0]
    theirs = min(*linear_errors(protocol), *subspace_errors(protocol)[0])
    said = "; ".join(text[:50] for text in warned)
    print(
        f"{seed}: {description}: {result.states.shape[1] // 2} found in {seconds:.0f} s, "
        f"error {ours:.3f}, {ours / theirs:.2f} times theirs. {said}",
        flush=True,
    )
    return ours / theirs, seconds


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:] or (2300, 40))
    ratios, seconds = np.transpose([run(seed) for seed in range(first, first + count)])
    print(f"within 1.2 times their error on {np.sum(ratios <= 1.2)} of {count}")
    print(f"ratio: median {np.median(ratios):.2f}, worst {ratios.max():.2f}")
    print(f"seconds: median {np.median(seconds):.0f}, longest {seconds.max():.0f}")
