"""``fit``, and the integration behind it."""

from pathlib import Path

import gpflow
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import gphamilton as gh
from gphamilton.dynamics._draws import draw_energies
from gphamilton.dynamics._flow import flow
from gphamilton.posterior import mixture_of
from gphamilton.prior import Kind, Sites
from gphamilton.studies import _integration
from gphamilton.studies._target import Target
from tests.reference import Dense, rmse
from tests.rigs import SWING

FILES = Path(__file__).parents[1] / "io" / "files"
pendulum = gh.systems.pendulum()
T, truth = pendulum.sample(40, seed=9)


@pytest.fixture(scope="module")
def ensemble():
    return gh.fit(pendulum.sample(15, noise=0.2, seed=0))


@pytest.mark.parametrize("method", ["importance", "NUTS"])
def test_the_integral_agrees_with_quadrature(method, monkeypatch):
    data = pendulum.sample(8, noise=0.3, seed=0)
    model = gh.HamiltonianGP(data, gpflow.kernels.SquaredExponential(lengthscales=2.5))
    gpflow.set_trainable(model.kernel.lengthscales, False)
    model.fit()
    target, unit = Target.of(model), Dense(*data, 1.0, 2.5, 0.0)
    grid = np.stack(np.meshgrid(*np.linspace([-3, -12], [12, 4], 300).T), axis=-1)
    values, vectors = np.linalg.eigh(unit.A)
    deviations = np.sqrt(np.exp(grid[..., :1]) * values + np.exp(grid[..., 1:]))
    logs = stats.norm.logpdf(unit.x @ vectors, scale=deviations).sum(axis=-1)
    logs += stats.norm.logpdf(grid, target.centre, target.width).sum(axis=-1)
    evidence = special.logsumexp(logs) + np.log(15 * 16 / 299**2)

    if method == "NUTS":  # a sample that fails Pareto's check
        monkeypatch.setattr(_integration, "_importance", lambda *arguments: (None, 50.0))
    gaussian = _integration.Gaussian.of(target)
    found = _integration.integrate(gaussian, np.random.SeedSequence(0))
    assert found.method.startswith(method)
    assert abs(found.log_evidence - evidence) < 0.08 and abs(gaussian.log_evidence - evidence) < 0.2
    mean = found.weights @ np.log(found.thetas[:, target.objective.space.index])
    assert_allclose(mean, np.tensordot(special.softmax(logs), grid, 2), atol=0.2)


def test_it_weighs_candidates_and_finds_the_angle(ensemble):
    table = ensemble.table
    kept = table[table.weight > 0]
    assert len(kept) > 1 and "periodic in q" in table.kernel[0] and "Pareto k" in ensemble.method
    assert_allclose(kept.weight, special.softmax(kept.integrated_evidence + kept.log_prior))
    assert rmse(ensemble.predict_field(T)[0], truth) < 0.2
    assert "averaged over" in str(ensemble.summary()) and "weight" in ensemble._repr_html_()


def test_predictions_are_the_mixtures_moments(ensemble):
    mixture = mixture_of(ensemble)
    parts = [each().moments(Sites(Kind.FIELD, T)) for each in mixture.components]
    means, squares = np.swapaxes([(m, np.einsum("naa->na", c) + m**2) for m, c in parts], 0, 1)
    mean, square = (np.average(x, 0, mixture.weights) for x in (means, squares))
    assert_allclose(ensemble.predict_field(T), [mean, square - mean**2], rtol=1e-6)
    assert np.mean(square - mean**2) > np.mean(ensemble.best.predict_field(T)[1])


def test_it_saves_and_stands_apart_from_its_best(ensemble, tmp_path):
    gh.save(ensemble, tmp_path / "ensemble.gph")
    loaded = gh.load(tmp_path / "ensemble.gph")
    assert loaded.table.equals(ensemble.table)
    loaded.best.update(T, truth)
    assert_allclose(loaded.predict_energy(T), ensemble.predict_energy(T), rtol=1e-9)


def test_recordings():
    recordings, states = SWING.record(0, SWING.t[:100])
    result = gh.fit(recordings[0], angles="q")
    assert isinstance(result, gh.Ensemble) and isinstance(result.best, gh.MechanicalGP)
    assert max(SWING.errors(result, states)) < 0.05
    path = gh.simulate(result, recordings[0], warmup=20, draws=10, seed=0)
    assert rmse(path.samples[:, :, 0], states[:, 0]) < 0.05


def test_a_version_2_file_opens():
    loaded = gh.load(FILES / "version-2-ensemble.gph")
    assert len(loaded.table) > 5 and rmse(loaded.predict_field(T)[0], truth) < 0.2


def test_a_forecast_needs_no_process_noise_and_ties_its_start_to_its_energy():
    t = 0.25 * np.arange(50)
    model = gh.TrajectoryGP(pendulum.trajectories([1, 0], t, noise=0.1, seed=0))
    assert model.fit().converged and model.process_variance.numpy() < 1e-100
    assert "none, by the evidence" in str(model.summary())
    ahead = gh.forecast(model, t[-1:], draws=400, seed=0).samples[:, 0]
    covariance = model.smoothed()[0][2][-1]
    assert_allclose(ahead.var(axis=0), covariance.diagonal(), rtol=0.2)
    # Followed back under its own draw of H, each start must spread as the first state does.
    posterior = mixture_of(model).central()
    (group,) = draw_energies(model, 400, np.random.default_rng(0), model.states)
    noise = np.random.default_rng(1).multivariate_normal([0, 0], posterior.rest[0], 400)
    starts = posterior.means[0] + group.latent @ posterior.spread[0].T + noise
    tied, loose = (
        flow(group, each[:, None], t[::-1], 0.25, np.ones(2))[:, 0, -1].var(axis=0).sum()
        for each in (starts, starts[::-1])
    )
    assert_allclose(tied, model.smoothed()[0][2][0].trace(), rtol=0.3)
    assert loose > 1.5 * tied


@pytest.mark.slow
def test_a_damping_from_plenty_of_data_is_drawn_as_a_gaussian(tmp_path):
    rng = np.random.default_rng(0)
    Z = rng.uniform(-1.5, 1.5, (400, 2))
    X = np.c_[Z[:, 1], -Z[:, 0] - 0.1 * Z[:, 1]] + rng.normal(0, 0.1, Z.shape)
    gh.save(gh.fit((Z, X), structure=gh.structures.Dissipative()), tmp_path / "a.gph")
    result = gh.load(tmp_path / "a.gph")
    assert "plenty" in result.method
    ends = gh.rollout(result, [1, 0], [0, 15], draws=800, seed=0).samples[:, -1]
    energies = np.log(np.sum(ends**2, axis=1))
    low, high = np.quantile(energies, [0.05, 0.95])
    assert_allclose((high - low) / 2 / energies.std(), 1.645, atol=0.1)
