"""The exact model against a dense reading of the paper."""

import gpflow
import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose

import gphamilton as gh
from gphamilton.gp import engine_of
from gphamilton.posterior import _posterior
from gphamilton.prior import _covariance, _tiles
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
    monkeypatch.setattr(
        _covariance, "split_spec", lambda spec: ((), spec)
    )  # the loops have no tiles
    monkeypatch.setattr(_tiles, "_SIDE", 3)
    monkeypatch.setattr(_posterior, "CHUNK_ENTRIES", 150)
    model = problem(4, count=17, missing=missing)[0]
    assert_allclose(model.log_marginal_likelihood(), dense.log_likelihood(), rtol=1e-10)
    assert_allclose(loss_gradient(model), gradient, rtol=1e-9)
    assert_allclose(
        model.predict_energy(T, T[0] + 1)[1][:, 0], np.diag(dense.energy(T, T[0] + 1)[1])
    )
    assert_allclose(np.ravel(model.predict_field(T)[1]), np.diag(dense.field(T)[1]))


@pytest.mark.parametrize("noise", ["shared", "per_component"])
def test_independent_blocks_give_the_results_of_the_whole_matrix(monkeypatch, noise):
    monkeypatch.setattr(_tiles, "_SIDE", 5)
    data = gh.systems.henon_heiles().sample(13, noise=0.1, seed=0)
    split, whole = (
        gh.HamiltonianGP(data, gh.kernels.separable(2, [0]), noise=noise, backend=name)
        for name in ("lapack", "tensorflow")
    )
    assert engine_of(split).evidence().nbytes == 2 * 26**2 * 8
    assert_allclose(split.training_loss(), whole.training_loss(), rtol=1e-9)
    assert_allclose(loss_gradient(split), loss_gradient(whole), rtol=1e-7, atol=1e-8)
    assert_allclose(
        split.predict_field(data[0] + 0.3), whole.predict_field(data[0] + 0.3), rtol=1e-7
    )
    left_out = [engine_of(each).evidence().leave_one_out().log_density() for each in (split, whole)]
    assert_allclose(*left_out, rtol=1e-7)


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
    for module in (
        "prior._noise",
        "gp.exact._evidence",
    ):  # a floor high enough for differences to see
        monkeypatch.setattr(f"gphamilton.{module}.FLOOR", 0.03)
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
