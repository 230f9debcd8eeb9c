"""Data with energies, known errors, gross errors, parameters and symmetries, and their truths."""

import gpflow
import numpy as np
import tensorflow as tf

import gphamilton as gh
from tests.reference import coverage, rmse

SURFACE, PENDULUM = gh.systems.muller_brown(), gh.systems.pendulum()
DEEPEST, SADDLE, BARRIER = [-0.558224, 1.441726], [-0.822002, 0.624313], 106.03467
LENGTHS, FIFTH = (0.8, 1.0, 1.2, 1.4), 1.1
RING = [(i, (i + 1) % 16) for i in range(16)]


def landscape(seed, count=40, energies=True):
    Z, X = SURFACE.sample(count, noise=2.0, seed=seed)
    measured = SURFACE.hamiltonian(Z) + np.random.default_rng([seed, 1]).normal(0, 0.2, count)
    return gh.FieldData(Z, X, ("x", "y"), energies=measured if energies else None)


def barrier_error(model):
    return abs(float(model.predict_energy(SADDLE, DEEPEST)[0][0, 0]) - BARRIER)


def energy_coverage(model):
    """Of the energies above the deepest minimum, at new states."""
    states = SURFACE.sample(300, seed=1000)[0]
    truth = SURFACE.hamiltonian(states) - SURFACE.hamiltonian(DEEPEST)
    return coverage(*model.predict_energy(states, DEEPEST), truth[:, None])


def uneven(seed):
    """Errors of 0.02 and 0.5 by turns, and the precise half alone."""
    Z, X = PENDULUM.sample(60, seed=seed)
    errors = np.resize([0.02, 0.5], 60)[:, None]
    X = X + errors * np.random.default_rng([seed, 1]).standard_normal(X.shape)
    return gh.FieldData(Z, X, field_std=errors), (Z[::2], X[::2])


def spoiled(seed):
    """With three gross errors; without them; and their rows."""
    (Z, X), rng = PENDULUM.sample(60, noise=0.05, seed=seed), np.random.default_rng([seed, 1])
    rows, wrong = np.sort(rng.choice(60, 3, replace=False)), X.copy()
    wrong[rows, rng.integers(2, size=3)] += rng.choice([-1, 1], 3) * rng.uniform(1, 4, 3)
    return (Z, wrong), (Z, X), rows


def field_error(model):
    states, truth = PENDULUM.sample(500, seed=1000)
    return rmse(model.predict_field(states)[0], truth)


def pendulum_field(Z, length):
    """That of H = p²/2l² − l cos q."""
    return np.column_stack([Z[:, 1] / length**2, -length * np.sin(Z[:, 0])])


def family(seed, count=20):
    rng, lengths = np.random.default_rng(seed), np.repeat(LENGTHS, count)
    Z = rng.uniform(-2, 2, (len(lengths), 2))
    X = pendulum_field(Z, lengths) + rng.normal(0, 0.05, Z.shape)
    return gh.FieldData(Z, X, parameters={"length": lengths})


def at_fifth_length(model):
    """The field's error there, and the share that its intervals hold."""
    states = np.random.default_rng(1000).uniform(-2, 2, (300, 2))
    (mean, variance), truth = model.at(FIFTH).predict_field(states), pendulum_field(states, FIFTH)
    return rmse(mean, truth), coverage(mean, variance, truth)


def ring(seed, count=10, noise=0.05, masses=16, quadratic=0.0):
    """Springs that pull by e + quadratic·e² + e³/2."""
    rng = np.random.default_rng(seed)
    q, p = rng.uniform(-1, 1, (2, count, masses))
    stretch = np.roll(q, -1, axis=1) - q
    pull = stretch + quadratic * stretch**2 + stretch**3 / 2
    X = np.hstack([p, pull - np.roll(pull, 1, axis=1)])
    return np.hstack([q, p]), X + rng.normal(0, noise, X.shape)


def force_error(model, **options):
    states, truth = ring(1000, 50, 0.0, **options)
    return rmse(np.hsplit(np.array(model.predict_field(states)[0]), 2)[1], np.hsplit(truth, 2)[1])


@gh.saveable
def inverse_distances(z):
    atoms = tf.reshape(z, [-1, 9, 3])
    first, second = (tf.gather(atoms, ends, axis=1) for ends in np.triu_indices(9, 1))
    return tf.math.rsqrt(tf.reduce_sum((first - second) ** 2, axis=-1))


def cluster(seed, count=50):
    """Nine atoms that shake about a lattice, with a Morse potential between each pair."""
    corners = np.array([*np.ndindex(2, 2, 2), (0.5, 0.5, 1.8)]) * 1.3
    atoms = corners + np.random.default_rng(seed).normal(0, 0.07, (count, 9, 3))
    offsets = atoms[:, :, None] - atoms[:, None]
    r = np.linalg.norm(offsets, axis=-1) + np.eye(9)
    decay = np.exp(-1.5 * (r - 1.4))
    forces = np.sum((3 * decay * (decay - 1) / r)[..., None] * offsets, axis=2)
    return atoms.reshape(count, -1), forces.reshape(count, -1)


def on_distances(data, lengthscales=1.0):
    base = gpflow.kernels.Matern52(lengthscales=lengthscales)
    kernel = gh.kernels.Shared(base, [range(27)], inverse_distances)
    return gh.HamiltonianGP(data, kernel, structure=gh.structures.Gradient())
