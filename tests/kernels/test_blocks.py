"""Derivative blocks against finite differences of GPflow's own kernel values."""

import gpflow
import numpy as np
import pytest
import tensorflow as tf
from gpflow import kernels as k
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

import gphamilton as gh
from gphamilton.prior._formulas import covariance_tensor
from gphamilton.prior._sites import Kind
from tests.reference import loss_gradient, symplectic, variable_differences


@gh.saveable
class Warped(k.Kernel):
    """A user's kernel, with no registered blocks."""

    def __init__(self, base, bend=0.7, active_dims=None):
        super().__init__(active_dims)
        self.base, self.bend = base, gpflow.Parameter(bend, transform=gpflow.utilities.positive())

    def K(self, X, X2=None):
        return self.base(tf.sinh(self.bend * X), None if X2 is None else tf.sinh(self.bend * X2))

    def K_diag(self, X):
        return self.base(tf.sinh(self.bend * X), full_cov=False)


@gh.saveable
class Cauchy(k.SquaredExponential):
    """Inherits from a registered kernel, but has another formula."""

    def K_r2(self, r2):
        return self.variance / (1 + r2)


def leaf(name, rng, dims):
    size = len(dims)
    shape = {
        "lengthscales": rng.uniform(0.7, 2, size),
        "variance": rng.uniform(0.5, 2),
        "active_dims": dims,
    }
    weights = {"variance": rng.uniform(0.2, 1, size), "active_dims": dims}
    return {
        "se": lambda: k.SquaredExponential(**shape),
        "isotropic": lambda: k.SquaredExponential(lengthscales=1.3, active_dims=slice(1, 3)),
        "matern32": lambda: k.Matern32(**shape),
        "matern52": lambda: k.Matern52(**shape),
        "rq": lambda: k.RationalQuadratic(alpha=0.8, **shape),
        "periodic": lambda: k.Periodic(k.SquaredExponential(**shape), rng.uniform(2, 5, size)),
        "periodic rq": lambda: k.Periodic(k.RationalQuadratic(**shape), 3.0),
        "periodic matern": lambda: k.Periodic(k.Matern52(active_dims=dims[:1]), 2.5),
        "linear": lambda: k.Linear(**weights),
        "degree 1": lambda: k.Polynomial(1, **weights),
        "cubic": lambda: k.Polynomial(3.0, offset=0.6, **weights),
        "constant": lambda: k.Constant(0.4),
        "sobolev": lambda: gh.kernels.Sobolev(
            5.0**size, rng.uniform(0.3, 1, size), active_dims=dims
        ),
        "separable": lambda: gh.kernels.separable(2, "q1", base=k.Matern52),
        "mechanical": lambda: gh.kernels.mechanical(2, [1]),
        "own": lambda: Warped(k.SquaredExponential(), active_dims=dims),
        "subclass": lambda: Cauchy(**shape),
    }[name]()


SIMPLE = [
    "se",
    "isotropic",
    "matern32",
    "matern52",
    "rq",
    "periodic",
    "periodic rq",
    "periodic matern",
    "linear",
    "degree 1",
    "cubic",
    "constant",
    "sobolev",
]
CASES = [*SIMPLE, "separable", "mechanical", "own", "subclass", *range(8)]


def tree(rng, depth):
    if depth == 0:
        return leaf(rng.choice(SIMPLE), rng, rng.permutation(4)[: rng.integers(1, 4)].tolist())
    a, b = tree(rng, depth - 1), tree(rng, rng.integers(depth))
    return a + b if rng.random() < 0.5 else a * b


def build(case):
    """A named kernel, or for a number the random sum or product with that seed."""
    rng = np.random.default_rng(case if isinstance(case, int) else 0)
    return (tree(rng, 3) if isinstance(case, int) else leaf(case, rng, [3, 0, 2])), rng


def tensor(kernel, left, X, right, Y):
    Y = None if Y is None else tf.constant(Y)
    return covariance_tensor(
        kernel, gh.structures.Canonical(), left, tf.constant(X), right, Y
    ).numpy()


