"""The molecular kernel, against a plain formula of its own, and its symmetries."""

import ase.build
import numpy as np
import pytest
import tensorflow as tf
from ase import Atoms
from ase.cluster import Icosahedron
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, null_space
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_normal

import gphamilton as gh
from gphamilton.gp import engine_of
from gphamilton.molecules import measures
from gphamilton.prior import Kind, Sites
from tests.molecules import rattled
from tests.reference import jacobian, loss_gradient, variable_differences


def by_ase(positions, members):
    """A measure, from ASE's distances, angles and dihedrals."""
    atoms, own = Atoms(positions=positions), [int(atom) for atom in members if atom >= 0]
    if len(own) == 2:
        return np.log(atoms.get_distance(*own))
    angles = np.radians([atoms.get_angle(*own[i : i + 3]) for i in range(len(own) - 2)])
    if len(own) == 3:
        return -np.cos(angles[0]) / 2
    return -np.prod(np.sin(angles)) * np.cos(np.radians(atoms.get_dihedral(*own))) / 4


def plain_kernel(kernel, states):
    """Every fragment in every order, on both sides."""
    found, total = kernel.fragmentation, 0.0
    for c, (own, ties) in enumerate(zip(found.sets, found.ties, strict=True)):
        members = own.members[:, own.orders].reshape(-1, 4)
        values = measures(states.reshape(len(states), -1, 3), members)[0]
        offsets = values.reshape(len(states), -1, len(ties)) - kernel.centres[ties]
        exponents = kernel.exponents.numpy()[ties]
        features = -np.expm1(-exponents * offsets) / exponents
        features /= np.exp(kernel.log_lengthscales.numpy()[ties])
        d = features[:, None, :, None] - features[None, :, None, :]
        a = np.sqrt(7 * np.sum(d**2, axis=-1))
        matern = (1 + a + 2 * a**2 / 5 + a**3 / 15) * np.exp(-a)
        total += np.exp(kernel.log_variances[c].numpy()) * matern.sum((2, 3)) / len(own.orders) ** 2
    return total


def scattered(frames, **options):
    """A model whose hyperparameters all differ."""
    model = gh.HamiltonianGP(frames, noise_variance=0.01, energy_variance=1e-3, **options)
    rng = np.random.default_rng(0)
    for parameter in model.kernel.trainable_parameters:
        parameter.assign(parameter + rng.normal(0, 0.2, parameter.shape))
    return model


def test_the_measures_are_ases_and_their_slopes_their_differences():
    positions = np.random.default_rng(0).normal(size=(5, 3))
    members = np.array([[3, 1, -1, -1], [0, 4, 2, -1], [4, 0, 1, 3]])
    values, slopes = measures(positions[None], members)
    assert_allclose(values[0], [by_ase(positions, own) for own in members])
    for own, slope in zip(members, slopes[0], strict=True):
        expected = jacobian(lambda z, own=own: by_ase(z.reshape(5, 3), own), positions.ravel())
        assert_allclose(slope[own >= 0], expected.reshape(5, 3)[own[own >= 0]], atol=1e-7)


def test_the_covariances_are_a_plain_formula_and_its_differences():
    frames = rattled("CH3CH2OH", 3)
    model, states, step = scattered(frames), np.asarray(frames), 1e-3
    covariance = engine_of(model).prior().covariance
    values, forces = Sites(Kind.VALUE, states), Sites(Kind.FIELD, states)
    expected = plain_kernel(model.kernel, states)
    assert_allclose(covariance.cross(values, values), expected, rtol=1e-12)
    assert_allclose(model.kernel(states), expected, rtol=1e-12)
    assert_allclose(model.kernel(states, full_cov=False), expected.diagonal(), rtol=1e-12)

    ways = np.random.default_rng(1).normal(0, 0.2, states.shape)
    along = block_diag(*ways)
    moved = plain_kernel(
        model.kernel, np.vstack([states + step * ways, states - step * ways, states])
    )
    difference = np.hstack([-np.eye(3), np.eye(3), np.zeros((3, 3))]) / (2 * step)
    assert_allclose(along @ covariance.cross(forces, values), difference @ moved[:, 6:], atol=1e-5)
    both = along @ covariance.cross(forces, forces) @ along.T
    assert_allclose(both, difference @ moved @ difference.T, atol=1e-5)


