"""``gh.fit`` on random rigs through imperfect sensors: how often its modes' intervals hold.

The arguments are the first seed and the number of rigs. Seeds below 2000 served for development.
"""

import sys
import time

import numpy as np

from tests.random_rigs import fit_and_listen, random_case


def run(seed):
    case, start = random_case(seed), time.perf_counter()
    result, warned = fit_and_listen(case.recording, case.angles)
    seconds, scores = time.perf_counter() - start, case.scores(result)
    said = "; ".join(text[:50] for text in warned)
    print(
        f"{seed}: {case.description}: {seconds:.0f} s, worst {np.abs(scores).max():.1f} σ. {said}",
        flush=True,
    )
    return scores, bool(warned)


def summarise(results):
    held = np.abs(np.hstack([scores for scores, _ in results])) < 1.96
    # The modes of one rig are not independent, so the errors come from resampling whole rigs.
    sums = np.array(
        [[*np.sum(np.abs(scores) < 1.96, axis=1), scores.shape[1]] for scores, _ in results]
    )
    again = sums[np.random.default_rng(0).integers(len(sums), size=(2000, len(sums)))].sum(axis=1)
    errors = np.std(again[:, :2] / again[:, 2:], axis=0)
    is_out, warns = np.transpose(
        [(np.abs(scores).max() > 3.5, warned) for scores, warned in results]
    )
    for name, share, error in zip(("frequency", "damping"), held.mean(axis=1), errors, strict=True):
        print(f"the 95% intervals of the {name} hold {share:.1%} ± {error:.1%} of {held.shape[1]}")
    print(f"over 3.5 σ out with no warning: {np.sum(is_out & ~warns)} of {len(results)} rigs")
    print(f"warned though right: {np.sum(~is_out & warns)}; and wrong: {np.sum(is_out & warns)}")


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:] or (2000, 100))
    summarise([run(seed) for seed in range(first, first + count)])
