"""Likelihood surfaces and the Laplace approximation."""

import copy

import gpflow
import numpy as np
import pytest
import tensorflow_probability as tfp
from numpy.testing import assert_allclose, assert_array_equal

import gphamilton as gh
from gphamilton.gp import engine_of
from tests.reference import Dense, jacobian


@pytest.fixture(scope="module")
def model():
    data = gh.systems.pendulum().sample(20, noise=0.2, seed=0)
    model = gh.HamiltonianGP(data, gpflow.kernels.SquaredExponential())
    model.fit()
    return model


def log_likelihood(model, lengthscale, variance, noise):
    return Dense(*model.data, variance, lengthscale, noise).log_likelihood()


def test_laplace_matches_the_dense_hessian(model):
    found = gh.laplace(model)
    estimate = found.table.estimate.to_numpy()
    assert list(found.table.index) == [
        "kernel.lengthscales",
        "kernel.variance",
        "likelihood.variance",
    ]
    hessian = jacobian(
        lambda x: jacobian(lambda y: log_likelihood(model, *np.exp(y)), x, 1e-3),
        np.log(estimate),
        1e-3,
    )
    covariance = np.linalg.inv(-hessian)
    assert_allclose(
        found.covariance, covariance * np.outer(estimate, estimate), rtol=0.02, atol=1e-4
    )
    assert_allclose(
        found.table.upper, estimate * np.exp(1.96 * np.sqrt(covariance.diagonal())), rtol=0.01
    )
    assert set(found.table.status) == {"ok"}


def test_laplace_names_what_it_cannot_give(model):
    redundant = gh.HamiltonianGP(model.data, gpflow.kernels.RBF() * gpflow.kernels.Constant())
    with pytest.warns(gh.GPHamiltonWarning, match="not at a minimum"):
        gh.laplace(redundant)
    redundant.fit()
    assert list(gh.laplace(redundant).table.status) == [
        "ok",
        "not identified",
        "not identified",
        "ok",
    ]
    exact = gh.HamiltonianGP(gh.systems.pendulum().sample(40, seed=0))
    exact.fit()
    assert list(gh.laplace(exact).table.status) == ["ok", "ok", "ok", "at the noise floor"]


def test_slice_is_the_dense_likelihood(model):
    before = engine_of(model).prior().theta
    surface = gh.likelihood_surface(
        model, "lengthscales", "noise_variance", x_values=[1, 2, 3], y_values=[0.1, 0.4]
    )
    assert surface.dims == ("kernel.lengthscales", "likelihood.variance")
    variance = model.kernel.variance.numpy()
    assert_allclose(
        surface, [[log_likelihood(model, x, variance, y) for y in (0.1, 0.4)] for x in (1, 2, 3)]
    )
    assert_array_equal(engine_of(model).prior().theta, before)


def test_profile_equals_refits_and_peaks_at_the_optimum(model):
    profile = gh.likelihood_surface(model, "kernel.lengthscales", points=5, profile=True)
    assert profile.to_numpy().argmax() == 2 and profile[2] - profile[0] > 3
    refit = copy.deepcopy(model)
    refit.kernel.lengthscales.assign(profile["kernel.lengthscales"][4].item())
    gpflow.set_trainable(refit.kernel.lengthscales, False)
    assert_allclose(profile[4], -refit.fit().loss, atol=0.02)


@pytest.mark.parametrize("names", [["kernel.variance"], ["kernel.variance", "lengthscales"]])
def test_plot_marks_the_optimum(model, names):
    figure = gh.plots.likelihood_surface(gh.likelihood_surface(model, *names, points=5))
    figure.canvas.draw()
    (star,) = (line for line in figure.axes[0].lines if line.get_label() == "optimum")
    height = model.kernel.lengthscales.numpy() if len(names) == 2 else 0
    assert_allclose(star.get_xydata(), [[model.kernel.variance.numpy(), height]], atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "scale"}, "exactly one of the parameters kernel.lengthscales"),
        ({"x": "lengthscales", "y": "kernel.lengthscales"}, "both name"),
        ({"x": "lengthscales", "x_values": [-1, 1]}, "between 0 and inf"),
    ],
)
def test_bad_requests_are_refused(model, options, message):
    with pytest.raises(gh.DataError, match=message):
        gh.likelihood_surface(model, **options)


def test_laplace_gives_back_a_prior_that_the_data_cannot_inform():
    constant = gpflow.kernels.Constant()
    constant.variance.prior = tfp.distributions.LogNormal(0.0, 2.0)
    data = gh.systems.pendulum().sample(30, noise=0.1, seed=0)
    model = gh.HamiltonianGP(data, gpflow.kernels.RBF() + constant)
    model.fit()
    row = gh.laplace(model).table.loc["kernel.kernels[1].variance"]
    assert_allclose([row.lower, row.upper], np.exp([-3.92, 3.92]), rtol=0.02)
