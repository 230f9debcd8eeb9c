"""An ensemble's hyperparameters, and what fixes them."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gphamilton as gh
from gphamilton.studies.sampling import (
    SENSITIVE,
    Chain,
    load_arviz,
    pareto_smoothed,
    run_chain,
    sensitivity,
    shift_of_predictions,
)
from tests.rigs import SWING

az = load_arviz()


def test_pareto_smoothing_with_draws_of_no_density():
    """The weights of a unit normal under one of 0.6 times its variance have a tail of shape 0.4."""
    x = 0.6**0.5 * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    logs = np.append((1 / 0.6 - 1) * x**2 / 2, -np.inf)
    smooth, shape = pareto_smoothed(logs)
    assert abs(shape - 0.4) < 0.07 and smooth[-1] == -np.inf
    assert_allclose(np.exp(smooth).sum(), 1)


def test_the_sampler_draws_a_skewed_density():
    """Two logarithms of gamma variables, from a preconditioner that suits neither."""
    shapes = np.array([1.5, 20.0])
    loss = SimpleNamespace(
        value_and_gradient=lambda x: (np.sum(np.exp(x) - shapes * x), np.exp(x) - shapes)
    )
    chain = Chain(loss, np.log(shapes), np.array([[0.5, 0.2], [0, 0.4]]), 6000, 300, 0.8)
    found = run_chain(chain, np.random.SeedSequence(0))
    levels = stats.gamma(shapes).cdf(np.exp(found.x))
    for level in (0.05, 0.5, 0.95):
        assert_allclose(
            np.mean(levels < level, axis=0), level, atol=0.06 * np.sqrt(level * (1 - level))
        )
    assert abs(found.statistics["acceptance_rate"].mean() - 0.8) < 0.07


def test_power_scaling_tells_the_prior_from_the_likelihood():
    x = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    weights = np.full(len(x), 1 / len(x))
    strong, weak = (sensitivity(x, weights, -share * x**2 / 2) for share in (0.95, 0.05))
    assert strong > SENSITIVE > 10 * weak
    # Under a tilt exp(0.01 x) a standard normal moves by 0.01.
    assert_allclose(
        shift_of_predictions(x[:, None], 3 + 0 * x[:, None], weights, x), 0.5, rtol=0.01
    )


@pytest.mark.slow
def test_the_draws_of_a_fit(tmp_path):
    Z, X = gh.systems.pendulum().sample(25, noise=0.2, seed=0)
    gh.save(fitted := gh.fit((1000 * Z, 1000 * X)), tmp_path / "a.gph")
    result = gh.load(tmp_path / "a.gph")
    draws = result.idata.posterior
    assert draws.equals(fitted.idata.posterior) and "lengthscale_q" in draws
    assert_allclose(draws.noise_std.mean(), 200, rtol=0.25)
    stated = draws.attrs["effective_sample_size"]
    assert 80 < stated < draws.noise_std.size
    assert 0.5 < az.summary(result.idata).ess_bulk.median() / stated < 1.5
    facts = dict(result.summary().facts)
    assert "noise_std" in facts["fixed by the data"] and "matter" in facts["effect of the prior"]
    panels = {axes.get_xlabel(): axes for axes in gh.plots.hyperparameters(result).axes}
    assert panels.keys() == set(draws)
    marked = panels["noise_std"].lines[1].get_xdata()[0]
    assert_allclose(marked**2, result.best.likelihood.variance.numpy())
    with pytest.raises(gh.DataError, match="must be a gphamilton GP model"):
        gh.plots.hyperparameters(result.table)


@pytest.mark.slow
def test_a_rig_has_draws_too():
    result = gh.fit(SWING.record(0, SWING.t[:300])[0], angles=SWING.angles)
    noise = result.idata.posterior.noise_std
    # The standard deviation of n readings is known to 1/√(2n) of itself.
    assert_allclose(noise.std() / noise.mean(), 600**-0.5, rtol=0.3)
    assert_allclose(noise.mean() ** 2, result.best.likelihood.variance.numpy()[0], rtol=0.05)
