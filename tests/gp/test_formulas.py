"""The exact model against a dense reading of the paper."""

import gpflow
import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm

import gphamilton as gh
from gphamilton.gp import _covariance, _posterior
from gphamilton.linalg import Cholesky
from tests.reference import jacobian, loss_gradient, problem, symplectic, variable_differences


@pytest.mark.parametrize("width", [2, 4, 6])
@pytest.mark.parametrize("variant", ["shared", "per_component", "missing"])
def test_matches_the_dense_formulas(width, variant):
    noise = 0.05 if variant == "shared" else np.linspace(0.02, 0.2, width)
    model, dense, T = problem(width, noise=noise, missing=0.3 * (variant == "missing"))
    assert_allclose(model.log_marginal_likelihood(), dense.log_likelihood(), rtol=1e-8)

    def energy(T, **options):
        return model.predict_energy(T, reference=np.full(width, 0.3), **options)

    for predict, (mean, covariance) in [
        (model.predict_f, dense.value(T)),
        (energy, dense.energy(T, np.full(width, 0.3))),
    ]:
        assert_allclose(predict(T)[0], mean[:, None], rtol=1e-8)
        assert_allclose(predict(T)[1], np.diag(covariance)[:, None], rtol=1e-8)
        assert_allclose(predict(T, full_cov=True)[1], covariance[None], rtol=1e-8)

    mean, covariance = dense.field(T)
    joint = covariance.reshape(T.shape * 2)
    assert_allclose(model.predict_field(T)[0], mean.reshape(T.shape), rtol=1e-8)
    noisy = joint + np.diag(np.broadcast_to(noise, T.shape).ravel()).reshape(joint.shape)
    for predict, full in [(model.predict_field, joint), (model.predict_y, noisy)]:
        for pattern, full_cov, full_output_cov in [
            ("nana->na", False, False),
            ("nama->anm", True, False),
            ("nanb->nab", False, True),
            ("namb->namb", True, True),
        ]:
            variance = predict(T, full_cov, full_output_cov)[1]
            assert_allclose(variance, np.einsum(pattern, full), rtol=1e-8, atol=1e-13)


@pytest.mark.parametrize("missing", [0.0, 0.3])
def test_tiles_and_chunks_do_not_change_results(monkeypatch, missing):
    whole, dense, T = problem(4, count=17, missing=missing)
    gradient = loss_gradient(whole)
    monkeypatch.setattr(_covariance, "gaussian_program", lambda form: None)  # it has no tiles
    monkeypatch.setattr(_covariance, "_SIDE", 3)
    monkeypatch.setattr(_posterior, "CHUNK_ENTRIES", 150)
    model = problem(4, count=17, missing=missing)[0]
    assert_allclose(model.log_marginal_likelihood(), dense.log_likelihood(), rtol=1e-10)
    assert_allclose(loss_gradient(model), gradient, rtol=1e-9)
    assert_allclose(
        model.predict_energy(T, T[0] + 1)[1][:, 0], np.diag(dense.energy(T, T[0] + 1)[1])
    )
    assert_allclose(np.ravel(model.predict_field(T)[1]), np.diag(dense.field(T)[1]))


def quadratic_mean():
    return gpflow.functions.Polynomial(2, input_dim=4, w=np.linspace(-1, 1, 15))


