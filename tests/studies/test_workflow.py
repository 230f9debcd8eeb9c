"""Gross errors, the user's own candidates and priors, and ArviZ's checks on our draws."""

import gpflow
import numpy as np
import pytest
import tensorflow_probability as tfp
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gphamilton as gh
from gphamilton.studies import load_arviz
from tests import observations as cases
from tests.observations import PENDULUM

KERNELS = [gh.kernels.mechanical(1, ["q"], constant_mass=True)]
Z, X = PENDULUM.sample(30, noise=0.1, seed=0)
DATA = gh.FieldData(
    Z, X, energies=PENDULUM.hamiltonian(Z) + np.random.default_rng(1).normal(0, 0.05, 30)
)


@pytest.mark.slow
def test_gross_errors_are_named_and_cost_little(tmp_path):
    wrong, clean, rows = cases.spoiled(0)
    with pytest.warns(
        gh.GPHamiltonWarning, match="3 gross errors .* rows {}, {} and {}".format(*rows)
    ):
        result = gh.fit(wrong, candidates=KERNELS)
    untouched = gh.fit(clean, candidates=KERNELS)
    assert cases.field_error(result) < 1.3 * cases.field_error(untouched)
    assert untouched.gross_errors.empty and not untouched.data.unobserved
    gh.save(result, tmp_path / "result.gph")
    found = gh.load(tmp_path / "result.gph").gross_errors
    assert_array_equal(found.row, rows)
    assert_array_equal(found.measured, wrong[1][np.isnan(result.data.X)])
    assert "3 gross errors" in str(result.summary())


def test_a_wild_field_and_a_wrong_energy_are_both_found():
    field, energies = X.copy(), DATA.energies.copy()
    field[4], energies[0] = -9999.0, energies[0] + 2  # the first energy is the others' level
    with pytest.warns(gh.GPHamiltonWarning, match="rows 0 and 4"):
        found = gh.fit(gh.FieldData(Z, field, energies=energies), candidates=KERNELS).gross_errors
    assert found[["row", "column"]].values.tolist() == [[0, "energy"], [4, "dq"], [4, "dp"]]


def test_screening_can_be_switched_off():
    result = gh.fit(cases.spoiled(0)[0], candidates=KERNELS, screen=False)
    assert result.gross_errors is None and not result.data.unobserved


def with_priors(data):
    model = gh.HamiltonianGP(data, structure=gh.structures.Dissipative())
    model.kernel.lengthscales.prior = tfp.distributions.LogNormal(np.log(1.5), 0.01)
    model.likelihood.variance.prior = tfp.distributions.LogNormal(np.log(0.02), 0.01)
    return model


@pytest.mark.slow
def test_fit_takes_models_with_their_priors():
    given = with_priors((Z[:5], X[:5]))
    before = given.kernel.lengthscales.numpy()
    result = gh.fit((Z, X), candidates={"mine": given})
    assert result.table[["kernel", "structure"]].values.tolist() == [["mine", "Dissipative"]]
    assert len(result.best.states) == 30
    assert_array_equal(given.kernel.lengthscales, before)
    means = result.idata.posterior.mean()
    assert_allclose([means.lengthscale_q, means.noise_std**2], [1.5, 0.02], rtol=0.03)
    labels = [text.get_text() for text in gh.plots.hyperparameters(result).legends[0].texts]
    assert labels[-1] == "mode of the posterior"
    both = gh.select_kernel((Z, X), candidates=[gpflow.kernels.Linear(), given])
    assert (
        both.table.kernel[0].startswith("1: ") and both.table.kernel.str.startswith("1").sum() == 1
    )


@pytest.fixture(scope="module")
def model():
    model = gh.HamiltonianGP(DATA)
    model.fit()
    return model


@pytest.fixture(scope="module")
def posterior(model):
    return gh.sample_hyperparameters(model, draws=100, tune=50, chains=2, seed=0)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize("source", ["sampled", "fit"])
@pytest.mark.slow
def test_arviz_checks_our_draws(source, posterior):
    az = load_arviz()
    idata = posterior.idata if source == "sampled" else gh.fit(DATA, candidates=KERNELS).idata
    assert set(idata.observed_data) == {"dq", "dp", "energy"}
    assert np.ravel(az.plot_ppc(idata, num_pp_samples=5))[0].lines
    levels = np.concatenate([az.loo_pit(idata, y=name) for name in idata.observed_data])
    assert stats.kstest(levels, "uniform").pvalue > 0.05
    assert np.isfinite(az.loo(idata).elpd_loo)
    by_prior, by_data = (az.psens(idata, component=part) for part in ("prior", "likelihood"))
    noise = "likelihood.variance" if source == "sampled" else "noise_std"
    assert by_prior[noise] < 0.05 < by_data[noise]
    draws = idata.posterior
    assert_allclose(draws["noise_std"] ** 2, draws["likelihood.variance"])
    assert (
        len(az.summary(draws.reset_coords(), var_names=["energy_noise_std", "energy_variance"]))
        == 2
    )


@pytest.mark.slow
def test_draws_can_be_saved(posterior, tmp_path):
    posterior.predictive_draws = 7
    gh.save(posterior, tmp_path / "draws.gph")
    loaded = gh.load(tmp_path / "draws.gph")
    assert_array_equal(loaded.predict_f(Z[:3]), posterior.predict_f(Z[:3]))
    assert repr(loaded) == repr(posterior) and loaded.idata.groups() == posterior.idata.groups()
    for group in posterior.idata.groups():
        assert loaded.idata[group].identical(posterior.idata[group])
    posterior.idata.to_netcdf(tmp_path / "draws.nc")


def test_both_spellings_name_a_hyperparameter(model):
    by_path = gh.likelihood_surface(
        model, "kernel.lengthscales[0]", "noise_variance", x_values=[2, 3], y_values=[0.01, 0.04]
    )
    by_label = gh.likelihood_surface(
        model, "lengthscale_q", "noise_std", x_values=[2, 3], y_values=[0.1, 0.2]
    )
    assert_allclose(by_label, by_path)
    assert_allclose(by_label.noise_std, [0.1, 0.2])
    assert_allclose(by_label.attrs["fitted"] ** [1, 2], by_path.attrs["fitted"])
    found = gh.laplace(model)
    variance, deviation = found["energy_variance"], found["energy_noise_std"]
    assert_allclose(deviation.upper**2, variance.upper)
    assert_allclose(
        deviation.std_error / deviation.estimate, variance.std_error / variance.estimate / 2
    )
    with pytest.raises(gh.DataError, match=r"kernel.lengthscales\[0\] \(lengthscale_q\)"):
        found["length"]
