"""``TrajectoryGP`` beside two shortcuts on simulated recordings, and on a measured one."""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.interpolate import make_smoothing_spline

import gphamilton as gh
from tests.recordings import PENDULUM, greydanus_error, record
from tests.reference import rmse

MEASURED = Path(__file__).resolve().parents[3] / "shared" / "data" / "pendulum_trajectory.csv"
CASES = {
    "pendulum": {},
    "pendulum, six samples a period": {"t": 0.52 * np.arange(12)},
    "Hénon–Heiles": {
        "system": gh.systems.henon_heiles(),
        "count": 10,
        "t": np.linspace(0, 10, 40),
        "noise": 0.02,
    },
}


def differenced(data):
    parts = [((z[1:] + z[:-1]) / 2, np.diff(z, axis=0) / np.diff(t)[:, None]) for t, z in data]
    return gh.HamiltonianGP(tuple(map(np.vstack, zip(*parts, strict=True))))


def smoothed(data):
    parts = []
    for t, states in data:
        splines = [make_smoothing_spline(t, column) for column in states.T]
        parts.append([np.column_stack([s(t, order) for s in splines]) for order in (0, 1)])
    return gh.HamiltonianGP(tuple(map(np.vstack, zip(*parts, strict=True))))


def simulated():
    print("| case | method | field RMSE | seconds |")
    for name, case in CASES.items():
        for method in (differenced, smoothed, gh.TrajectoryGP):
            rows = []
            for seed in range(5):
                (data, states), start = record(seed, **case), time.perf_counter()
                model, truth = method(data), case.get("system", PENDULUM).field(states)
                if not model.fit().converged:
                    print(model.fit_result)
                seconds, mean = time.perf_counter() - start, model.predict_field(states)[0]
                rows.append([rmse(mean, truth), seconds])
            error, seconds = np.mean(rows, axis=0)
            print(
                f"| {name} | {method.__name__} | {error:.3g} | {seconds:.0f} |",
                flush=True,
            )


def measured(figure_path):
    ((t, states),) = gh.read_table(MEASURED)
    error = greydanus_error(
        (t, states), structure=gh.structures.Dissipative(), noise="per_component"
    )
    print(
        f"By the protocol of Greydanus et al.: {error:.3g}; "
        f"conservative {greydanus_error((t, states)):.3g}"
    )
    split = int(0.8 * len(t))
    for structure in (gh.structures.Dissipative(), gh.structures.Canonical()):
        model = gh.TrajectoryGP(
            [(t[:split], states[:split])], structure=structure, noise="per_component"
        )
        model.fit()
        print(model.summary(), gh.diagnose(model), sep="\n")
        with warnings.catch_warnings():  # the swing decays below any that was recorded
            warnings.filterwarnings("ignore", "the path leaves the data")
            result = gh.forecast(model, t[split:], draws=400, seed=0, measured=True)
        low, high = result.band(0.9)
        inside = np.mean((low <= states[split:]) & (states[split:] <= high))
        name = type(structure).__name__
        print(
            f"{name}: RMSE {rmse(result.mean, states[split:]):.3g}, {inside:.0%} inside "
            f"90% bands of mean width {np.mean(high - low):.2g}"
        )
        figure = gh.plots.fan(result, data=(t[split - 30 :], states[split - 30 :]))
        figure.suptitle(f"{name} model", fontsize="medium")
        figure.savefig(Path(figure_path) / f"forecast-{name.lower()}.png", dpi=90)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measured(sys.argv[1])
    else:
        simulated()
