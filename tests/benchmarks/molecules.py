"""Force fields from revised MD17 and from acetylacetone: errors, intervals, time and dynamics.

``python -m tests.benchmarks.molecules PART ...`` runs some of the ``PARTS``, and by default all.
Each fit of ``few`` and ``many`` has a process of its own, so that its time and memory are whole.
"""

import json
import subprocess
import sys
import time

import ase.units
import numpy as np
from ase.md import Langevin, VelocityVerlet

import gphamilton as gh
from gphamilton.dynamics import ForceField
from gphamilton.gp import engine_of
from tests.benchmarks.measure import resident, seconds, timed_rounds
from tests.benchmarks.speed import PEERS_PYTHON, floor
from tests.measured import FOLDER
from tests.molecules import bond_stretch, heated

MOLECULES = FOLDER / "molecules"
# Force errors in meV/Å after 50 frames, from Table 1 of Batatia et al., arXiv 2206.07697.
NEQUIP_AND_MACE = {
    "ethanol": (40.2, 32.6),
    "malonaldehyde": (52.5, 43.3),
    "uracil": (40.1, 25.9),
    "toluene": (15.1, 12.1),
    "aspirin": (52.0, 43.9),
}


def frames_of(name, part="train"):
    return gh.read_frames(MOLECULES / f"{name}_{part}.npz")


def scores(model, frames, step=1):
    """For the forces and then the energies: the mean error in meV, and the share inside the 95%
    intervals. Those are slow for a large model, and are taken at every ``step``-th frame."""
    field, some = ForceField(model, "scores"), frames[::step]
    energies, forces = map(np.array, zip(*map(field, frames.positions.copy()), strict=True))
    of_forces = np.sqrt(model.predict_y(some)[1]).reshape(some.forces.shape)
    found = []
    for misses, deviations in (
        (np.abs(forces - frames.forces), of_forces),
        (np.abs(energies - frames.energies), field.energies(np.asarray(some))[1]),
    ):
        found += [1e3 * misses.mean(), np.mean(misses[::step] < 1.96 * deviations)]
    return found


def call_seconds(model, frames):
    """One call of the calculator, with ASE's own share, on the frames in turn."""
    (atoms,) = frames[0].to_atoms()
    atoms.calc = gh.to_ase(model)

    def work():
        for positions in frames.positions:
            atoms.positions = positions
            atoms.get_forces()

    return min(seconds(work) for _ in range(5)) / len(frames)


def one_fit(name, count):
    train, test, start = frames_of(name)[: int(count)], frames_of(name, "test"), time.perf_counter()
    model = gh.fit(train)
    taken, found = time.perf_counter() - start, scores(model, test, 1 if len(train) < 100 else 10)
    peak = resident("VmHWM") / 2**30
    print(json.dumps([*found, taken, peak, call_seconds(model, test)]))


def in_own_process(*command):
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def fitted_row(name, count):
    found = in_own_process(sys.executable, "-m", __spec__.name, "--fit", name, str(count))
    text = "{:.1f} | {:.1%} | {:.2f} | {:.1%} | {:.0f} | {:.1f}".format(*found)
    return f"| {name} | {text} | {1e6 * found[-1]:.0f} |", found[-1]


def few():
    print("| 50 frames | forces | held | energies | held | fit, s | GB | call, µs |", end=" ")
    print("sGDML: forces | energies | call over ours | NequIP | MACE |")
    for name, quoted in NEQUIP_AND_MACE.items():
        row, call = fitted_row(name, 50)
        module = "tests.benchmarks.sgdml_peer"
        peer = in_own_process(PEERS_PYTHON, "-m", module, MOLECULES / name, "50")
        theirs = f"{peer['forces']:.0f} | {peer['energies']:.0f} | {peer['call'] / call:.2f}"
        print(row, theirs, "| {} | {} |".format(*quoted), flush=True)


def many():
    print("| 1,000 frames | forces | held | energies | held | fit, s | GB | call, µs |")
    for name in ("ethanol", "aspirin"):
        print(fitted_row(name, 1000)[0], flush=True)


def likelihood():
    engine = engine_of(gh.HamiltonianGP(frames_of("aspirin")[:50]))
    solver, prior = engine.solver, engine.prior()

    def work():
        solver.evidence(prior).gradient()

    work()
    ours, least = np.transpose(timed_rounds(work, floor(solver.observed), budget=15))
    print(f"Aspirin's likelihood and gradient: {np.median(ours / least):.2f} times the floor.")


def hotter():
    def read(name):
        return gh.read_frames(MOLECULES / f"acac_{name}.xyz")

    model = gh.fit(read("train_300K")[:50])
    for name in ("test_300K", "test_600K"):
        found = scores(model, read(name))
        print(name, "forces {:.1f}, held {:.1%}; energies {:.1f}, held {:.1%}".format(*found))
    path = read("proton_transfer")
    print("Along the proton's path, the stated errors, in meV and Å:")
    print("  forces", 1e3 * np.sqrt(np.mean(model.predict_y(path)[1], axis=1)).round(3))
    print("  energies", 1e3 * np.sqrt(np.ravel(model.predict_f(path)[1])).round(4))


def dynamics():
    for name in ("ethanol", "toluene"):
        frames = frames_of(name)[:50]
        calculator = gh.to_ase(gh.fit(frames))
        atoms, rng = heated(frames[0], calculator, 500), np.random.default_rng(0)
        run = Langevin(
            atoms, 0.5 * ase.units.fs, temperature_K=500, friction=0.1, fixcm=False, rng=rng
        )
        path = [atoms.positions.copy() for _ in run.irun(100_000)]
        print(f"{name}: in 50 ps the longest bond is {bond_stretch(frames, path):.2f} of its mean.")
        for step in (0.5, 0.25):
            run = VelocityVerlet(atoms := heated(frames[0], calculator, 500), step * ase.units.fs)
            energies = 1e3 * np.array(
                [atoms.get_total_energy() for _ in run.irun(int(5000 / step))]
            )
            drift = np.diff([part.mean() for part in np.array_split(energies, 2)])[0]
            print(
                f"  5 ps at {step} fs: the energy scatters by {energies.std():.2g} meV, "
                f"and drifts by {drift:.1g}."
            )


PARTS = {part.__name__: part for part in (few, likelihood, hotter, dynamics, many)}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--fit"]:
        one_fit(*sys.argv[2:])
    else:
        for name in sys.argv[1:] or PARTS:
            PARTS[name]()
