"""One function over many groups: features, symmetries and lattices."""

import gpflow
import numpy as np
import pytest
import tensorflow as tf
from gpflow.kernels import Matern12, Matern52, Periodic, SquaredExponential
from numpy.testing import assert_allclose

import gphamilton as gh
from gphamilton.gp import engine_of
from gphamilton.kernels import Shared
from gphamilton.prior import Kind, Sites
from gphamilton.studies.selection._springs import likely_springs, oriented
from tests import observations as cases
from tests.reference import jacobian, rmse

STATES, OTHERS = np.random.default_rng(0).normal(size=(2, 5, 4))


def product(z):
    return tf.stack([z[:, 0] * z[:, 1], z[:, 0]], axis=1)


@pytest.mark.parametrize(
    "kernel",
    [
        lambda: Shared(SquaredExponential(), [[0, 3], [3, 1]], product),
        lambda: Shared(Periodic(SquaredExponential(), 3.0), [[0], [2]]),
        lambda: Shared(gpflow.kernels.Cosine(), [[0, 1], [2, 1]], product),
        lambda: Shared(Matern52(), [[0, 1], [1, 0]]) * SquaredExponential(active_dims=[3]),
        lambda: gh.kernels.pairwise(2, ["q1", "q2"], shared=True, on_site=True),
    ],
)
def test_the_fields_covariance_is_the_second_derivative_of_gpflows_kernel(kernel):
    model = gh.HamiltonianGP((STATES, STATES), kernel(), structure=gh.structures.Gradient())
    covariance = engine_of(model).prior().covariance
    x, y = STATES[0], OTHERS[0]
    wanted = jacobian(
        lambda a: jacobian(lambda b: model.kernel(a[None], b[None])[0, 0], y, 1e-4), x, 1e-4
    )
    found = covariance.cross(Sites(Kind.FIELD, x[None]), Sites(Kind.FIELD, y[None]))
    assert_allclose(found, wanted.T, rtol=1e-6, atol=1e-6)
    sites = Sites(Kind.FIELD, STATES)
    assert_allclose(covariance.variances(sites), covariance.cross(sites, sites).diagonal(), 1e-9)
    assert_allclose(model.kernel(STATES, full_cov=False), np.diag(model.kernel(STATES)), 1e-9)


def test_permutations_give_an_energy_with_that_symmetry():
    model = gh.HamiltonianGP((STATES, OTHERS), Shared(Matern52(), [[0, 1, 2, 3], [1, 0, 3, 2]]))
    assert_allclose(model.predict_f(OTHERS[:, [1, 0, 3, 2]]), model.predict_f(OTHERS))


@pytest.fixture(scope="module")
def ring():
    model = gh.HamiltonianGP(cases.ring(0), gh.kernels.pairwise(16, pairs=cases.RING, shared=True))
    model.fit()
    return model


def test_a_ring_of_sixteen_from_ten_states(ring, tmp_path):
    assert cases.force_error(ring) < 0.02 and gh.diagnose(ring).warnings == []
    gh.save(ring, tmp_path / "ring.gph")
    assert cases.force_error(gh.load(tmp_path / "ring.gph")) == cases.force_error(ring)


@pytest.mark.slow
def test_the_ring_rolls_out_along_its_own_field(ring):
    start, step = ring.states[0] / 2, 1e-3
    path = gh.rollout(ring, start, [0, step, 2 * step]).mean
    assert_allclose((path[2] - path[0]) / (2 * step), ring.predict_field(path[1])[0][0], atol=1e-5)


@pytest.mark.slow
def test_fit_finds_the_ring_and_its_one_uneven_potential():
    result = gh.fit(cases.ring(0, quadratic=0.5))
    assert result.table.kernel[0].startswith("Σ V(qi − qj)") and len(result.pairs) == 16
    assert cases.force_error(result, quadratic=0.5) < 0.02


def test_springs_are_found_and_put_head_to_tail():
    Z, X = cases.ring(1, quadratic=0.5)
    order = np.random.default_rng(0).permutation(16)
    columns = np.append(order, order + 16)
    found = oriented(likely_springs(gh.FieldData(Z[:, columns], X[:, columns])))
    bonds = {tuple(order[list(pair)]) for pair in found}
    assert bonds in (set(cases.RING), {pair[::-1] for pair in cases.RING})


def test_a_kernel_on_inverse_distances_in_27_coordinates():
    model, (states, truth) = cases.on_distances(cases.cluster(0, 15)), cases.cluster(1, 10)
    model.fit(maxiter=20)
    assert rmse(model.predict_field(states)[0], truth) < 0.1 * truth.std()


@pytest.mark.slow
def test_the_default_kernel_on_ethanol_warns(measured):
    frames = np.load(measured / "molecules" / "ethanol_train.npz")
    data = [frames[name][:50].reshape(50, 27) for name in ("coords", "forces")]
    with pytest.warns(gh.GPHamiltonWarning, match="no better than zero"):
        result = gh.HamiltonianGP(data, structure=gh.structures.Gradient()).fit()
    assert result.status is gh.FitStatus.NO_SIGNAL and not result.converged


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("rbf", [[0]]), "base must be"),
        ((Matern52(), [[0, 1], [2]]), "rows of equal length"),
        ((Matern52(), [[0, -1]]), "counted from zero"),
        ((Matern52(), [[0, 4]]), "only coordinates 0 to 3"),
        ((Matern12(), [[0, 1]]), "no derivative"),
        ((Matern52(lengthscales=[1, 1, 1]), [[0, 1]]), "3 lengthscales but acts on 2"),
        ((Matern52(), [[0, 1]], np.sin), "in TensorFlow; it returned ndarray"),
        ((Matern52(), [[0, 1]], lambda z: z[0]), "it gave shape"),
        ((Matern52(), [[0, 1]], tf.sqrt), "not finite at"),
        ((Matern52(), [[0, 1]], tf.stop_gradient), "no gradient"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(gh.KernelError, match=message):
        gh.HamiltonianGP((STATES, OTHERS), Shared(*arguments))
