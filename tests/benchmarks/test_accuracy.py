"""Accuracy and coverage over many seeds, states or draws. ``make accuracy`` runs these."""

import copy
import itertools
import warnings

import arviz as az
import control
import gpflow
import numpy as np
import pytest
import tensorflow_probability as tfp
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import solve_ivp

import gphamilton as gh
from tests import rigs, vibration
from tests.benchmarks.intervals import rollouts
from tests.fitting.test_fit import fit
from tests.readouts.test_formula import HENON_HEILES
from tests.readouts.test_modes import FREQUENCIES, oscillators
from tests.recordings import PENDULUM, record
from tests.reference import Dense, coverage, rmse, standard_error

pendulum, tfd = gh.systems.pendulum(), tfp.distributions


def test_accuracy_and_coverage_on_the_noisy_pendulum():
    rows = []
    for seed in range(5):
        data, states = record(seed)
        model = gh.TrajectoryGP(data)
        assert model.fit().converged
        (mean, variance), truth = model.predict_field(states), PENDULUM.field(states)
        rows.append([rmse(mean, truth), coverage(mean, variance, truth)])
        assert_allclose(np.sqrt(model.noise_variance), 0.1, rtol=0.1)
        assert rmse(np.vstack([mean for _, mean, _ in model.smoothed()]), states) < 0.035
    error, covered = np.mean(rows, axis=0)
    assert error <= 0.04 and covered >= 0.88
    assert gh.diagnose(model).warnings == []


def test_intervals_cover_at_many_states():
    """Over several data sets: one has only a dozen independent errors."""
    (T, truth), shares = pendulum.sample(300, seed=100), []
    for seed in range(5):
        model = gh.SparseHamiltonianGP(pendulum.sample(25_000, noise=0.1, seed=seed))
        model.fit()
        shares.append(coverage(*model.predict_field(T), truth))
    assert np.mean(shares) >= 0.88


def test_finds_a_damping_too_weak_for_its_first_stages():
    Z, X = pendulum.sample(100_000, noise=0.1, seed=5)  # a seed on which those stages dismiss it
    data = Z, X - 0.004 * pendulum.field(Z)[:, :1] * [0, 1]
    model = gh.SparseHamiltonianGP(data, structure=gh.structures.Dissipative())
    assert model.fit().converged
    assert_allclose(model.structure.damping, 0.004, rtol=0.25)


def test_bands_hold_the_truth_nearly_as_often_as_they_say():
    """One default model's hold about 85%, and a seed's share scatters by 15 points. So ten seeds
    would fall below the limit one time in seven, and fifty do one time in a hundred."""
    inside = [rollouts(fit, seed) for seed in range(50)]
    assert 0.80 <= np.mean(inside) <= 0.98


def errors_at_an_equal_budget(seed):
    """The field's RMSE after 80 random states and then 40 suggested, or 40 random."""
    system = gh.systems.non_convex()
    model = fit(system.sample(80, noise=0.1, seed=seed), kernel=gh.kernels.separable(2))
    candidates, (T, truth) = (
        system.sample(500, seed=[seed, 1])[0],
        system.sample(500, seed=[seed, 2]),
    )
    noise, errors = np.random.default_rng(seed).normal(0, 0.1, (40, 4)), []
    for states in (gh.suggest_states(model, candidates, 40), candidates[:40]):
        grown = copy.deepcopy(model)
        grown.update(states, system.field(states) + noise)
        errors.append(rmse(grown.predict_field(T)[0], truth))
    return errors


def test_suggested_states_beat_random_ones():
    suggested, random = np.mean([errors_at_an_equal_budget(seed) for seed in range(5)], axis=0)
    assert suggested < 0.9 * random


def test_beats_the_papers_ridge_on_noise_free_data():
    system = gh.systems.henon_heiles()
    sample = system.sample(100, seed=0)
    ridge = min(
        system.potential_error(gh.HamiltonianRidge(eta=eta, c=5e-6).fit(*sample))
        for eta in (3.5, 3.5 * np.sqrt(2))
    )
    assert system.potential_error(gh.select_kernel(sample).best) < ridge / 500


