"""``gh.fit`` beside pyOMA2, on ambient tests of a three-storey frame.

The arguments are the first seed and the number of tests. Seeds below 2000 served for development.
"""

import json
import subprocess
import sys
import tempfile
import time

import numpy as np

import gphamilton as gh
from tests.benchmarks.speed import PEERS_PYTHON
from tests.random_rigs import fit_and_listen
from tests.reference import standard_error
from tests.vibration import FRAME, ambient_test, swinging


def ours(recording):
    start = time.perf_counter()
    result, warned = fit_and_listen(recording)
    seconds, table = time.perf_counter() - start, swinging(gh.modes(result))
    print(f"{len(table)} modes in {seconds:.0f} s. {'; '.join(warned)}", flush=True)
    return table, seconds


def theirs(recordings):
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        tests, rate = [each.accelerations for each in recordings], 1 / recordings[0].t[1]
        np.savez(file.name, tests=tests, rate=rate, frequencies=FRAME.frequencies)
        command = [PEERS_PYTHON, "-m", "tests.benchmarks.oma", file.name]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def row(name, results):
    """From each test's frequencies, damping ratios and seconds."""
    found = np.array([result[:2] for result in results if len(result[0]) == FRAME.d])
    errors = np.sqrt(np.mean((found / [FRAME.frequencies, FRAME.damping] - 1) ** 2, axis=(0, 2)))
    seconds = np.median([result[2] for result in results])
    print(f"| {name} | {len(found)} | {errors[0]:.3%} | {errors[1]:.1%} | {seconds:.2g} |")


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:] or (2000, 20))
    tests = [ambient_test(seed) for seed in range(first, first + count)]
    peer, fits = theirs(tests), [ours(test) for test in tests]
    print("| method | tests with three modes | RMS error of f | of ζ | seconds |")
    row("gh.fit", [(table.frequency, table.damping_ratio, seconds) for table, seconds in fits])
    for order, results in peer.items():
        row(f"pyOMA2 at {order}", results)
    scores = np.hstack([FRAME.scores(table) for table, _ in fits if len(table) == FRAME.d])
    held = np.mean(np.abs(scores) < 1.96, axis=1)
    print(f"our 95% intervals hold {held[0]:.0%} of the frequencies and {held[1]:.0%} of the ζ")
    both = np.abs(scores).ravel() < 1.96
    print(f"together {both.mean():.1%} ± {standard_error(both):.1%}")
