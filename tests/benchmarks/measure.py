"""Time and peak memory. Only the standard library, as the peers' environment imports it too."""

import ctypes
import gc
import re
import statistics
import time
from pathlib import Path


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def timed_rounds(*works, budget):
    """Runs the works in turn, so that a busy machine slows them alike."""
    rounds = [[seconds(work) for work in works]]
    while sum(map(sum, rounds)) < budget and len(rounds) < 50:
        rounds.append([seconds(work) for work in works])
    return rounds


def median_seconds(*works, budget=4.0):
    rounds = timed_rounds(*works, budget=budget)
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def turn(work):
    """One side's time in a comparison, once the other side's threads have stopped spinning."""
    time.sleep(0.2)
    return median_seconds(work, budget=1.0)[0]


def resident(field="VmRSS"):
    return 1024 * int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1])


def with_peak(work):
    """The result, and the most bytes in use above those before. Needs Linux with glibc."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)  # freed memory that is used again would not show
    Path("/proc/self/clear_refs").write_text("5")
    before = resident()
    return work(), resident("VmHWM") - before
