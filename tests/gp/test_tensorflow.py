"""The models inside TensorFlow's own machinery: traces, checkpoints, exports and copies."""

import gc
import subprocess
import sys
import weakref

import gpflow
import numpy as np
import pytest
import tensorflow as tf
import tensorflow_probability as tfp
from numpy.testing import assert_allclose

import gphamilton as gh
from tests.reference import loss_gradient

data, tfd = gh.systems.pendulum().sample(30, noise=0.1, seed=0), tfp.distributions
T = data[0][:6] + 0.1
J = np.array([[0.0, 1.0], [-1.0, 0.0]])


@pytest.fixture(params=["exact", "mechanical"])
def model(request):
    shared = request.getfixturevalue("fitted" if request.param == "exact" else "driven")
    return gpflow.utilities.deepcopy(shared if request.param == "exact" else shared[0])


@pytest.mark.parametrize("part", ["structure", "kernel", "mean"])
def test_python_values_are_read_anew(part):
    outside = {"gain": 1.0}

    class Scaled(gpflow.kernels.SquaredExponential):
        def K_r2(self, r2):
            return outside["gain"] * super().K_r2(r2)

    def bowl(Z):
        return outside["gain"] * tf.reduce_sum(Z**2, axis=1, keepdims=True)

    def B(Z):
        return outside["gain"] * J * tf.ones_like(Z)[:, :1, None]

    theirs, ours = {
        "structure": (
            lambda: {"structure": gh.structures.Poisson(B)},
            {"structure": gh.structures.Linear(2 * J)},
        ),
        "kernel": (
            lambda: {"kernel": Scaled()},
            {"kernel": gpflow.kernels.SquaredExponential(2.0)},
        ),
        "mean": (
            lambda: {"mean_function": bowl, "backend": "tensorflow"},
            {"mean_function": lambda Z: 2 * tf.reduce_sum(Z**2, axis=1, keepdims=True)},
        ),
    }[part]
    plain = lambda: {"kernel": gpflow.kernels.SquaredExponential(), "noise_variance": 0.1}  # noqa: E731
    old = gh.HamiltonianGP(data, **plain() | theirs())
    before = old.training_loss(), old.predict_f(T)
    outside["gain"] = 2.0
    truth = gh.HamiltonianGP(data, **plain() | ours)
    assert abs(truth.training_loss() - before[0]) > 1
    for model in (gh.HamiltonianGP(data, **plain() | theirs()), old):
        assert_allclose(model.training_loss(), truth.training_loss(), rtol=1e-9)
        assert_allclose(model.predict_f(T), truth.predict_f(T), rtol=1e-7)


def test_a_checkpoint_of_a_loaded_model(model, tmp_path):
    gh.save(model, tmp_path / "model.gph")
    source, target = gh.load(tmp_path / "model.gph"), gh.load(tmp_path / "model.gph")
    path = tf.train.Checkpoint(model=source).save(str(tmp_path / "checkpoint"))
    for variable in target.trainable_variables:
        variable.assign_add(tf.ones_like(variable))
    tf.train.Checkpoint(model=target).restore(path).assert_consumed()
    for found, saved in zip(target.parameters, model.parameters, strict=True):
        assert_allclose(found.numpy(), saved.numpy(), rtol=1e-12)


