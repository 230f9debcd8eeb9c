"""The measured rigs in ../shared/data, each with its protocol. Their README credits the makers."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.io import loadmat

import gphamilton as gh
from tests.reference import rmse

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data"


def readings(recording):
    """Those of the lowest order."""
    kinds = recording.positions, recording.velocities, recording.accelerations
    return next(kind for kind in kinds if kind is not None)


def pooled(found, truth):
    return rmse(np.vstack(found), np.vstack(truth))


@dataclass
class Protocol:
    """Each group of ``tests`` gives one error, in ``unit`` times the data's own."""

    train: list
    tests: list
    warmup: int
    angles: tuple = ()
    unit: float = 1.0
    error: object = pooled
    hidden: object = None

    def score(self, model, draws=0):
        """For each group its error; with draws, also the 90% bands' coverage, and their mean width
        over the RMSE."""
        rows = []
        for group in self.tests:
            d, after = len(group[0].names), slice(self.warmup, None)
            options = {"warmup": self.warmup, "draws": draws, "seed": 0}
            runs = [gh.simulate(model, recording, **options).readings for recording in group]
            truths = [readings(recording)[after] for recording in group]
            means = [run.mean[after, :d] for run in runs]
            rows.append([self.unit * self.error(means, truths)])
            if draws:
                truth = np.vstack(truths)
                low, high = np.concatenate(
                    [np.array(r.band(0.9))[:, after, :d] for r in runs], axis=1
                )
                rows[-1] += [
                    np.mean((low <= truth) & (truth <= high)),
                    np.mean(high - low) / pooled(means, truths),
                ]
        return np.array(rows)


def double_pendulum(every=10):
    table = pd.read_csv(FOLDER / "double_pendulum.csv")
    pieces = [
        gh.Recording(p.t[::every], p[["q1", "q2"]][::every]) for _, p in table.groupby("trajectory")
    ]
    train = [piece for i, piece in enumerate(pieces) if i % 5 != 2]
    return Protocol(train, [pieces[2::5]], 250 // every, ("q1", "q2"))


def silverbox():
    u, q = (loadmat(FOLDER / "silverbox.mat")[name].ravel() for name in ("V1", "V2"))
    whole = gh.Recording(np.arange(len(q)) / 610.35, q, inputs=u)
    tests = [[whole[105712:127400]], [whole[100:40575]], [whole[100:32100]]]
    return Protocol([whole[40650:105712]], tests, 50, unit=1000)


def disk():
    u, q = np.loadtxt(FOLDER / "unbalanced_disk.csv", delimiter=",").T
    whole = gh.Recording(0.025 * np.arange(len(q)), q, inputs=u)
    return Protocol([whole[:28000]], [[whole[28000:]]], 50, ("q",))


def sloshing():
    def error(found, truth):
        missed, sizes = (
            np.linalg.norm(sliding_window_view(a.ravel(), 5), axis=1)
            for a in (found[0] - truth[0], truth[0])
        )
        return missed.mean() / sizes.max()

    table = pd.read_csv(FOLDER / "sloshing.csv").query("t >= 1")
    decays = [gh.Recording(part.t, part.q) for _, part in table.groupby("trajectory")]
    return Protocol(decays[::2], [[decays[1]]], 30, unit=100, error=error)


def over_spread(found, truth):
    """The RMSE over the spread of the test data, each run about its own mean, averaged over the
    columns. Both are lists of runs."""
    misses = np.vstack(found) - np.vstack(truth)
    centred = np.vstack([run - run.mean(axis=0) for run in truth])
    return np.mean(np.sqrt(np.mean(misses**2, axis=0)) / centred.std(axis=0))


def runs_of(name):
    return gh.read_table(FOLDER / name)


def furuta():
    runs = runs_of("furuta.csv")
    return Protocol(runs[:2], [runs[2:]], 50, ("q1", "q2"), error=over_spread)


def torsion_disk():
    table, runs = pd.read_csv(FOLDER / "torsion_disk.csv", sep=";", decimal=","), []
    for run in range(1, 11):
        own = table[[f"Time (s) Run #{run}", f"Angle, Ch 1+2 (rad) Run #{run}"]].dropna()
        runs.append(gh.Recording(*own.to_numpy().T))
    released = [run[max(run.positions.argmax(), run.positions.argmin()) :] for run in runs[7:]]
    return Protocol(runs[:7], [released], 30, ("q",), error=over_spread)


def coupled_pendulums():
    runs = runs_of("coupled_pendulums.csv")
    return Protocol(runs[:1], [runs[1:]], 130, error=over_spread)


def ball_screw():
    runs = runs_of("ball_screw.csv")
    return Protocol(runs[:1], [runs[1:]], 20, unit=1000)


def beam():
    runs = runs_of("beam.csv")
    return Protocol(runs[:3], [runs[3:]], 32, error=over_spread)


def flexible_arm():
    (whole,) = gh.read_table(FOLDER / "flexible_arm.csv", dt=1.0)
    return Protocol([whole[:824]], [[whole[784:]]], 40, error=over_spread)


def tracker():
    """The recording of x alone."""
    return gh.read_table(FOLDER / "tracker_export.txt", columns={"q": "x"})


def _split(name, count, warmup, angles=()):
    """Trained on the first ``count`` runs of a file, and tested on the rest."""
    runs = runs_of(name)
    return Protocol(runs[:count], [runs[count:]], warmup, angles, error=over_spread)


def slab():
    return _split("slab.csv", 1, 64)


def mirror():
    return replace(_split("mirror.csv", 3, 100), hidden="auto")


def two_carts():
    return _split("two_carts.csv", 3, 12)


def cart_pole():
    return _split("cart_pole.csv", 3, 30, ("q2",))


def hoop_motor():
    return _split("hoop_motor.csv", 1, 30)