@pytest.mark.filterwarnings("ignore:.*diverged:gphamilton.errors.GPHamiltonWarning")
@pytest.mark.parametrize("priors", ["own", "default"])
def test_a_long_sampler_run_agrees_with_quadrature(priors):
    """Few data, so that a wrong change of variables would shift the means by many errors."""
    data = pendulum.sample(8, noise=0.3, seed=0)
    model = gh.HamiltonianGP(data, gpflow.kernels.SquaredExponential(lengthscales=2.5))
    gpflow.set_trainable(model.kernel.lengthscales, False)
    if priors == "own":
        model.kernel.variance.prior = tfd.Gamma(2.0, 0.125)
        model.likelihood.variance.prior = tfd.Uniform(2.0**-6, 0.5)
    result = gh.sample_hyperparameters(model, draws=600, tune=100, chains=2, seed=1)
    names = ["kernel.variance", "likelihood.variance"]

    if priors == "own":
        densities = stats.gamma(2, scale=8), stats.uniform(2.0**-6, 0.5 - 2.0**-6)
        assert result.priors == dict(zip(names, ["yours: Gamma", "yours: Uniform"], strict=True))
    else:  # as reported: "default: median 1, 95% between 0.1 and 10"
        numbers = [text.replace(",", "").split() for text in result.priors.values()]
        densities = [
            stats.lognorm(np.log(float(n[-1]) / float(n[2])) / 1.96, scale=float(n[2]))
            for n in numbers
        ]
    v, s = np.meshgrid(np.geomspace(0.5, 2000, 300), np.geomspace(1e-3, 10, 600))
    unit = Dense(*data, 1.0, 2.5, 0.0)
    eigenvalues, vectors = np.linalg.eigh(unit.A)
    deviations = np.sqrt(v[..., None] * eigenvalues + s[..., None])
    likelihood = np.exp(stats.norm.logpdf(unit.x @ vectors, scale=deviations).sum(axis=-1))
    weights = likelihood * densities[0].pdf(v) * densities[1].pdf(s) * v * s
    for name, grid, density in zip(names, (v, s), densities, strict=True):
        mean = np.average(np.log(grid), weights=weights)
        deviation = np.sqrt(np.average((np.log(grid) - mean) ** 2, weights=weights))
        draws = np.log(result.idata.posterior[name].to_numpy())
        assert abs(draws.mean() - mean) < 4 * az.mcse(draws) < 0.7 * deviation**2
        assert_allclose(draws.std(), deviation, rtol=0.12)
        assert stats.kstest(result.idata.prior[name].to_numpy().ravel(), density.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("name", "limits"),
    [
        ("CARTS", [0.02, 0.02, 0.15]),
        ("DOUBLE_PENDULUM", [0.01, 0.02, 0.05]),
        ("DRIVEN", [0.005, 0.005, 0.02]),
    ],
)
def test_simulated_rigs_are_recovered_and_their_intervals_cover(name, limits):
    rig, errors, shares = getattr(rigs, name), [], []
    # The carts' field has only six numbers to get wrong, so a seed's coverage scatters by 8 points.
    # Ten seeds would fail exact intervals about one time in ten; forty fresh ones give 95.4% ± 1.2.
    for seed in range(20 if name == "CARTS" else 10):
        recordings, states = rig.record(seed)
        model, T, d = (
            gh.MechanicalGP(recordings, angles=rig.angles),
            states[::7],
            states.shape[1] // 2,
        )
        assert model.fit().converged
        errors.append(rig.errors(model, T))
        mean, variance = model.predict_field(T)
        shares.append(coverage(mean[:, d:], variance[:, d:], rig.field(T)[:, d:]))
    print(name, "worst errors of V, M and F:", np.max(errors, axis=0), "coverage:", np.mean(shares))
    assert np.all(np.max(errors, axis=0) < limits) and 0.90 <= np.mean(shares) <= 0.99


def test_frequencies_intervals_hold_the_truth():
    tables = [gh.modes(fit(oscillators(seed)), draws=60, seed=seed) for seed in range(20)]
    held = [np.abs(t.frequency[:2] - FREQUENCIES) < 1.96 * t.frequency_std[:2] for t in tables]
    print("seeds whose interval holds each frequency:", np.sum(held, axis=0))
    assert np.all(np.sum(held, axis=0) >= 17)