def slopes(function, X, step=1e-5):
    """Central differences of a function with a row for each of X's, from one call to it."""
    count, width = X.shape
    shifts = np.multiply.outer([step, -step], np.eye(width))[:, :, None]
    values = np.asarray(function((X + shifts).reshape(-1, width)))
    ahead, behind = values.reshape(2, width, count, *values.shape[1:])
    return np.moveaxis(ahead - behind, 0, -1) / (2 * step)


@pytest.mark.parametrize("case", CASES)
def test_blocks_match_differences_and_are_positive_semidefinite(case):
    kernel, rng = build(case)
    X, Y, J = rng.normal(size=(5, 4)), rng.normal(size=(3, 4)), symplectic(4)
    dx = slopes(lambda X: kernel(X, Y), X)
    dy = slopes(lambda Y: kernel(Y, X), Y).transpose(1, 0, 2)
    dxdy = slopes(lambda X: slopes(lambda Y: kernel(Y, X), Y, 1e-4).transpose(1, 0, 2), X, 1e-4)
    dxdy = dxdy.transpose(0, 1, 3, 2)
    for left, right, expected in [
        (Kind.VALUE, Kind.VALUE, kernel(X, Y).numpy()[:, None, :, None]),
        (Kind.FIELD, Kind.VALUE, np.einsum("ai,nmi->nam", J, dx)[..., None]),
        (Kind.VALUE, Kind.FIELD, (dy @ J.T)[:, None]),
        (Kind.FIELD, Kind.FIELD, np.einsum("ai,nmij,bj->namb", J, dxdy, J)),
    ]:
        assert_allclose(
            tensor(kernel, left, X, right, Y), expected, atol=1e-5 * (1 + np.abs(expected).max())
        )

    X = np.vstack([X, X[:1], X[1:2] + 1e-9, 0.2 * rng.normal(size=(8, 4))])
    gram = tensor(kernel, Kind.FIELD, X, Kind.FIELD, X)
    assert_allclose(
        tensor(kernel, Kind.FIELD, X, Kind.FIELD, None)[:, :, 0],
        np.einsum("nanb->nab", gram),
        atol=1e-12,
    )
    gram = gram.reshape(X.size, X.size)
    assert_allclose(gram, gram.T, atol=1e-12 * np.abs(gram).max())
    assert np.linalg.eigvalsh(gram).min() >= -1e-12 * np.trace(gram)
    assert_allclose(kernel(X, full_cov=False), np.diag(kernel(X)))


@pytest.mark.parametrize("case", CASES[:-5])
@pytest.mark.slow
def test_tuned_path_has_the_right_gradient_and_the_model_saves(case, tmp_path):
    kernel, rng = build(case)
    Z, X = rng.normal(size=(2, 6, 4))
    Z[1], Z[2] = Z[0], Z[0] + 1e-12
    model = gh.HamiltonianGP((Z, X), kernel, noise_variance=0.3)
    differences = variable_differences(model.training_loss, model.trainable_variables)
    assert_allclose(loss_gradient(model), differences, rtol=1e-4, atol=1e-5)
    gh.save(model, tmp_path / "model.gph")
    assert_array_equal(
        gh.load(tmp_path / "model.gph").predict_energy(Z + 1), model.predict_energy(Z + 1)
    )


@pytest.mark.parametrize("distance", [0.0, 1e-12])
@pytest.mark.parametrize(("cls", "factor"), [(k.Matern52, 5 / 3), (k.Matern32, 3)])
def test_matern_at_zero_distance(cls, factor, distance):
    z = np.array([[0.3, -1.0]])
    block = tensor(cls(2.0, 0.5), Kind.FIELD, z, Kind.FIELD, z + distance)[0, :, 0]
    assert_allclose(block, factor * 2.0 / 0.5**2 * np.eye(2), atol=1e-9)


