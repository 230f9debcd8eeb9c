"""``gh.fit`` and ``gh.modes`` on awkward rigs: whether any raises, and whether any stalls.

The arguments are the first seed and the number of rigs. Seeds below 2000 served for development.
"""

import sys
import time
import warnings

import pandas as pd

import gphamilton as gh
from tests.awkward_rigs import awkward_rig
from tests.random_rigs import fit_and_listen


def run(seed):
    (recording, angles, kind), start = awkward_rig(seed), time.process_time()
    size, raised, warned = recording.positions.shape, False, []
    try:
        result, warned = fit_and_listen(recording, angles)
        seconds = time.process_time() - start
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gh.GPHamiltonWarning)
            gh.modes(result, draws=10)
    except Exception as error:
        raised, warned, seconds = True, [repr(error)], time.process_time() - start
    said = "; ".join(text[:50] for text in warned)
    print(f"{seed}: {kind}, {size}: {seconds:.1f} s. {'RAISED ' * raised}{said}", flush=True)
    return {"size": size, "seconds": seconds, "raised": raised}


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:] or (2000, 100))
    gh.fit(awkward_rig(2)[0])  # so that nothing is left to compile or import
    table = pd.DataFrame(map(run, range(first, first + count)))
    print(f"{table.raised.sum()} of {count} raise")
    seconds = table.groupby("size").seconds.agg(["median", "max"])
    print(seconds.assign(ratio=seconds["max"] / seconds["median"]).round(1))