def test_the_formula_of_henon_heiles():
    system = gh.systems.henon_heiles()
    tables = [gh.formula(fit(system.sample(100, noise=0.1, seed=s))).table for s in range(10)]
    exact = [table for table in tables if set(table.term) == HENON_HEILES.keys()]
    held = [np.abs(t.coefficient - t.term.map(HENON_HEILES)) < 1.96 * t.std_error for t in exact]
    print(len(exact), "exact; their intervals cover", np.mean(held))
    assert len(exact) >= 8 and np.mean(held) >= 0.88


def well_specified_models():
    """A hundred, over all the models and reference systems."""
    systems = gh.systems
    plain = [pendulum, systems.henon_heiles(), systems.frenkel_kontorova(), systems.non_convex()]
    for seed, noise in itertools.product(range(4), ("shared", "per_component")):
        for system in [*plain, systems.double_pendulum(), systems.two_body()]:
            yield gh.HamiltonianGP(system.sample(50, noise=0.1, seed=seed), noise=noise)
        body = systems.rigid_body()
        yield gh.HamiltonianGP(body.sample(40, noise=0.05, seed=seed), structure=body.structure)
        yield gh.SparseHamiltonianGP(pendulum.sample(400, noise=0.2, seed=seed), noise=noise)
        t = np.linspace(0, 6, 40)
        yield gh.TrajectoryGP(record(seed, count=3, t=t)[0], noise=noise, angles=["q"])
        yield gh.TrajectoryGP(record(seed, plain[1], 3, t, 0.02)[0], noise=noise)
    for seed, rig in itertools.product(
        range(5), (rigs.SWING, rigs.CARTS, rigs.DRIVEN, rigs.DOUBLE_PENDULUM)
    ):
        yield gh.MechanicalGP(rig.record(seed + 20, rig.t[:150])[0], angles=rig.angles)


def test_well_specified_fits_seldom_warn():
    warned = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gh.GPHamiltonWarning)
        for model in well_specified_models():
            model.fit()
            warned.append([str(w.message) for w in caught if w.category is gh.GPHamiltonWarning])
            caught.clear()
    print("warnings:", [(i, found) for i, found in enumerate(warned) if found])
    assert len(warned) == 100 and sum(map(bool, warned)) <= 2


def test_the_band_of_the_gain_holds_the_truth():
    """Ten chains of one or two masses, with a sensor of position on each."""
    shares = []
    for seed in range(10):
        rng, d = np.random.default_rng(seed), 1 + seed % 2
        masses, springs = np.exp(rng.uniform(-0.5, 0.5, (2, d)))
        chain = vibration.Chain(masses, 40 * springs, rng.uniform(0.02, 0.1, d))
        step, push = 1 / chain.frequencies[-1] / 12, np.eye(2 * d)[-1] / masses[-1]
        motion, u = chain.driven(step, 500, rng)
        result = gh.fit(vibration.sensed(motion, step, 0, list(range(d)), 0.03, rng, u))
        f = np.geomspace(chain.frequencies[0] / 4, 2 * chain.frequencies[-1], 50)
        x = [np.linalg.solve(2j * np.pi * each * np.eye(2 * d) - chain.matrix, push) for each in f]
        table, gain = gh.frequency_response(result, f), np.abs(x)[:, :d].T.ravel()
        shares.append(np.mean((table.gain_lower <= gain) & (gain <= table.gain_upper)))
    print("the bands hold", np.round(shares, 2), np.mean(shares), standard_error(shares))
    assert 0.80 <= np.mean(shares) <= 0.98


def test_an_lqr_designed_on_the_fit_balances_the_true_pendulum():
    (log,), states = rigs.CART.record(0)
    assert np.ptp(states[:, 1]) > 2 * np.pi
    top = np.array([0, np.pi, 0, 0])
    linear = gh.linearize(gh.fit(log, angles=["q2"]), top)
    (gains,), *_ = control.lqr(linear.to_control(), np.diag([10, 10, 1, 1]), 1)

    def rates(_, z):
        return np.append(z[2:], rigs.CART.acceleration(z[:2], z[2:], -gains @ (z - top)))

    assert_allclose(solve_ivp(rates, (0, 10), np.add(top, [0, 0.2, 0, 0])).y[:, -1], top, atol=0.01)
    closed = [np.linalg.eigvals(each.A - each.B * gains).real.max() for each in linear.draws]
    assert np.mean(np.less(closed, 0)) > 0.95
