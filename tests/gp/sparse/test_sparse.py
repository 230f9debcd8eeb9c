import copy
import tracemalloc
from dataclasses import replace

import gpflow
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

import gphamilton as gh
from gphamilton.gp import engine_of
from gphamilton.gp.exact import _memory
from gphamilton.gp.sparse import _growth, _sources, _sums
from gphamilton.posterior import _inducing
from tests.reference import FILES, loss_gradient, problem, rmse, variable_differences

pendulum = gh.systems.pendulum()


def pair(noise=0.05, missing=0.0, inducing=6, **options):
    exact, dense, T = problem(2, count=25, noise=noise, missing=missing, **options)
    kind = "per_component" if np.ndim(noise) else "shared"
    sparse = gh.SparseHamiltonianGP(
        exact.data, exact.kernel, noise_variance=noise, noise=kind, num_inducing=inducing, **options
    )
    return sparse, dense, T


@pytest.mark.parametrize(("noise", "missing"), [(0.05, 0.0), (np.array([0.05, 0.2]), 0.3)])
def test_matches_the_dense_bound_in_any_chunks(monkeypatch, noise, missing):
    monkeypatch.setattr(_sums, "_CHUNK_ENTRIES", 1)
    model, dense, T = pair(noise, missing)
    U, variances = model.inducing_states, np.broadcast_to(noise, dense.Z.shape).ravel()[dense.seen]
    own, cross = model.kernel(U).numpy(), dense.value_field(U)
    approximate = cross.T @ np.linalg.solve(own, cross) + np.diag(variances)
    penalty = np.sum(np.diag(dense.A - approximate) / variances) / 2
    assert_allclose(
        model.log_marginal_likelihood(),
        multivariate_normal(cov=approximate).logpdf(dense.x) - penalty,
        rtol=1e-9,
    )
    assert_allclose(engine_of(model).evidence().trace_term(), 2 * penalty, rtol=1e-9)
    through = model.kernel(T, U).numpy() @ np.linalg.solve(own, cross)
    gain = np.linalg.solve(approximate, through.T).T
    assert_allclose(model.predict_f(T)[0][:, 0], gain @ dense.x, rtol=1e-8)
    assert_allclose(
        model.predict_f(T, full_cov=True)[1][0], model.kernel(T) - gain @ through.T, rtol=1e-8
    )

    rest = gh.SparseHamiltonianGP(
        (dense.Z[1:], model.data.X[1:]),
        model.kernel,
        None,
        noise,
        noise="per_component",
        inducing_states=U,
    )
    assert_allclose(
        gh.diagnose(model).residuals[0],
        model.data.X[0] - rest.predict_field(dense.Z[0])[0][0],
        rtol=1e-8,
    )


