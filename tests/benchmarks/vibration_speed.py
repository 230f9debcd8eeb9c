"""What three modes cost from one accelerometer, the search for their number included."""

import numpy as np

import gphamilton as gh
from tests.benchmarks.measure import resident
from tests.benchmarks.rig_speed import timed
from tests.vibration import FRAME, sensed


def driven_frame(count):
    rng = np.random.default_rng(0)
    motion, u = FRAME.driven(0.02, count, rng)
    return sensed(motion, 0.02, 2, [2], 0.03, rng, u)


if __name__ == "__main__":
    gh.fit(driven_frame(200), hidden=0)  # loads the compiled loops
    times = []
    for count in (5000, 50_000):
        result, seconds = timed(gh.fit, driven_frame(count))
        times.append(seconds)
        print(
            f"{count:,} samples: {1 + result.best.hidden} modes in {seconds:.0f} s, "
            f"{resident('VmHWM') / 2**30:.1f} GB",
            flush=True,
        )
    print(f"ten times the samples take {times[1] / times[0]:.1f} times as long")