@pytest.mark.parametrize("noise", [0.05, np.array([0.02, 0.1, 0.3, 0.05])])
@pytest.mark.parametrize("missing", [0.0, 0.2])
def test_gradient_matches_differences_and_pure_tensorflow(noise, missing):
    tuned, pure = (
        problem(4, noise=noise, missing=missing, mean_function=quadratic_mean(), backend=name)[0]
        for name in ("auto", "tensorflow")
    )
    assert tuned.backend == "lapack"
    assert_allclose(tuned.training_loss(), pure.training_loss(), rtol=1e-11)
    assert_allclose(loss_gradient(tuned), loss_gradient(pure), rtol=1e-8, atol=1e-10)
    differences = variable_differences(tuned.training_loss, tuned.trainable_variables)
    assert_allclose(loss_gradient(tuned), differences, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("noise", [1e-30, np.array([1e-30, 0.5, 1e-30, 1e-30])])
def test_gradient_passes_through_the_noise_floor(monkeypatch, noise):
    for module in ("_noise", "_evidence"):  # a floor high enough for differences to see
        monkeypatch.setattr(f"gphamilton.gp.{module}.FLOOR", 0.03)
    tuned, pure = (problem(4, noise=noise, backend=name)[0] for name in ("lapack", "tensorflow"))
    assert np.min(tuned.noise_variance) > 0.01
    differences = variable_differences(tuned.training_loss, tuned.trainable_variables)
    assert_allclose(loss_gradient(tuned), differences, rtol=1e-5, atol=1e-6)
    assert_allclose(loss_gradient(tuned), loss_gradient(pure), rtol=1e-8)


def test_mean_function_enters_through_its_gradient():
    def known(Z):
        return tf.sin(Z[:, 0]) * Z[:, 1] ** 2

    def known_field(Z):
        return jacobian(known, Z) @ symplectic(2).T

    model, _, T = problem(2, mean_function=known)
    Z, X = model.data
    rest = gh.HamiltonianGP((Z, X - known_field(Z)), model.kernel, noise_variance=0.05)
    assert_allclose(model.log_marginal_likelihood(), rest.log_marginal_likelihood(), rtol=1e-8)
    assert_allclose(model.predict_f(T)[0], rest.predict_f(T)[0] + known(T)[:, None], rtol=1e-7)
    assert_allclose(model.predict_field(T)[0], rest.predict_field(T)[0] + known_field(T), rtol=1e-7)
    shift = (known(T) - known(T[:1]))[:, None]
    assert_allclose(
        model.predict_energy(T, T[0])[0], rest.predict_energy(T, T[0])[0] + shift, rtol=1e-7
    )


def test_log_density_of_new_measurements():
    model, dense, T = problem(4)
    X = np.random.default_rng(1).normal(size=T.shape)
    X[1, 2] = np.nan
    mean, variance = model.predict_y(T)
    marginal = np.nansum(norm.logpdf(X, mean, np.sqrt(variance)), axis=1)
    assert_allclose(model.predict_log_density((T, X)), marginal)
    mean, covariance = dense.field(T[1:2])
    seen = [0, 1, 3]
    joint = multivariate_normal(mean[seen], (covariance + 0.05 * np.eye(4))[np.ix_(seen, seen)])
    assert_allclose(
        model.predict_log_density((T, X), full_output_cov=True)[1], joint.logpdf(X[1, seen])
    )


def test_samples_have_the_posterior_moments():
    model, dense, T = problem(2)
    mean, covariance = dense.value(T)
    samples = model.predict_f_samples(T, 40_000, seed=0).numpy()[:, :, 0]
    assert_allclose(samples.mean(axis=0), mean, atol=0.02)
    assert_allclose(np.cov(samples.T), covariance, atol=0.03)
    assert model.predict_f_samples(T).shape == (5, 1)
    assert_allclose(model.predict_f_samples(T, 2, seed=3), model.predict_f_samples(T, 2, seed=3))
    twice = model.predict_f_samples(T[[0, 0]], 5, seed=0).numpy()  # jitter would part them by 1e-3
    assert_allclose(twice[:, 0], twice[:, 1], atol=1e-7)


@pytest.mark.parametrize("method", ["predict_f", "predict_energy", "predict_y"])
@pytest.mark.parametrize("full_cov", [False, True])
def test_predictions_are_differentiable_in_the_states(method, full_cov):
    model, _, T = problem(2, missing=0.2, mean_function=lambda Z: Z[:, 0] ** 3)

    def total(flat):
        mean, variance = getattr(model, method)(tf.reshape(flat, T.shape), full_cov=full_cov)
        return tf.reduce_sum(mean**2) + tf.reduce_sum(tf.sin(variance))

    flat = tf.constant(T.ravel())
    with tf.GradientTape() as tape:
        tape.watch(flat)
        value = total(flat)
    assert_allclose(tape.gradient(value, flat), jacobian(total, T.ravel()), rtol=1e-5, atol=1e-7)


def test_energy_differences_keep_their_digits_at_huge_lengthscales():
    """In that limit the periodic kernel is a single harmonic, which has a plain formula."""
    scale, q = 1e6, np.linspace(-3, 3, 9)
    base = gpflow.kernels.RBF(4 * scale**2, scale, active_dims=[0])
    kernel = gpflow.kernels.Periodic(base, 2 * np.pi) * gpflow.kernels.Constant(
        1.0
    ) + gpflow.kernels.Constant(1e15)
    model = gh.HamiltonianGP(
        (np.column_stack([q, q]), np.column_stack([0 * q, q])), kernel, None, 1e-4
    )
    slopes, change = np.column_stack([-np.sin(q), np.cos(q)]), np.array([np.cos(2) - 1, np.sin(2)])
    expected = change @ np.linalg.solve(np.eye(2) + slopes.T @ slopes / 1e-4, change)
    for full_cov in (False, True):
        assert_allclose(model.predict_energy([2, 0], [0, 0], full_cov)[1], expected, rtol=1e-6)


def test_the_log_determinant_does_not_depend_on_where_memory_lies(monkeypatch):
    """NumPy takes another logarithm, with other rounding, if its result lies just past a strided
    input. Here every result is put there."""
    size, rng, log = 400, np.random.default_rng(0), np.log
    memory = np.empty(size * size + size + 1)
    factor = Cholesky(memory[: size * size].reshape(size, size).T)
    for _ in range(200):
        np.fill_diagonal(factor.lower, rng.uniform(0.5, 1.7, size))
        apart = factor.log_determinant()
        with monkeypatch.context() as patch:
            patch.setattr(np, "log", lambda x: log(x, out=memory[-size:]))
            assert factor.log_determinant() == apart
