"""Energies, gaps, known errors, a parameter and a shared kernel at once, by a dense formula."""

import gpflow
import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose

import gphamilton as gh
from gphamilton.gp import engine_of
from tests.reference import jacobian, loss_gradient, symplectic, variable_differences

GROUPS = [[0, 1, 2, 4], [1, 0, 3, 4]]  # of q1, q2, p1, p2 and the parameter
OFFSET = -9391.455


@gh.saveable
def features(z):
    return tf.stack([z[:, 0] - z[:, 1], z[:, 2] * z[:, 3], tf.sin(z[:, 0])], axis=1)


def phi(z):
    """The features of one group, and their slopes."""
    slopes = [[1, -1, 0, 0], [0, 0, z[3], z[2]], [np.cos(z[0]), 0, 0, 0]]
    return np.array([z[0] - z[1], z[2] * z[3], np.sin(z[0])]), np.array(slopes)


class Reference:
    """Each state has five rows: the field and the energy. The energies' constant has a flat prior,
    by generalised least squares."""

    def __init__(self, model):
        self.model, data = model, model.data
        self.inputs = np.hstack([data.Z, data.parameters])
        table = np.column_stack([data.X, data.energies - OFFSET])
        self.seen = np.isfinite(table).ravel()
        self.y = (table - self.mean(self.inputs)).ravel()[self.seen]
        noise = np.append(model.likelihood.variance.numpy(), model.energy_variance.numpy())
        noise = noise + np.column_stack([data.field_std, data.energy_std]) ** 2
        whole = self.covariance(self.inputs, self.inputs) + np.diag(noise.ravel())
        self.A = whole[np.ix_(self.seen, self.seen)]
        self.h = self.ones(len(table))[self.seen]

    @staticmethod
    def ones(count):
        return np.tile([0.0, 0, 0, 0, 1], count)

    def mean(self, inputs):
        slope = self.model.mean_function.A.numpy()[:, 0]
        return np.column_stack(
            [np.tile(symplectic(4) @ slope[:4], (len(inputs), 1)), inputs @ slope]
        )

    def block(self, x, y):
        base, total = self.model.kernel.base, np.zeros((6, 6))  # five slopes, and the value
        precision = np.diag(base.lengthscales.numpy() ** -2)
        for g in GROUPS:
            for h in GROUPS:
                (a, by_x), (b, by_y) = phi(x[g]), phi(y[h])
                u = precision @ (a - b)
                k = base.variance.numpy() * np.exp(-u @ (a - b) / 2)
                total[np.ix_(g, h)] += k * by_x.T @ (precision - np.outer(u, u)) @ by_y
                total[g, 5] -= k * by_x.T @ u
                total[5, h] += k * by_y.T @ u
                total[5, 5] += k
        rows = np.zeros((5, 6))
        rows[:4, :4], rows[4, 5] = symplectic(4), 1
        return rows @ total @ rows.T

    def covariance(self, left, right):
        return np.block([[self.block(x, y) for y in right] for x in left])

    def log_likelihood(self):
        inverse, y, h = np.linalg.inv(self.A), self.y, self.h
        misfit = y @ inverse @ y - (h @ inverse @ y) ** 2 / (h @ inverse @ h)
        volume = np.linalg.slogdet(self.A)[1] + np.log(h @ inverse @ h)
        return -(misfit + volume + (len(y) - 1) * np.log(2 * np.pi)) / 2

    def conditioned(self, rows, cross, prior, ones):
        """Given only these rows."""
        inverse, y, h = np.linalg.inv(self.A[np.ix_(rows, rows)]), self.y[rows], self.h[rows]
        rest = ones - cross @ inverse @ h
        mean = cross @ inverse @ y + rest * (h @ inverse @ y) / (h @ inverse @ h)
        return mean, prior - cross @ inverse @ cross.T + np.outer(rest, rest) / (h @ inverse @ h)

    def predict(self, inputs):
        """The mean [T, 5] and the covariance [T, 5, T, 5]."""
        cross = self.covariance(inputs, self.inputs)[:, self.seen]
        prior, ones = self.covariance(inputs, inputs), self.ones(len(inputs))
        mean, covariance = self.conditioned(np.arange(len(self.y)), cross, prior, ones)
        mean = (mean + OFFSET * ones).reshape(-1, 5) + self.mean(inputs)
        return mean, covariance.reshape(mean.shape * 2)

    def left_out(self):
        """The residuals and their variances, as tables."""
        states, found = np.flatnonzero(self.seen) // 5, np.full((2, len(self.seen)), np.nan)
        for state in np.unique(states):
            own, others = np.flatnonzero(states == state), np.flatnonzero(states != state)
            parts = self.A[np.ix_(own, others)], self.A[np.ix_(own, own)], self.h[own]
            mean, covariance = self.conditioned(others, *parts)
            found[:, np.flatnonzero(self.seen)[own]] = self.y[own] - mean, covariance.diagonal()
        return found.reshape(2, -1, 5)