@pytest.mark.parametrize("floored", [False, True])
def test_gradient_matches_differences(monkeypatch, floored):
    monkeypatch.setattr("gphamilton.prior._noise.FLOOR", 0.5 if floored else 1e-12)
    options = {
        "structure": gh.structures.Dissipative(0.3),
        "mean_function": gpflow.functions.Polynomial(2, 2),
    }
    model = pair(np.array([0.05, 0.9]), 0.2, **options)[0]
    model.kernel = model.kernel + gpflow.kernels.Polynomial(2, 0.1) * gpflow.kernels.Matern52()
    if floored:  # and as an early stage of a fit sees it, on a part that stands for all
        engine = engine_of(model)
        engine.solver = replace(engine.solver, source=engine.solver.source.first(10))
    differences = variable_differences(model.training_loss, model.trainable_variables)
    assert_allclose(loss_gradient(model), differences, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("lengthscale", [2.0, 30.0])  # the second makes the basis nearly singular
def test_the_bound_rises_to_the_exact_likelihood(lengthscale):
    data, kernel = (
        pendulum.sample(150, noise=0.1, seed=0),
        gpflow.kernels.RBF(lengthscale**3, lengthscale),
    )
    exact = float(gh.HamiltonianGP(data, kernel, None, 0.01).log_marginal_likelihood())
    bounds = [
        float(
            gh.SparseHamiltonianGP(
                data, kernel, None, 0.01, num_inducing=m
            ).log_marginal_likelihood()
        )
        for m in (3, 6, 12, 150)
    ]
    assert np.all(np.diff([*bounds, exact]) > 0)
    assert exact - bounds[-1] < 0.05


def test_fit_matches_the_exact_model():
    data, (T, truth) = pendulum.sample(700, noise=0.1, seed=0), pendulum.sample(300, seed=1)
    exact, sparse = gh.HamiltonianGP(data), gh.SparseHamiltonianGP(data)
    assert sparse.fit().converged
    assert -0.1 < sparse.fit_result.loss - exact.fit().loss < 1
    assert sparse.num_inducing < 60 and f"{sparse.num_inducing} inducing states" in str(
        sparse.summary()
    )
    assert_allclose(
        *(rmse(model.predict_field(T)[0], truth) for model in (sparse, exact)), rtol=0.1
    )


@pytest.fixture(scope="module")
def large():
    model = gh.SparseHamiltonianGP(pendulum.sample(50_000, noise=0.1, seed=0))
    assert model.fit().converged
    return model


@pytest.mark.slow
def test_many_states_give_a_small_error_and_a_true_optimum(large):
    T, truth = pendulum.sample(300, seed=1)
    assert rmse(large.predict_field(T)[0], truth) < 0.003
    assert_allclose(np.sqrt(large.noise_variance), 0.1, rtol=0.01)
    assert gh.diagnose(large).warnings == []
    assert set(gh.laplace(large).table.status) == {"ok"}  # it would warn away from the optimum


def test_a_fit_leaves_the_sums_of_its_result(large, monkeypatch):
    model = gh.SparseHamiltonianGP(large.data)
    passes, sums = [], _sources.sums

    def recorded(reader, data):
        if len(data.Z) == len(large.states):
            passes.append(reader.basis.prior.theta)
        return sums(reader, data)

    monkeypatch.setattr(_sources, "sums", recorded)
    loss = model.fit().loss
    model.predict_f([0.0, 0.0])
    assert (
        sum(np.allclose(theta, engine_of(model).prior().theta, rtol=1e-12) for theta in passes) == 1
    )
    assert loss == model.training_loss()


@pytest.mark.parametrize("tolerance", [1e-2, -np.inf])
def test_both_pivoted_searches_choose_the_same_states(tolerance):
    data = pendulum.sample(200, noise=0.1, seed=0)
    kernel = gpflow.kernels.RBF(2.0, [0.8, 1.5]) + gpflow.kernels.Linear()
    prior = engine_of(gh.HamiltonianGP(data, kernel)).prior()
    by_columns, by_matrix = (
        _inducing.choose_inducing(prior, data[0], 45, tolerance, at_once)
        for at_once in (False, True)
    )
    assert_array_equal(by_matrix, by_columns)
    assert (len(by_columns) == 45) == (tolerance < 0)


def test_working_memory_does_not_grow_with_the_states(large):
    def peak(count):
        model = gh.SparseHamiltonianGP([side[:count] for side in large.data], num_inducing=200)
        tracemalloc.start()
        loss_gradient(model)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak(50_000) < 1.1 * peak(12_500)


def test_update_equals_the_batch_model():
    model, _, T = pair(np.array([0.05, 0.2]), 0.2)
    Z, X = model.data
    part = gh.SparseHamiltonianGP(
        (Z[:9], X[:9]),
        model.kernel,
        None,
        [0.05, 0.2],
        noise="per_component",
        inducing_states=model.inducing_states,
    )
    part.update(Z[9:], X[9:])
    with pytest.raises(gh.DataError):
        part.update(Z, X[:3])
    assert_allclose(part.predict_field(T), model.predict_field(T), rtol=1e-10)


def test_other_structures_rollouts_plots_and_files(tmp_path):
    system = gh.systems.pendulum(damping=0.1)
    kernel = gh.kernels.mechanical(1, "q", constant_mass=True)
    model = gh.SparseHamiltonianGP(
        system.sample(800, noise=0.1, seed=0), kernel, structure=gh.structures.Dissipative()
    )
    model.fit()
    assert_allclose(model.structure.damping, 0.1, rtol=0.1)
    result = gh.rollout(model, [1, 0], [0, 5], draws=50, seed=0)
    assert np.all(
        np.abs(result.mean - system.flow([1, 0], result.t))[1] < 4 * result.samples.std(axis=0)[1]
    )
    assert len(gh.plots.uncertainty_map(model, resolution=4).axes) == 4
    gh.save(model, tmp_path / "model.gph")
    loaded = gh.load(tmp_path / "model.gph")
    assert_array_equal(
        loaded.predict_field(model.states[:5]), model.predict_field(model.states[:5])
    )
    assert loaded.fit_result == model.fit_result


def test_a_model_saved_without_its_data_still_predicts(large, tmp_path, monkeypatch):
    monkeypatch.setattr("gphamilton.gp.sparse._solver.MOST_SAVED", 1000)
    gh.save(large, tmp_path / "model.gph")
    loaded, T = gh.load(tmp_path / "model.gph"), large.states[:5]
    assert len(loaded.states) == _sources.SAMPLE and "50000 states" in str(loaded.summary())
    assert_array_equal(loaded.predict_field(T), large.predict_field(T))
    loaded.kernel.variance.assign(1.0)
    with pytest.raises(gh.DataError, match="saved without its 50,000 states"):
        loaded.predict_field(T)


def test_a_version_1_file_opens():
    model = gh.load(FILES / "version-1-sparse.gph")
    assert model.fit_result.converged
    assert rmse(model.predict_field(model.states)[0], pendulum.field(model.states)) < 0.04


def test_an_interrupt_keeps_all_the_data(large, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    model = copy.deepcopy(large)
    monkeypatch.setattr(_growth, "inducing_states", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.fit()
    assert len(model.states) == 50_000


def test_the_exact_model_refuses_what_would_not_fit():
    with pytest.raises(
        gh.TooLargeError, match=r"2,000,000 observed numbers need about 35,7.*SparseHamiltonianGP"
    ):
        gh.HamiltonianGP(pendulum.sample(1_000_000, seed=0))


@pytest.mark.usefixtures("no_figures")
def test_the_command_switches_and_says_so(tmp_path, monkeypatch, capsys):
    from gphamilton.cli import main

    monkeypatch.setattr(_memory, "_SLOW_ROWS", 100)
    Z, X = pendulum.sample(200, noise=0.1, seed=0)
    np.savez(tmp_path / "data.npz", Z=Z, X=X)
    assert main(["fit", "--noise", "shared", str(tmp_path / "data.npz"), "-o", str(tmp_path)]) == 0
    assert "using the sparse one" in capsys.readouterr().out
    assert isinstance(gh.load(tmp_path / "model.gph"), gh.SparseHamiltonianGP)


def test_only_the_last_stage_gives_the_verdict(large, monkeypatch):
    run = _growth._Stages.run
    monkeypatch.setattr(_growth._Stages, "run", lambda stages: run(stages) and False)
    assert gh.SparseHamiltonianGP(large.data, num_inducing=30).fit().converged
