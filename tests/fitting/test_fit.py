"""``fit`` on ordinary and on awkward data."""

import sys

import gpflow
import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose

import gphamilton as gh
from gphamilton._support.progress import progress_bar
from gphamilton.gp.exact import _solver
from gphamilton.gp.exact._evidence import ExactRows, LapackEvidence
from tests.reference import coverage, rmse

pendulum = gh.systems.pendulum()


def fit(data, **options):
    model = gh.HamiltonianGP(data, **options)
    model.fit()
    return model


@pytest.mark.parametrize(
    ("system", "limit"), [(gh.systems.henon_heiles(), 1e-4), (gh.systems.frenkel_kontorova(), 1e-5)]
)
def test_noise_free_accuracy(system, limit):
    models = [fit(system.sample(100, seed=seed)) for seed in range(3)]
    assert np.median([system.potential_error(model) for model in models]) <= limit
    assert all(model.fit_result.converged for model in models)


def test_noise_is_recovered_and_intervals_cover():
    system, shares = gh.systems.henon_heiles(), []
    T, truth = system.sample(500, seed=100)
    for seed in range(5):
        model = fit(system.sample(100, noise=0.1, seed=seed))
        assert_allclose(np.sqrt(model.noise_variance), 0.1, rtol=0.15)
        shares.append(coverage(*model.predict_field(T), truth))
    assert 0.90 <= np.mean(shares) <= 0.99


def test_per_component_noise_is_recovered():
    model = fit(pendulum.sample(150, noise=[0.01, 0.3], seed=0), noise="per_component")
    assert_allclose(np.sqrt(model.noise_variance), [0.01, 0.3], rtol=0.2)


def test_measured_pendulum(measured):
    Z, X = gh.read_table(measured / "pendulum_field.csv")
    held = np.arange(len(Z)) % 5 == 4
    model = fit((Z[~held], X[~held]))
    assert rmse(model.predict_field(Z[held])[0], X[held]) <= 0.016
    near, far = np.ravel(model.predict_energy([[-1.1, 0.0], [-2.5, 0.0]])[1])
    assert far > 100 * near


def test_repeated_noise_free_states_report_the_floor_and_the_sign_is_right():
    Z, X = gh.systems.oscillator().sample(180, seed=0)
    model = fit((np.vstack([Z, Z[:20]]), np.vstack([X, X[:20]])))
    assert model.fit_result.converged
    assert f"floor of {float(model.noise_floor):.2g}" in model.fit_result.message
    assert "likelihood.variance" in model.fit_result.at_bounds
    assert_allclose(model.noise_variance, model.likelihood.variance.numpy())
    mean, variance = model.predict_energy(Z, reference=[0, 0])
    assert_allclose(mean[:, 0], np.sum(Z**2, axis=1) / 2, atol=1e-5)
    assert np.min(variance) > 0 and np.min(model.predict_field(Z)[1]) > 0
    assert np.all(np.array(model.predict_energy(Z[0], reference=Z[0])) == 0)


def test_zero_noise_declares_noise_free_data():
    model = fit(pendulum.sample(40, seed=0), noise_variance=0)
    assert model.noise_variance == model.noise_floor > 0
    assert pendulum.potential_error(model) < 1e-4


@pytest.mark.parametrize(("shift", "scale"), [([1e6, 0], [1, 1]), ([0, 0], [1e3, 1e-3])])
def test_units_and_origin_do_not_matter(shift, scale):
    (Z, X), T = pendulum.sample(50, noise=0.05, seed=0), pendulum.sample(9, seed=1)[0]
    plain = fit((Z, X), noise="per_component")
    moved = fit((Z * scale + shift, X * scale), noise="per_component")
    assert_allclose(moved.predict_energy(T * scale + shift), plain.predict_energy(T), rtol=1e-3)


def test_a_kernel_at_gpflows_defaults_is_scaled_to_the_data():
    Z, X = pendulum.sample(50, noise=0.05, seed=0)
    kernel = gpflow.kernels.SquaredExponential(lengthscales=[1.0, 1.0])
    assert_allclose(
        fit((1e4 * Z, X), kernel=kernel).fit_result.loss, fit((Z, X)).fit_result.loss, atol=0.05
    )


def test_one_iteration_is_not_called_converged():
    result = gh.HamiltonianGP(pendulum.sample(40, noise=0.1, seed=0)).fit(maxiter=1)
    assert not result.converged
    assert result.message.startswith("Not converged") and "maxiter=1" in result.message


@pytest.mark.parametrize("seed", range(3))
def test_pure_noise_is_said_to_be_noise(seed):
    with pytest.warns(gh.GPHamiltonWarning, match="no better than zero"):
        result = fit(tuple(np.random.default_rng(seed).normal(size=(2, 60, 2)))).fit_result
    assert not result.converged and "noise alone" in result.message


