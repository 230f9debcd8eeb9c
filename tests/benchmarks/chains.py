"""``gh.fit`` on random chains of masses, each seen through one accelerometer or vibrometer.

The arguments are the first seed and the number of chains. Seeds below 2000 served for development.
"""

import sys
import time

import numpy as np

import gphamilton as gh
from tests.random_rigs import fit_and_listen
from tests.reference import standard_error
from tests.vibration import random_chain, swinging


def run(seed):
    (chain, recording, description), start = random_chain(seed), time.perf_counter()
    result, warned = fit_and_listen(recording)
    seconds, table = time.perf_counter() - start, swinging(gh.modes(result))
    scores = chain.scores(table) if len(table) == chain.d else None
    verdict = f"{len(table)} modes" if scores is None else f"worst {np.abs(scores).max():.1f} σ"
    said = "; ".join(text[:60] for text in warned)
    print(f"{seed}: {description}: {seconds:.0f} s, {verdict}. {said}", flush=True)
    return scores


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:] or (2000, 30))
    right = [scores for scores in map(run, range(first, first + count)) if scores is not None]
    print(f"the right number of modes in {len(right)} of {count}")
    for name, scores in zip(("frequency", "damping"), np.hstack(right), strict=True):
        share = np.mean(np.abs(scores) < 1.96)
        print(f"the 95% intervals of the {name} hold {share:.1%} of {len(scores)}")
    held = np.abs(np.hstack(right)).ravel() < 1.96
    print(f"together {held.mean():.1%} ± {standard_error(held):.1%}")