def test_the_likelihood_is_a_gaussian_of_the_internal_forces_and_the_energies_differences():
    frames = rattled("H2O2", 5)
    model, states = scattered(frames), np.asarray(frames)
    covariance = engine_of(model).prior().covariance
    sites = Sites(Kind.FIELD, states), Sites(Kind.VALUE, states)
    gram = np.block([[covariance.cross(a, b) for b in sites] for a in sites])
    gram += np.diag(np.repeat([0.01, 1e-3], [states.size, 5]))
    internal = []
    for positions in frames.positions:
        turns = [np.cross(axis, positions).ravel() for axis in np.eye(3)]
        internal.append(null_space([*np.tile(np.eye(3), 4), *turns]).T)
    seen = block_diag(*internal, np.diff(np.eye(5), axis=0))
    measured = seen @ np.append(frames.forces, frames.energies)
    expected = multivariate_normal(cov=seen @ gram @ seen.T).logpdf(measured)
    assert_allclose(model.log_marginal_likelihood(), expected, rtol=1e-8)


def test_its_gradient_is_that_of_differences():
    model = scattered(rattled("H2O2", 18))
    differences = variable_differences(model.training_loss, model.trainable_variables, 1e-5)
    assert_allclose(loss_gradient(model), differences, rtol=1e-5, atol=1e-4)


@pytest.mark.slow
def test_tensorflow_gives_the_same_likelihood_and_slopes():
    frames = rattled("H2O2", 4)
    ours, reference = scattered(frames), scattered(frames, backend="tensorflow")
    assert_allclose(ours.training_loss(), reference.training_loss(), rtol=1e-9)
    assert_allclose(loss_gradient(ours), loss_gradient(reference), rtol=1e-6, atol=1e-7)
    states = tf.constant(np.asarray(rattled("H2O2", 2, seed=1)))
    with tf.GradientTape() as tape:
        tape.watch(states)
        energies = ours.predict_f(states)[0]
    assert_allclose(-tape.gradient(energies, states), ours.predict_field(states)[0], atol=1e-8)


def neopentane():
    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
    ends = [1.53 * a - 1.09 * b for a in corners for b in corners if a @ b < 0]
    return Atoms("C5H12", [[0, 0, 0], *1.53 * corners, *ends])


def two_waters():
    water = ase.build.molecule("H2O")
    other = water.copy()
    other.translate([3.2, 0, 0])
    return water + other


@pytest.mark.parametrize(
    ("atoms", "exchanged"),
    [
        (ase.build.molecule("CH3CH2OH"), [0, 1, 2, 3, 5, 4, 7, 8, 6]),
        (neopentane(), [0, 2, 1, 3, 4, 8, 10, 9, 5, 6, 7, *range(11, 17)]),
        (two_waters(), [3, 5, 4, 0, 1, 2]),
        (ase.build.molecule("CO2"), [0, 2, 1]),
    ],
    ids=["ethanol", "too many symmetries", "two molecules", "linear"],
)
def test_predictions_follow_a_turn_a_shift_and_an_exchange(atoms, exchanged):
    model, new = scattered(rattled(atoms, 3, 0.03)), rattled(atoms, 2, 0.03, seed=1)
    turn = Rotation.from_rotvec([0.3, -1.0, 2.0]).as_matrix()
    moved = gh.Frames(new.numbers, new.positions[:, exchanged] @ turn + 7.0)
    assert_allclose(model.predict_f(moved), model.predict_f(new), rtol=1e-7)
    forces, turned = (np.reshape(model.predict_y(each)[0], (2, -1, 3)) for each in (new, moved))
    assert np.abs(forces).max() > 0.5
    assert_allclose(turned, forces[:, exchanged] @ turn, atol=1e-8)


def test_like_fragments_share_a_function():
    sets = gh.kernels.molecular(ase.build.molecule("C6H6")).fragmentation.sets
    assert [(own.kind, len(own.atoms), len(own.orders)) for own in sets] == [
        ("bond", 6, 1),
        ("bond", 6, 1),
        ("atom", 6, 2),
        ("torsion", 6, 2),
        ("region", 6, 2),
        ("whole", 1, 12),
    ]


@pytest.mark.parametrize("shape", ["icosahedron", "all bonded"])
def test_a_cluster_of_like_atoms_does_not_hang_on_its_symmetries(shape):
    atoms = Icosahedron("Cu", 2)
    atoms.pbc = False
    atoms.positions *= 1.0 if shape == "icosahedron" else 0.6  # which has 13! symmetries
    sets = gh.kernels.molecular(atoms).fragmentation.sets
    assert max(len(own.orders) for own in sets) == (120 if shape == "icosahedron" else 1)


@pytest.mark.parametrize("table", [1, 2, 3])
def test_tables_that_point_outside_the_molecule_are_refused(table):
    kernel = gh.kernels.molecular(ase.build.molecule("H2O"))
    sets = [list(own) for own in kernel.sets]
    sets[-1][table] = sets[-1][table] + 5
    with pytest.raises(gh.KernelError, match="fragments of 3 atoms"):
        type(kernel)(kernel.numbers, kernel.bonds, sets, kernel.centres)
