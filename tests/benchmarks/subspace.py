"""A linear subspace model on the measured rigs, scored as ``rigs.py`` scores ours.

It is identified by canonical variate analysis, with the order whose free runs on the training data
are best. Each run starts from a Kalman smoother's state at the end of the warm-up.
"""

import sys
import time

import numpy as np
from scipy import signal

from gphamilton.gp.paths import Subspace
from tests import measured

RIGS = ("disk", "flexible_arm", "silverbox")
ORDERS = (2, 3, 4, 6, 8, 12, 16, 20, 26, 32, 40)


def free_run(model, y, u, warmup):
    start = model.states(y[:warmup], u[:warmup])[-1]
    inputs = np.column_stack([u, np.ones(len(u))])[warmup - 1 :]
    return signal.dlsim((model.A, model.B, model.C, model.D, 1), inputs, x0=start)[1][1:]


def subspace_errors(protocol):
    """One for each group of tests; the order; and the seconds that the identification took."""
    both = np.vstack([np.hstack([measured.readings(r), r.inputs]) for r in protocol.train])
    mean, scale, d = both.mean(axis=0), both.std(axis=0), len(protocol.train[0].names)

    def series(recording):
        values = np.hstack([measured.readings(recording), recording.inputs])
        return np.hsplit((values - mean) / scale, [d])

    def error(model, recordings):
        with np.errstate(over="ignore", invalid="ignore"):  # some orders are unstable
            runs = [
                free_run(model, *series(each), protocol.warmup).clip(-1e9, 1e9)
                for each in recordings
            ]
        truths = [measured.readings(each)[protocol.warmup :] for each in recordings]
        found = protocol.error([run * scale[:d] + mean[:d] for run in runs], truths)
        return protocol.unit * np.nan_to_num(found, nan=np.inf)

    start, subspace = time.process_time(), Subspace(list(map(series, protocol.train)), max(ORDERS))
    models = [subspace.realization(order) for order in ORDERS]
    seconds = time.process_time() - start
    best = min(models, key=lambda model: error(model, protocol.train))
    return [error(best, group) for group in protocol.tests], len(best.A), seconds


if __name__ == "__main__":
    for name in sys.argv[1:] or RIGS:
        errors, order, seconds = subspace_errors(getattr(measured, name)())
        listed = ", ".join(f"{error:.3g}" for error in errors)
        print(f"{name}: {listed} at order {order}; identified in {seconds:.2g} s")