def measured(count=9, seed=0):
    rng = np.random.default_rng(seed)
    Z, X = rng.normal(size=(2, count, 4))
    X[rng.random(X.shape) < 0.25] = np.nan
    X[2] = np.nan
    return gh.FieldData(
        Z,
        X,
        energies=np.where(np.arange(count) % 4 == 1, np.nan, OFFSET + rng.normal(size=count)),
        field_std=rng.uniform(0, 0.3, X.shape),
        energy_std=rng.uniform(0.1, 0.3, count),
        parameters={"length": rng.uniform(0.5, 1.5, count)},
    )


def built(data, cls=gh.HamiltonianGP, **options):
    kernel = gh.kernels.Shared(gpflow.kernels.RBF(1.3, [0.9, 1.4, 0.7]), GROUPS, features)
    mean = gpflow.functions.Linear(np.linspace(-1, 1, 5)[:, None], np.zeros(1))
    noise = [0.05, 0.1, 0.2, 0.07]
    return cls(data, kernel, mean, noise, noise="per_component", energy_variance=0.03, **options)


@pytest.fixture(scope="module")
def model():
    return built(measured())


TARGETS = np.column_stack([np.random.default_rng(1).normal(size=(3, 4)), np.full(3, 1.2)])


def test_the_likelihood_and_its_gradient():
    moved = built(measured())
    loss = lambda: -Reference(moved).log_likelihood()  # noqa: E731
    wanted, differences = -loss(), variable_differences(loss, moved.trainable_variables)
    for backend in ("lapack", "tensorflow"):
        model = built(measured(), backend=backend)
        assert_allclose(model.log_marginal_likelihood(), wanted, rtol=1e-10, err_msg=backend)
        assert_allclose(loss_gradient(model), differences, rtol=1e-6, atol=1e-7, err_msg=backend)


def test_the_mean_and_the_variance(model):
    mean, covariance = Reference(model).predict(TARGETS)
    for each, states in (model, TARGETS), (model.at(length=1.2), TARGETS[:, :4]):
        field = each.predict_field(states, full_cov=True, full_output_cov=True)
        assert_allclose(field[0], mean[:, :4], atol=1e-10)
        assert_allclose(field[1], covariance[:, :4, :, :4], atol=1e-10)
        value = each.predict_f(states, full_cov=True)
        assert_allclose(value[0][:, 0], mean[:, 4], rtol=0, atol=1e-10)
        assert_allclose(value[1][0], energies := covariance[:, 4, :, 4], atol=1e-10)
        assert_allclose(each.predict_f(states)[1][:, 0], energies.diagonal(), atol=1e-10)
        difference = each.predict_energy(states[0], reference=states[1])
        wanted = mean[0, 4] - mean[1, 4], energies[0, 0] + energies[1, 1] - 2 * energies[0, 1]
        assert_allclose(np.ravel(difference), wanted, atol=1e-10)


def test_the_ridge_estimator_is_the_mean(model, tmp_path):
    mean = Reference(model).predict(TARGETS)[0]
    lam = model.likelihood.variance.numpy() / 9
    by_hand = gh.HamiltonianRidge(
        model.kernel, lam=lam, energy_lam=0.03 / 9, mean_function=model.mean_function
    )
    gh.save(gh.HamiltonianRidge.from_gp(model.at(1.2)), tmp_path / "ridge.gph")
    for ridge in by_hand.fit(model.data).at(length=1.2), gh.load(tmp_path / "ridge.gph"):
        assert_allclose(ridge.predict(TARGETS[:, :4]), mean[:, :4], atol=1e-10)
        assert_allclose(ridge.predict_energy(TARGETS), mean[:, 4], rtol=0, atol=1e-10)


def test_each_state_left_out(model):
    left_out = engine_of(model).evidence().leave_one_out()
    assert_allclose(
        [left_out.residuals, left_out.variances], Reference(model).left_out(), atol=1e-9
    )


def test_gradients_in_the_states_and_the_parameter(model):
    inputs = tf.constant(TARGETS)
    for predict in model.predict_f, model.predict_field:
        for moment in (0, 1):
            with tf.GradientTape() as tape:
                tape.watch(inputs)
                total = tf.reduce_sum(predict(inputs)[moment], axis=1)
            wanted = jacobian(lambda Z: np.sum(predict(Z)[moment], axis=1), TARGETS, 1e-4)  # noqa: B023
            assert_allclose(tape.gradient(total, inputs), wanted, atol=1e-6)