def test_a_parameter_at_a_bound_is_named():
    Z, X = pendulum.sample(40, seed=0)
    result = fit((Z, X * [0, 1])).fit_result  # H does not depend on p
    assert "kernel.lengthscales[1]" in result.at_bounds
    assert "upper bound: kernel.lengthscales[1]" in result.message


@pytest.mark.filterwarnings("ignore:the fit predicts no better than zero")
@pytest.mark.parametrize("case", ["constant coordinate", "one state", "zero field"])
def test_degenerate_data_give_finite_answers(case):
    Z = pendulum.sample(20, seed=0)[0]
    Z = {"constant coordinate": Z * [1, 0], "one state": Z[:1]}.get(case, Z)
    X = pendulum.field(Z) * (case != "zero field")
    model = fit((Z, X))
    assert np.isfinite(model.fit_result.loss)
    assert np.isfinite(model.predict_energy(Z + 0.1)).all()


def sabotage(monkeypatch, fault):
    class Faulty(LapackEvidence):
        def __init__(self, prior, data, buffer=None):
            fault(prior)
            super().__init__(prior, data, buffer)

    monkeypatch.setattr(_solver, "LapackEvidence", Faulty)


def test_failed_factorisations_are_survived_and_counted(monkeypatch):
    data, calls = pendulum.sample(40, noise=0.1, seed=0), []
    best = fit(data).fit_result.loss

    def fault(prior):
        calls.append(prior)
        if len(calls) in (6, 7, 10, 14):
            raise gh.FactorizationError("injected")

    sabotage(monkeypatch, fault)
    result = fit(data).fit_result
    assert result.converged and result.failures == 4
    assert_allclose(result.loss, best, atol=0.05)


def test_an_interrupt_leaves_the_best_parameters(monkeypatch):
    model, seen = gh.HamiltonianGP(pendulum.sample(40, noise=0.1, seed=0)), []

    def fault(prior):
        if len(seen) == 9:
            raise KeyboardInterrupt
        seen.append(-LapackEvidence(prior, ExactRows.of(model.data)).value)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        sabotage(patch, fault)
        model.fit()
    assert_allclose(model.training_loss(), min(seen))
    assert min(seen) < seen[0] and "interrupted" in model.fit_result.message


def test_restarts_escape_a_bad_start_and_repeat_with_a_seed():
    def run(**options):
        kernel = gpflow.kernels.SquaredExponential(1e-8, [1e-4, 1e-4])
        model = gh.HamiltonianGP(pendulum.sample(30, noise=0.1, seed=0), kernel)
        return model.fit(start="current", **options)

    restarted = run(restarts=2, seed=1)
    with pytest.warns(gh.GPHamiltonWarning, match="no better than zero"):
        assert restarted.loss < run().loss - 20
    assert restarted == run(restarts=2, seed=1)


def test_nested_bars_leave_no_escape_codes_in_a_notebook(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    with progress_bar(None, "Outer"), progress_bar(None, "Inner"):
        pass
    shown = capsys.readouterr().out
    assert "Inner" in shown and "\x1b" not in shown


def test_progress_is_shown_only_where_wanted(capsys):
    model = gh.HamiltonianGP(pendulum.sample(10, noise=0.1, seed=0))
    model.fit()
    assert capsys.readouterr() == ("", "")
    model.fit(progress=True)
    assert "loss" in capsys.readouterr().err


@pytest.mark.parametrize("faded", ["damping", "lengthscale"])
def test_a_parameter_comes_back_from_its_plateau(faded):
    Z, X = pendulum.sample(100, noise=0.1, seed=0)
    data = Z, X - 0.2 * Z * [0, 1]
    model = fit(data, structure=gh.structures.Dissipative())
    best = model.fit_result.loss
    if faded == "damping":
        model.structure.damping.assign([1e-8])
    else:
        model.kernel.lengthscales.assign(model.kernel.lengthscales * [1e6, 1])
    assert model.training_loss() > best + 10
    assert_allclose(model.fit(start="current").loss, best, atol=0.05)


class LogRadius(gpflow.kernels.Kernel):
    """As in docs/kernels.md."""

    def __init__(self):
        super().__init__([0, 1])
        self.base = gpflow.kernels.SquaredExponential()

    def K(self, X, X2=None):
        return self.base(
            *(tf.math.log(tf.norm(x, axis=-1, keepdims=True)) for x in (X, X if X2 is None else X2))
        )

    def K_diag(self, X):
        return self.base(X, full_cov=False)


@pytest.mark.slow
def test_rounding_does_not_decide_where_a_noise_free_fit_ends():
    Z, X = gh.systems.two_body().sample(60, seed=0)
    for nudge in range(19, 25):
        kernel = LogRadius() + gpflow.kernels.Polynomial(2, active_dims=[2, 3])
        result = gh.HamiltonianGP((Z * (1 + 1e-15 * nudge), X), kernel).fit()
        assert result.converged and result.loss < -2750
