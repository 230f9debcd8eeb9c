"""``gh.fit`` with its defaults on the measured rigs, beside a linear model and PySINDy.

Arguments such as disk choose the rows. Memory is the peak of the whole process. PySINDy is
run where ``make rigs`` has installed it.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import gphamilton as gh
from tests import measured
from tests.benchmarks.arx import ARX
from tests.benchmarks.measure import resident, with_peak
from tests.benchmarks.speed import PEERS_PYTHON
from tests.random_rigs import fit_and_listen
from tests.rigs import DRIVEN, SWING

# Each protocol, its target, and whether its bands are scored and PySINDy is run.
ROWS = {
    "furuta": (measured.furuta, "0.20", True, False),
    "torsion_disk": (measured.torsion_disk, "0.25", True, False),
    "coupled_pendulums": (measured.coupled_pendulums, "0.09", True, False),
    "ball_screw": (measured.ball_screw, "8.4", True, False),
    "double_pendulum": (measured.double_pendulum, "0.00116", True, True),
    "double_pendulum_1kHz": (partial(measured.double_pendulum, 1), "0.0012", True, False),
    "disk": (measured.disk, "0.033", True, True),
    "sloshing": (measured.sloshing, "1.91", True, False),
    "beam": (measured.beam, "0.20", True, False),
    "flexible_arm": (measured.flexible_arm, "0.06", True, False),
    "slab": (measured.slab, "0.12", True, False),
    "mirror": (measured.mirror, "0.06", True, False),
    "two_carts": (measured.two_carts, "0.088", True, False),
    "cart_pole": (measured.cart_pole, "", False, False),
    "hoop_motor": (measured.hoop_motor, "0.02", True, False),
    "silverbox": (measured.silverbox, "0.264, 0.374, 0.266", False, False),
}


def timed_fit(recordings, angles, hidden=None):
    start = time.perf_counter()
    result, warned = fit_and_listen(recordings, angles, hidden=hidden)
    return result, warned, time.perf_counter() - start


def linear_errors(protocol):
    """Of the ARX model whose free runs on the training data are best. Each run's angles are taken
    from the whole turn nearest its mean."""

    def series(recording):
        y, u = measured.readings(recording), recording.inputs
        turns = 2 * np.pi * np.round(y.mean(axis=0) / (2 * np.pi)) * bool(protocol.angles)
        return y - turns, np.empty((len(y), 0)) if u is None else u

    model, after = (
        ARX.best(list(map(series, protocol.train)), protocol.warmup),
        protocol.warmup,
    )
    for group in ([series(recording) for recording in group] for group in protocol.tests):
        found = [model.run(y, u, after)[after:] for y, u in group]
        yield protocol.unit * protocol.error(found, [y[after:] for y, _ in group])


def tracker_row():
    """Q at an amplitude of 0.12, beside that of a damped sinusoid."""
    (recording,) = measured.tracker()
    result, warned, seconds = timed_fit(recording, ())
    (found,), t, x = (
        gh.backbone(result, [0.12]).itertuples(),
        recording.t,
        recording.positions[:, 0],
    )

    def misses(pole):
        wave = np.exp(complex(*pole) * t)
        columns = np.column_stack([np.ones(len(t)), wave.real, wave.imag])
        return x - columns @ np.linalg.lstsq(columns, x, rcond=None)[0]

    decay, frequency = least_squares(misses, [0.0, 2 * np.pi / found.period]).x
    quality, linear = (
        f"Q {found.quality:.0f} ± {found.quality_std:.0f}",
        f"{frequency / (-2 * decay):.0f}",
    )
    return [
        "tracker",
        str(len(t)),
        quality,
        "270 to 340",
        linear,
        "",
        f"{seconds:.0f}",
        "",
        str(len(warned)),
        "",
    ]


def sindy(protocol):
    arrays = {"dt": np.median(np.diff(protocol.train[0].t)), "warmup": protocol.warmup}
    for name, recordings in [("train", protocol.train), ("test", protocol.tests[0])]:
        arrays[name] = len(recordings)
        for i, each in enumerate(recordings):
            arrays[f"{name}_q{i}"] = each.positions
            arrays[f"{name}_u{i}"] = (
                np.empty((len(each), 0)) if each.inputs is None else each.inputs
            )
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        np.savez(file.name, **arrays)
        command = [PEERS_PYTHON, "-m", "tests.benchmarks.sindy", file.name]
        printed = subprocess.run(command, capture_output=True, check=True).stdout
    return "{:.3g} in {:.0f} s, of which the last fit {:.1g} s".format(*map(float, printed.split()))


def row(name):
    if name == "tracker":
        return tracker_row()
    build, target, has_bands, has_peer = ROWS[name]
    protocol = build()
    (model, warned, seconds), _ = with_peak(
        lambda: timed_fit(protocol.train, protocol.angles, protocol.hidden)
    )
    peak = resident("VmHWM") / 2**30
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the path leaves the data")  # the Silverbox's arrow does
        scores = protocol.score(model, 200 * has_bands)
    return [
        name,
        f"{sum(map(len, protocol.train)):,}",
        ", ".join(f"{error:.4g}" for error in scores[:, 0]),
        target,
        ", ".join(f"{error:.3g}" for error in linear_errors(protocol)),
        f"{scores[0, 1]:.0%}, {scores[0, 2]:.1f}" if has_bands else "",
        f"{seconds:.0f}",
        f"{peak:.1f}",
        str(len(warned)),
        sindy(protocol) if has_peer and Path(PEERS_PYTHON).exists() else "",
    ]


if __name__ == "__main__":
    for rig, kind in [(SWING, "free, first in its process"), (SWING, "free"), (DRIVEN, "driven")]:
        seconds = timed_fit(rig.record(0, rig.t[:500])[0], rig.angles)[2]
        print(f"500 samples of one coordinate, {kind}: {seconds:.2g} s")
    if not measured.FOLDER.is_dir():
        sys.exit("The measured rigs are left out: they are not in ../shared/data.")
    print(
        "| rig | samples | error | target | linear | 90% bands: coverage, width / RMSE "
        "| seconds | GB | warnings | PySINDy |"
    )
    for name in sys.argv[1:] or ["tracker", *ROWS]:
        print("|", " | ".join(row(name)), "|", flush=True)