@pytest.mark.slow
def test_an_export_predicts_without_gphamilton(fitted, tmp_path):
    gh.export(fitted, tmp_path / "saved")
    np.save(tmp_path / "Z.npy", Z := fitted.states[:5] + 0.1)
    script = """import sys, numpy as np, tensorflow as tf
sys.modules["gphamilton"] = sys.modules["gpflow"] = None
saved, Z = tf.saved_model.load("saved"), np.load("Z.npy")
np.savez("out", *(getattr(saved, "predict_" + name)(Z) for name in ("f", "energy", "field")))"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
    ours = fitted.predict_f(Z), fitted.predict_energy(Z), fitted.predict_field(Z)
    for found, expected in zip(np.load(tmp_path / "out.npz").values(), ours, strict=True):
        assert_allclose(found, expected, rtol=1e-5, atol=1e-8)


def test_any_other_export_fails_at_once(model, tmp_path):
    module, spec = tf.Module(), tf.TensorSpec([None, model.states.shape[1]], tf.float64)
    module.model, module.predict = model, tf.function(model.predict_f, input_signature=[spec])
    with pytest.raises(ValueError, match=r"gphamilton\.export"):
        tf.saved_model.save(module, str(tmp_path))


def test_an_assignment_comes_before_a_prediction_in_one_graph():
    model = gh.HamiltonianGP(data, gpflow.kernels.SquaredExponential())
    far, slow = tf.constant([[50.0, 50.0]], tf.float64), tf.eye(150, dtype=tf.float64)

    @tf.function
    def step(value):
        before = model.predict_f(far)[1]
        model.kernel.variance.assign(tf.linalg.inv(slow / value)[0, 0])
        return before[0, 0], model.predict_f(far)[1][0, 0]

    found = [step(tf.constant(value, tf.float64)) for value in range(2, 62)]
    assert_allclose(found, [(value - 1, value) for value in range(2, 62)])


def test_a_model_is_freed_after_gpflows_optimiser():
    def optimised():
        model = gh.HamiltonianGP(data)
        gpflow.optimizers.Scipy().minimize(
            model.training_loss, model.trainable_variables, options={"maxiter": 2}
        )
        return [weakref.ref(model), weakref.ref(model._state)]

    held = optimised()
    gc.collect(), gc.collect()  # the first frees the graph, which holds the model
    assert [reference() for reference in held] == [None, None]


def test_a_polynomial_mean_at_a_coordinate_of_zero():
    Z, X = data[0].copy(), data[1]
    Z[0, 0] = Z[1, 1] = 0.0
    weights = np.arange(6.0)[None] / 5
    exact, near = (
        gh.HamiltonianGP(
            (Z + shift, X), gpflow.kernels.RBF(), gpflow.functions.Polynomial(2, 2, w=weights)
        )
        for shift in (0, 1e-9)
    )
    assert_allclose(loss_gradient(exact), loss_gradient(near), rtol=1e-5)
    far = np.array([[0.0, 80.0]])
    assert_allclose(exact.predict_f(far)[0], exact.mean_function(far))


@pytest.mark.filterwarnings("ignore:.*diverged:gphamilton.errors.GPHamiltonWarning")
def test_a_compiled_mean_function_is_copied():
    mean = tf.function(lambda Z: Z[:, 1:] ** 2 / 2)
    model = gh.select_kernel(data, candidates=[gpflow.kernels.RBF()], mean_function=mean).best
    assert_allclose(gh.HamiltonianRidge.from_gp(model).predict(T), model.predict_field(T)[0])
    drawn = gh.sample_hyperparameters(model, draws=4, tune=6, chains=1, seed=0)
    assert_allclose(drawn.predict_field(T)[0], model.predict_field(T)[0], atol=0.3)


@pytest.mark.parametrize(
    "make",
    [
        lambda f: tfd.TruncatedNormal(f(1), f(2), f(0), f(np.inf)),
        lambda f: tfd.InverseGaussian(f(1), f(2)),
        lambda f: tfd.TransformedDistribution(tfd.Normal(f(0), f(2)), tfp.bijectors.Exp()),
    ],
    ids=["truncated", "inverse Gaussian", "transformed"],
)
def test_priors_from_plain_floats(make):
    model = gh.HamiltonianGP(data)
    model.kernel.variance.prior = make(float)
    assert model.fit().converged
    density = make(np.float64).log_prob(model.kernel.variance.numpy())
    assert_allclose(model.log_prior_density(), density, rtol=1e-6)


def test_a_frozen_model_predicts(model):
    frozen, Z = gpflow.utilities.freeze(model), model.states[:4]
    assert not frozen.variables
    assert_allclose(frozen.predict_field(Z), model.predict_field(Z), rtol=1e-6)


def test_leading_axes_as_in_gpr(model):
    Z = model.states[:6].reshape(3, 2, -1)
    gpr = gpflow.models.GPR((Z[0], Z[0, :, :1]), gpflow.kernels.RBF())
    for full_cov in (False, True):
        found = model.predict_f(Z, full_cov)
        assert [x.shape for x in found] == [x.shape for x in gpr.predict_f(Z, full_cov)]
        for batch, alone in zip(found, model.predict_f(Z[2], full_cov), strict=True):
            assert_allclose(batch[2], alone)
    assert model.predict_f_samples(Z, 5).shape == gpr.predict_f_samples(Z, 5).shape
    assert model.predict_field(Z)[1].shape == Z.shape


def test_a_compiled_log_density(fitted, caplog):
    Z, X = (tf.constant(side[:4]) for side in fitted.data)
    compiled = tf.function(fitted.predict_log_density)
    assert_allclose(compiled((Z, X)), fitted.predict_log_density((Z, X)))
    for method in (fitted.predict_y, fitted.predict_energy, fitted.predict_f_samples):
        tf.function(method)(Z)
    tf.function(fitted.training_loss)()
    assert "AutoGraph could not" not in caplog.text


def test_a_likelihood_given_by_its_scale(tmp_path):
    usual, model = gh.HamiltonianGP(data, noise_variance=0.01), gh.HamiltonianGP(data)
    model.likelihood = gpflow.likelihoods.Gaussian(scale=0.1)
    assert_allclose(model.training_loss(), usual.training_loss())
    assert_allclose(model.fit().loss, usual.fit().loss, atol=1e-4)
    gh.save(model, tmp_path / "model.gph")
    scale = gh.load(tmp_path / "model.gph").likelihood.scale.numpy()
    assert_allclose(scale**2, usual.noise_variance, rtol=1e-2)
