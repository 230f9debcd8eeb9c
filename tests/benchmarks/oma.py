"""pyOMA2's covariance-driven subspace method, in the peers' environment. Reads one .npz file of
ambient tests, and prints JSON.

It has the block rows and the highest order of its manual's example with real data. A user would
then pick the modes on a stabilisation chart; here it is told the true frequencies instead. They are
read at its default, the lowest order at which they are stable, and at the true order.
"""

import json
import logging
import sys
import time

import numpy as np
from pyoma2.algorithms import SSI
from pyoma2.setup import SingleSetup


def identify(readings, rate, frequencies, order):
    start, setup = time.perf_counter(), SingleSetup(readings, fs=rate)
    setup.detrend_data()
    setup.add_algorithms(method := SSI(name="ssi", method="cov", br=30, ordmax=30))
    setup.run_by_name("ssi")
    setup.mpe("ssi", sel_freq=frequencies, order_in=order)
    found = [np.ravel(part).tolist() for part in (method.result.Fn, method.result.Xi)]
    return *found, time.perf_counter() - start


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    file = np.load(sys.argv[1])
    told = float(file["rate"]), file["frequencies"].tolist()
    orders = {"its default order": "find_min", "the true order": 2 * len(told[1])}
    results = {
        name: [identify(readings, *told, order) for readings in file["tests"]]
        for name, order in orders.items()
    }
    print(json.dumps(results))
