"""How often the intervals hold the truth, on simulations. Arguments choose the rows.

The intervals of one data set hold or fail together, so the standard error comes from the scatter
between data sets. Each row takes its least number of seeds, and then more, five at a time, until
that error is at most two points. Seeds start at 2000, since those below served for development.
"""

import itertools
import sys
import time
import warnings
from functools import partial

import numpy as np

import gphamilton as gh
from tests import rigs
from tests.benchmarks import forecasts, trajectories
from tests.readouts.test_formula import HENON_HEILES
from tests.readouts.test_modes import FREQUENCIES, oscillators
from tests.recordings import PENDULUM, record, ring
from tests.reference import coverage, standard_error

systems = gh.systems


def fitted(cls, *arguments, **options):
    model = cls(*arguments, **options)
    model.fit()
    return model


def fields(learn, system, count, noise, seed):
    """The field, and the energy's differences, at 300 new states."""
    result, (T, truth) = (
        learn(system.sample(count, noise=noise, seed=seed)),
        system.sample(300, seed=[seed, 1]),
    )
    rises = system.hamiltonian(T[1:]) - system.hamiltonian(T[:1])
    return [
        coverage(*result.predict_field(T), truth),
        coverage(*result.predict_energy(T[1:], T[0]), rises[:, None]),
    ]


def rollouts(learn, seed):
    """The 90% bands of 15 swings of a pendulum, learned from 50 noisy states."""
    system, t = systems.pendulum(), np.linspace(0, 6, 7)
    starts = ring(np.random.default_rng(seed), 15, 0.5, 1.6)
    model = learn(system.sample(50, noise=0.1, seed=seed))
    low, high = gh.rollout(model, starts, t, draws=60, seed=seed).band(0.9)
    truth = system.flow(starts, t)
    return [np.mean(((low <= truth) & (truth <= high))[:, 1:])]


def with_rough_states(deviation, data):
    """One default model of states with errors of this size. It also says whether it warned."""
    Z, X = data
    errors = deviation * np.random.default_rng(Z.view(np.uint32).ravel()).standard_normal(Z.shape)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gh.GPHamiltonWarning)
        model = fitted(gh.HamiltonianGP, (Z + errors, X))
    print("w" if caught else ".", end="")
    return model


def paths(case, seed):
    data, states = record(seed, **case)
    truth = case.get("system", PENDULUM).field(states)
    return [coverage(*fitted(gh.TrajectoryGP, data).predict_field(states), truth)]


def forecast(name, seed):
    """The 90% bands. A forecast that fails holds nothing."""
    return [np.nan_to_num(forecasts.trial(name, seed)[1])]


def accelerations(rig, seed):
    recordings, states = rig.record(seed)
    T, d = states[::7], states.shape[1] // 2
    mean, variance = fitted(gh.MechanicalGP, recordings, angles=rig.angles).predict_field(T)
    return [coverage(mean[:, d:], variance[:, d:], rig.field(T)[:, d:])]


def frequencies(seed):
    table = gh.modes(fitted(gh.HamiltonianGP, oscillators(seed)), draws=100, seed=seed)[:2]
    return [coverage(table.frequency, table.frequency_std**2, FREQUENCIES)]


def coefficients(seed):
    """A true term that the formula leaves out counts as missed."""
    data = systems.henon_heiles().sample(100, noise=0.1, seed=seed)
    table = gh.formula(fitted(gh.HamiltonianGP, data)).table.set_index("term")
    table = table.reindex(list(HENON_HEILES))
    return [coverage(table.coefficient, table.std_error**2, list(HENON_HEILES.values()))]


automatic, sparse = (
    partial(fields, gh.fit),
    partial(fields, partial(fitted, gh.SparseHamiltonianGP)),
)
one_model = partial(fitted, gh.HamiltonianGP)
ROWS = {
    "carts": (partial(accelerations, rigs.CARTS), 40),
    "double_pendulum100": (partial(automatic, systems.double_pendulum(), 100, 0.1), 20),
    "pendulum8": (partial(automatic, systems.pendulum(), 8, 0.2), 20),
    "pendulum20": (partial(automatic, systems.pendulum(), 20, 0.2), 20),
    "pendulum50_one_model": (partial(fields, one_model, systems.pendulum(), 50, 0.1), 100),
    "rollouts_one_model": (partial(rollouts, one_model), 100),
    "rollouts": (partial(rollouts, gh.fit), 50),
    "henon_heiles15": (partial(automatic, systems.henon_heiles(), 15, 0.1), 20),
    "henon_heiles_exact": (partial(automatic, systems.henon_heiles(), 100, 0), 5),
    "double_pendulum_exact": (partial(automatic, systems.double_pendulum(), 200, 0), 5),
    **{
        f"rough_states{size}": (
            partial(fields, partial(with_rough_states, size), systems.henon_heiles(), 200, 0.02),
            20,
        )
        for size in (0.02, 0.1)
    },
    "sparse": (partial(sparse, systems.henon_heiles(), 20_000, 0.1), 10),
    **{f"paths: {name}": (partial(paths, case), 10) for name, case in trajectories.CASES.items()},
    **{f"forecast: {name}": (partial(forecast, name), 20) for name in forecasts.ORBITS},
    "double_rig": (partial(accelerations, rigs.DOUBLE_PENDULUM), 10),
    "driven_rig": (partial(accelerations, rigs.DRIVEN), 10),
    "frequencies": (frequencies, 20),
    "coefficients": (coefficients, 20),
}


def row(trial, least):
    shares, start = [], time.process_time()
    for count, seed in enumerate(itertools.count(2000), 1):
        shares.append(trial(seed))
        if count >= least and count % 5 == 0 and standard_error(shares).max() <= 0.02:
            break
    pairs = zip(np.mean(shares, axis=0), standard_error(shares), strict=True)
    held = ", ".join(f"{share:.1%} ± {error:.1%}" for share, error in pairs)
    return f"{held}; {count} seeds of {(time.process_time() - start) / count:.1f} s"


if __name__ == "__main__":
    warnings.simplefilter("ignore", gh.GPHamiltonWarning)
    for name in sys.argv[1:] or ROWS:
        print(f"{name}: {row(*ROWS[name])}", flush=True)
