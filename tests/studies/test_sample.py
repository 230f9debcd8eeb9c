import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import arviz as az
import gpflow
import numpy as np
import pytest
import tensorflow_probability as tfp
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gphamilton as gh
from gphamilton.gp import engine_of
from tests.fitting.test_fit import sabotage
from tests.reference import Dense

tfd = tfp.distributions
data = gh.systems.pendulum().sample(8, noise=0.3, seed=0)
pytestmark = pytest.mark.filterwarnings("ignore:.*diverged:gphamilton.errors.GPHamiltonWarning")


def small_model():
    model = gh.HamiltonianGP(data, gpflow.kernels.SquaredExponential())
    model.fit()
    return model


@pytest.fixture(scope="module")
def posterior():
    return gh.sample_hyperparameters(
        small_model(), draws=50, tune=50, chains=3, seed=0, log_likelihood=True
    )


@pytest.mark.slow
def test_shape_seed_and_executor(posterior):
    draws = posterior.idata.posterior
    assert dict(draws.sizes) == {"chain": 3, "draw": 50}
    assert 0.02 < draws["likelihood.variance"].median() < 0.4
    assert not np.allclose(draws["kernel.variance"][0], draws["kernel.variance"][1])
    with ThreadPoolExecutor(2) as pool:
        again = gh.sample_hyperparameters(
            small_model(), draws=50, tune=50, chains=3, seed=0, executor=pool
        )
    assert again.idata.posterior.equals(draws)
    assert "3 chains of 50 draws" in repr(posterior)


@pytest.mark.filterwarnings("ignore::UserWarning:arviz")
def test_arviz_reads_it(posterior, tmp_path):
    idata = posterior.idata
    assert len(az.summary(idata)) == 3
    az.plot_trace(idata), az.plot_pair(idata, divergences=True), az.plot_energy(idata)
    assert (idata.sample_stats.energy >= -idata.sample_stats.lp - 1e-9).all()
    assert az.loo(idata).n_data_points == 8
    idata.to_netcdf(tmp_path / "draws.nc")
    assert az.from_netcdf(tmp_path / "draws.nc").posterior.equals(idata.posterior)


def dense_at(draw, rows=slice(None)):
    values = (
        draw[name].item()
        for name in ("kernel.variance", "kernel.lengthscales", "likelihood.variance")
    )
    return Dense(data[0][rows], data[1][rows], *values)


def test_pointwise_terms_are_conditional_on_the_other_states(posterior):
    draw = posterior.idata.posterior.isel(chain=1, draw=7)
    expected = dense_at(draw).log_likelihood() - dense_at(draw, slice(1, None)).log_likelihood()
    assert_allclose(posterior.idata.log_likelihood.observations[1, 7, 0], expected, rtol=1e-7)


def test_predictions_are_the_mixture(posterior):
    posterior.predictive_draws = 2
    T, X = gh.systems.pendulum().sample(3, noise=0.3, seed=5)
    draws = [posterior.idata.posterior.isel(chain=i, draw=i) for i in (0, -1)]
    (m0, c0), (m1, c1) = (dense_at(draw).energy(T, [0, 0]) for draw in draws)
    mean, covariance = posterior.predict_energy(T, [0, 0], full_cov=True)
    assert_allclose(mean[:, 0], (m0 + m1) / 2, rtol=1e-7)
    assert_allclose(covariance[0], (c0 + c1) / 2 + np.outer(m0 - m1, m0 - m1) / 4, rtol=1e-7)
    assert_allclose(posterior.predict_energy(T, [0, 0])[1][:, 0], np.diag(covariance[0]))
    densities = []
    for draw in draws:
        m, c = dense_at(draw).field(T)
        deviation = np.sqrt(np.diag(c) + draw["likelihood.variance"].item())
        densities.append(stats.norm.pdf(X.ravel(), m, deviation).reshape(3, 2).prod(axis=1))
    assert_allclose(
        posterior.predict_log_density((T, X)), np.log(np.mean(densities, axis=0)), rtol=1e-7
    )
    assert_allclose(
        np.var(posterior.predict_f_samples(T, 20_000, seed=0), axis=0),
        posterior.predict_f(T)[1],
        rtol=0.08,
    )
    assert len(gh.plots.uncertainty_map(posterior, resolution=5).axes) == 4


def test_failed_steps_are_rejected_and_counted(monkeypatch):
    model = small_model()
    before, limit = engine_of(model).prior().theta, 1.5 * model.likelihood.variance.numpy()

    def fault(prior):
        if prior.noise > limit:
            raise gh.FactorizationError("injected")

    sabotage(monkeypatch, fault)
    with pytest.warns(gh.GPHamiltonWarning, match="diverged"):
        result = gh.sample_hyperparameters(model, draws=40, tune=0, chains=1, seed=0)
    assert result.failures > 0 and result.divergences > 0
    assert result.idata.posterior["likelihood.variance"].max() <= limit
    assert_array_equal(engine_of(model).prior().theta, before)


def test_noise_at_its_floor_is_not_sampled():
    model = gh.HamiltonianGP(gh.systems.pendulum().sample(30, seed=0))
    result = gh.sample_hyperparameters(model, draws=20, tune=20, chains=1, seed=0)
    assert set(result.idata.posterior) == {"kernel.lengthscales", "kernel.variance"}


@pytest.mark.slow
def test_fit_sample_save_and_load_in_a_new_process(tmp_path):
    model = small_model()
    model.kernel.variance.prior = tfd.LogNormal(2.0, 1.0)
    gh.sample_hyperparameters(model, draws=5, tune=5, chains=1, seed=0)
    gh.save(model, tmp_path / "model.gph")
    script = (
        "import numpy, gphamilton; model = gphamilton.load('model.gph');"
        "numpy.save('out.npy', model.predict_energy(model.states + 1))"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
    assert_array_equal(np.load(tmp_path / "out.npy"), model.predict_energy(model.states + 1))


@pytest.mark.filterwarnings("ignore:.*diverged:gphamilton.errors.GPHamiltonWarning")
def test_chains_on_threads_that_call_back_into_tensorflow():
    Z, X = gh.systems.pendulum().sample(8, noise=0.1, seed=0)
    X[3] = np.nan
    model = gh.HamiltonianGP((Z, X), backend="tensorflow")
    with ThreadPoolExecutor(4) as pool:
        result = gh.sample_hyperparameters(
            model, draws=4, tune=4, chains=4, seed=0, executor=pool, log_likelihood=True
        )
    assert list(result.idata.log_likelihood.state) == [0, 1, 2, 4, 5, 6, 7]