def part(data, rows, energies=True):
    names = ["field_std", "parameters", *["energies", "energy_std"] * energies]
    return data.Z[rows], data.X[rows], {name: getattr(data, name)[rows] for name in names}


def test_updates_give_the_same_posterior(model):
    (Z, X, first), *later = (part(model.data, rows) for rows in np.split(np.arange(9), [4, 6]))
    grown = built(gh.FieldData(Z, X, **first, parameter_names=["length"]))
    ridge = gh.HamiltonianRidge.from_gp(grown)
    for Z, X, more in later:
        grown.update(Z, X, **more)
        ridge.partial_fit(gh.FieldData(Z, X, **more))
    assert len(engine_of(grown).posterior().basis.parts) > 2  # it was not factorised again
    assert_allclose(grown.predict_field(TARGETS), model.predict_field(TARGETS), atol=1e-10)
    assert_allclose(grown.predict_f(TARGETS), model.predict_f(TARGETS), rtol=0, atol=1e-10)
    assert_allclose(ridge.predict(TARGETS), model.predict_field(TARGETS)[0], atol=1e-10)
    assert_allclose(ridge.dual_coef_, gh.HamiltonianRidge.from_gp(model).dual_coef_, atol=1e-9)


def test_the_sparse_model_on_enough_inducing_states_is_the_exact_one():
    rng = np.random.default_rng(0)
    whole = measured(30)
    data = gh.FieldData(
        whole.Z[:, :1] / 2,
        whole.X[:, :1],
        energies=whole.energies,
        field_std=whole.field_std[:, :1],
        energy_std=whole.energy_std,
        parameters=whole.parameters,
    )
    options = {"noise_variance": 0.3, "energy_variance": 0.5, "structure": gh.structures.Gradient()}
    exact, sparse = (
        cls(data, gpflow.kernels.RBF(1.2, [1.5, 2.0]), **options, **more)
        for cls, more in [
            (gh.HamiltonianGP, {}),
            (gh.SparseHamiltonianGP, {"inducing_states": rng.uniform(-2, 2.5, (80, 2))}),
        ]
    )
    assert_allclose(sparse.log_marginal_likelihood(), exact.log_marginal_likelihood(), atol=1e-5)
    assert_allclose(loss_gradient(sparse), loss_gradient(exact), atol=1e-4)
    targets = rng.uniform(0, 1, (4, 2))
    assert_allclose(sparse.predict_f(targets), exact.predict_f(targets), rtol=0, atol=1e-5)
    own, wanted = (engine_of(each).evidence().leave_one_out() for each in (sparse, exact))
    assert_allclose([own.residuals, own.variances], [wanted.residuals, wanted.variances], atol=1e-5)


def test_the_gradient_of_a_loose_bound():
    inducing = np.random.default_rng(0).normal(size=(6, 5))
    model = built(measured(), gh.SparseHamiltonianGP, inducing_states=inducing)
    assert model.log_marginal_likelihood() < built(measured()).log_marginal_likelihood() - 1
    differences = variable_differences(model.training_loss, model.trainable_variables)
    assert_allclose(loss_gradient(model), differences, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("backend", ["lapack", "tensorflow"])
def test_the_gradient_through_the_floor_of_the_energies(backend, monkeypatch):
    for module in ("prior._prior", "prior._noise", "prior._tensors", "gp.exact._evidence"):
        monkeypatch.setattr(f"gphamilton.{module}.FLOOR", 0.02)  # high enough to difference
    whole = measured()
    data = gh.FieldData(whole.Z, whole.X, energies=whole.energies)
    model = gh.HamiltonianGP(data, noise_variance=0, backend=backend)
    assert not model.energy_variance.trainable
    differences = variable_differences(model.training_loss, model.trainable_variables)
    assert_allclose(loss_gradient(model), differences, rtol=1e-6)


@pytest.mark.parametrize("cls", [gh.HamiltonianGP, gh.SparseHamiltonianGP])
def test_a_file_holds_it_all(cls, tmp_path):
    model = built(measured(), cls)
    gh.save(model.at(length=1.2), tmp_path / "model.gph")
    loaded = gh.load(tmp_path / "model.gph")
    assert loaded.parameter_values == {"length": 1.2}
    assert_allclose(loaded.predict_f(TARGETS[:, :4]), model.predict_f(TARGETS), rtol=1e-13)
    assert_allclose(loaded.data.field_std, model.data.field_std, rtol=0)


@pytest.mark.slow
def test_an_exported_member_predicts_alike(model, tmp_path):
    gh.export(model.at(1.2), tmp_path / "saved")
    exported = tf.saved_model.load(str(tmp_path / "saved"))
    assert_allclose(exported.predict_f(TARGETS[:, :4]), model.predict_f(TARGETS), 0, 1e-9)
