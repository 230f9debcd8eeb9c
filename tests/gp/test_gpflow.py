"""The model behaves as any GPflow model does."""

import copy
import subprocess
import sys

import gpflow
import numpy as np
import pytest
import tensorflow as tf
import tensorflow_probability as tfp
import tf_keras
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gphamilton as gh
from gphamilton.linalg import Cholesky
from gphamilton.prior._programs import program
from gphamilton.prior.dense import _loops, split_spec
from tests.reference import problem


def pendulum_model(**options):
    return gh.HamiltonianGP(gh.systems.pendulum().sample(30, noise=0.1, seed=0), **options)


@pytest.mark.parametrize("backend", ["lapack", "tensorflow"])
def test_scipy_optimiser_reaches_the_same_optimum_as_fit(backend):
    model = pendulum_model(backend=backend)
    assert isinstance(model, gpflow.models.GPModel)
    gpflow.optimizers.Scipy().minimize(model.training_loss, model.trainable_variables)
    assert_allclose(model.training_loss(), pendulum_model(backend=backend).fit().loss, atol=0.05)


def test_tensorflow_optimiser_lowers_the_loss():
    model, optimiser = pendulum_model(), tf_keras.optimizers.Adam(0.1)
    before = model.training_loss()
    step = tf.function(lambda: optimiser.minimize(model.training_loss, model.trainable_variables))
    for _ in range(30):
        step()
    assert model.training_loss() < before - 5


def test_summaries(capsys):
    model = pendulum_model()
    gpflow.utilities.print_summary(model)
    assert "HamiltonianGP.kernel.lengthscales" in capsys.readouterr().out
    assert "not fitted" in model._repr_html_()
    model.fit()
    assert "30 states of q, p" in model._repr_html_()
    assert "Converged" in str(model.summary())
    model.kernel.variance.assign(2.0)
    assert model.fit_result is None


def test_fixed_parameters_stay_and_priors_pull():
    model = pendulum_model(noise_variance=0.5)
    gpflow.set_trainable(model.likelihood, False)
    model.kernel.lengthscales.prior = tfp.distributions.LogNormal(0.0, 2.0**-7)  # float32
    result = model.fit()
    assert_allclose(model.noise_variance, 0.5)
    assert_allclose(model.kernel.lengthscales, 1.0, rtol=0.01)
    log_prior = stats.lognorm(2.0**-7).logpdf(model.kernel.lengthscales.numpy()).sum()
    assert_allclose(result.loss, -model.log_marginal_likelihood() - log_prior)


def test_prior_on_the_unconstrained_value_is_gpflows():
    model = pendulum_model()
    variance = model.kernel.variance
    variance.prior = tfp.distributions.Normal(np.float64(1), 2)
    variance.prior_on = "unconstrained"
    assert_allclose(model.log_prior_density(), variance.log_prior_density())


def test_fit_respects_a_bounded_transform():
    model = pendulum_model()
    limits = tfp.bijectors.Sigmoid(np.float64(0.5), np.float64(0.9))
    model.kernel.lengthscales = gpflow.Parameter([0.6, 0.6], transform=limits)
    assert model.fit().converged
    assert_allclose(model.kernel.lengthscales, 0.9, rtol=1e-3)


def test_one_factorisation_serves_until_anything_changes(monkeypatch):
    calls, original = [], Cholesky.of
    monkeypatch.setattr(Cholesky, "of", lambda matrix: calls.append(1) or original(matrix))
    model, _, T = problem(2)
    compiled = tf.function(model.predict_f, autograph=False)
    model.predict_f(T), model.predict_field(T), model.predict_energy(T), compiled(tf.constant(T))
    assert len(calls) == 1
    slope = [1.0]
    for change in (
        lambda: model.kernel.lengthscales.assign([0.7, 3.0]),
        lambda: model.likelihood.variance.unconstrained_variable.assign_add(1.0),
        lambda: setattr(model, "kernel", gh.kernels.gaussian(1.5)),
        lambda: setattr(model.kernel, "active_dims", [1]),
        lambda: setattr(model, "mean_function", lambda Z: slope[0] * Z[:, 1]),
        lambda: slope.insert(0, 2.0),
    ):
        before = model.predict_f(T)
        change()
        new = gh.HamiltonianGP(model.data, model.kernel, model.mean_function, model.noise_variance)
        assert not np.allclose(model.predict_f(T), before)
        assert_allclose(model.predict_f(T), new.predict_f(T), rtol=1e-10)
        assert_allclose(compiled(tf.constant(T)), new.predict_f(T), rtol=1e-10)


@pytest.mark.filterwarnings("ignore:the fit predicts no better than zero")
def test_a_copy_is_independent():
    model, _, T = problem(2)
    before, twin = model.predict_f(T), copy.deepcopy(model)
    assert_array_equal(twin.predict_f(T), before)
    twin.fit()
    assert_array_equal(model.predict_f(T), before)


def compilations():
    loops = _loops.fill, _loops.pull_back
    traces = [cache.cache_info().misses for cache in (program, split_spec)]
    return traces, [loop.signatures for loop in loops]


@pytest.mark.filterwarnings("ignore:the fit predicts no better than zero")
def test_new_models_and_sizes_trace_nothing():
    def work(count):
        model = gh.HamiltonianGP(gh.systems.pendulum().sample(count, noise=0.1, seed=0))
        model.fit(maxiter=2)
        model.predict_energy(np.ones((count, 2))), model.predict_field(np.ones((count, 2)))

    work(5)
    traced = compilations()
    for count in (1, 7, 140):
        work(count)
    assert compilations() == traced


def test_a_failed_factorisation_raises_or_is_rejected():
    model = problem(2)[0]
    model.kernel.lengthscales.assign([1e-200, 1e-200])
    with pytest.raises(gh.FactorizationError, match="covariance matrix"), np.errstate(all="ignore"):
        model.training_loss()
    assert model.training_loss_closure()() == np.inf


def test_second_derivatives_are_refused_rather_than_zero():
    model = problem(2)[0]
    variable = model.kernel.variance.unconstrained_variable
    with tf.GradientTape() as outer:
        with tf.GradientTape() as inner:
            loss = model.training_loss()
        slope = inner.gradient(loss, variable)
    with pytest.raises(LookupError, match="second derivatives"):
        outer.gradient(slope, variable)


@pytest.mark.slow
def test_compiled_code_does_not_hang_on_a_single_thread():
    script = """if True:
        import gpflow, tensorflow as tf, tensorflow_probability as tfp, gphamilton as gh
        tf.config.threading.set_inter_op_parallelism_threads(1)
        data = gh.systems.pendulum().sample(20, noise=0.1, seed=0)
        model = gh.HamiltonianGP(data, mean_function=lambda Z: Z[:, 1] ** 2 / 2)
        model.kernel.variance.prior = tfp.distributions.LogNormal(0.0, 2.0)
        gpflow.optimizers.Scipy().minimize(model.training_loss, model.trainable_variables)
        tf.function(model.predict_f)(tf.constant(data[0]))
        print(gh.sample_hyperparameters(model, draws=3, tune=3, chains=1, seed=0))
    """
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=150
    )
    assert "1 chains of 3 draws" in done.stdout, done.stderr