def test_a_sum_over_disjoint_coordinates_has_no_mixed_blocks():
    x = list(tf.ones([4, 3, 1], tf.float64))
    computed = gh.kernels.blocks(gh.kernels.separable(2), x, x).dxdy
    assert set(computed) == {(i, j) for i in range(4) for j in range(4) if i // 2 == j // 2}


@pytest.mark.parametrize("t", [0.0, 1e-9, 0.01, 1.999, 2.001, 30.0])
def test_sobolev_is_the_transform_of_its_spectrum(t):
    def moment(power, wave):
        return quad(lambda w: w**power * (1 - w**2) * wave(w * t) / np.pi, 0, 1, epsabs=1e-14)[0]

    x, y = ([tf.constant([[value]], tf.float64)] for value in (t, 0.0))
    found = gh.kernels.blocks(gh.kernels.Sobolev(), x, y)
    expected = [moment(0, np.cos), moment(1, np.sin), moment(2, np.cos)]
    assert_allclose(np.ravel([found.value, found.dy[0], found.dxdy[0, 0]]), expected, atol=1e-14)


def test_structured_kernels_give_energies_of_their_form():
    data = gh.systems.double_pendulum().sample(15, seed=0)
    z = np.array([0.3, -1.0, 0.5, 2.0])
    q, p = z * [1, 1, 0, 0], z * [0, 0, 1, 1]
    states = [z, q, p, 0 * z, q + 3 * p, z + np.array([2 * np.pi, 0, 0, 0])]
    H = gh.HamiltonianRidge(gh.kernels.separable(2)).fit(*data).predict_energy(states)
    assert_allclose(H[0] - H[1], H[2] - H[3])
    H = gh.HamiltonianRidge(gh.kernels.mechanical(2, ["q1"])).fit(*data).predict_energy(states)
    assert_allclose([H[4] - H[1], H[5]], [9 * (H[0] - H[1]), H[0]])
    assert not np.isclose(H[0] - H[1], H[2] - H[3])


def test_registered_blocks_are_used():
    class Tilted(k.Linear):
        def K(self, X, X2=None):
            raise AssertionError("the registered blocks should have been used")

    @gh.kernels.register(Tilted)
    def blocks(kernel, x, y):
        v = kernel.variance
        return gh.kernels.Blocks(v * x[0] * y[0], {0: v * y[0]}, {0: v * x[0]}, {(0, 0): v})

    data = gh.systems.pendulum().sample(5, seed=0)
    own, known = (gh.HamiltonianGP(data, cls(0.3, active_dims=[1])) for cls in (Tilted, k.Linear))
    assert_allclose(loss_gradient(own), loss_gradient(known))


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (k.Matern12(), "Matern12 describes functions that have no derivative"),
        (k.SquaredExponential() + k.White(), "White.*noise_variance"),
        (k.Linear() * k.Exponential(), "no derivative"),
        (k.Periodic(k.Matern12(active_dims=[0])), "no derivative"),
        (k.Periodic(k.Matern52()), "one Periodic kernel per coordinate"),
        (k.Polynomial(2.5), "degree"),
        (Warped(k.Matern52()), "clips distances"),
        (k.Linear() + Warped(k.Matern12()), "too rough"),
    ],
)
def test_kernels_without_derivatives_are_refused(kernel, message):
    with pytest.raises(gh.KernelError, match=message):
        gh.HamiltonianGP(gh.systems.pendulum().sample(5, seed=0), kernel)


def test_a_shared_parameter_is_fitted_once_and_stays_shared(tmp_path):
    kernel = gh.kernels.separable(1)
    kernel.kernels[1].lengthscales = kernel.kernels[0].lengthscales
    model = gh.HamiltonianGP(gh.systems.pendulum().sample(10, noise=0.1, seed=0), kernel)
    assert_allclose(
        loss_gradient(model),
        variable_differences(model.training_loss, model.trainable_variables),
        rtol=1e-5,
    )
    gh.save(model, tmp_path / "model.gph")
    first, second = gh.load(tmp_path / "model.gph").kernel.kernels
    assert first.lengthscales is second.lengthscales
