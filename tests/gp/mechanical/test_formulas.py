"""The mechanical model's mathematics, against dense algebra, SciPy and finite differences."""

from dataclasses import replace

import gpflow
import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.interpolate import CubicSpline
from scipy.stats import multivariate_normal

import gphamilton as gh
from gphamilton.gp import engine_of
from gphamilton.gp.mechanical import sensors, terms
from gphamilton.gp.mechanical.likelihood import PriorRoot, noise_entries
from gphamilton.gp.mechanical.samples import unchanged
from gphamilton.gp.mechanical.terms import Motion
from tests.reference import jacobian, loss_gradient, variable_differences


@pytest.fixture(scope="module")
def small():
    """An angle and a line, two inputs, one velocity, uneven steps, a gap, two runs, and every kind
    of term and of noise in play, but for the friction that sticks."""
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.uniform(0.12, 0.18, 22))
    q = np.column_stack([np.sin(1.3 * t), 2 + np.cos(1.9 * t)]) + 0.01 * rng.normal(size=(22, 2))
    v = np.column_stack([np.full(22, np.nan), -1.9 * np.sin(1.9 * t)])
    q[7, 0] = np.nan
    recording = gh.Recording(t, q, inputs=np.column_stack([np.sin(t), np.cos(2 * t)]), velocities=v)
    options = {"mass": "varying", "friction": "nonlinear", "hold": "spline"}
    model = gh.MechanicalGP(
        [recording[:15], recording[15:]],
        angles="q1",
        noise_variance=[1e-3, 2e-3, 1, 4e-3],
        process_variance=[0.01, 0.03],
        **options,
    )
    for name, parameter in vars(model.noise_prior).items():
        if name.endswith("variance"):
            parameter.assign(rng.uniform(1e-3, 4e-3, parameter.shape))
    engine = engine_of(model)
    solver, estimate = engine.solver, engine.solver.choice.estimate
    more = {type(t): t for t in solver.prepared.catalogue(False).terms_for(estimate.form)}
    del more[terms.Coulomb]
    sources = [source for source in sensors.SOURCES.values() if source.IS_OPTIONAL]
    form = estimate.form.changed([*more.values(), *sources])
    root = PriorRoot(form.equation, solver.layout(engine.spec).values(engine.prior()))
    weights = 0.02 * root.deviations.clip(max=1) * rng.normal(size=form.equation.size)
    estimate = type(estimate).uncut(form, weights + root.mean, solver.prepared.smoothed.states)
    engine.solver = replace(solver, choice=replace(solver.choice, estimate=estimate))
    return model


def test_the_compiled_motion_solves_lagranges_equation(small):
    estimate = engine_of(small).solver.choice.estimate
    equation, w, z = estimate.form.equation, estimate.weights, estimate.states[3]

    def lagrangian(z):
        q, v = z[None, :2], z[2:]
        mass = equation.geometry.base_mass + equation.mass_columns(q)[0] @ w
        return v @ mass @ v / 2 - equation.potential_columns(q)[0] @ w

    slopes = jacobian(lagrangian, z)
    by_v = jacobian(lambda z: jacobian(lagrangian, z, 1e-4)[2:], z, 1e-4)
    rates = Motion(equation.physics(w)).field(z[None], np.array([[0.3, -0.2]]))[0]
    friction = equation.friction_columns(z[None, 2:])[0] @ w
    assert_allclose(by_v @ rates - slopes[:2], [0.3, -0.2] - friction, atol=1e-6)


def test_a_mass_that_would_not_be_positive_is_raised_and_the_energy_is_still_conserved(small):
    equation = engine_of(small).solver.choice.estimate.form.equation
    w = np.random.default_rng(1).normal(size=equation.size)
    physics = equation.physics(0.4 * w * equation.marks(lambda t: isinstance(t, terms.VaryingMass)))
    motion, none = Motion(physics, 0.2), np.zeros((200, 4, 2))
    q, v = np.hsplit(motion.path([0, 0, 1.0, -0.6], np.full(200, 0.05), none, none[:, :, 0])[0], 2)
    masses = motion.raised(physics.mass_at(q))
    assert physics.least_mass(q) < 0 and np.linalg.eigvalsh(masses).min() >= 0.1 - 1e-12
    energies = np.einsum("ni,nij,nj->n", v, masses, v)
    assert_allclose(energies, energies[0], rtol=1e-3)


def test_dry_friction_takes_the_same_from_each_swing_and_then_sticks():
    geometry = terms.Geometry(
        np.array([False]), np.ones(1), np.ones(1), np.eye(1), np.eye(2, 3), []
    )
    equation = terms.Equation(
        geometry, 0, (terms.Spring(geometry, 0), terms.Coulomb(geometry, np.ones(1), 1.0))
    )
    motion, none = Motion(equation.physics(np.array([0.5, 0.12]))), np.zeros((70, 4, 1))
    path = motion.path([1.0, 0], np.full(70, np.pi / 10), none, none[:, :2, 0])[0]
    assert_allclose(path[::10, 0], [1, -0.76, 0.52, -0.28, 0.04, 0.04, 0.04, 0.04], atol=1e-4)
    assert np.abs(path[42:, 1]).max() < 1e-9


def test_the_linearisation_is_that_of_the_true_flow(small):
    line, link = engine_of(small).solver.line, 10
    equation, times, signals = (
        line.form.equation,
        line.samples.t[link : link + 2],
        line.data.inputs.signals[0],
    )

    def end(z, w):
        physics = equation.physics(w)
        motion = Motion(physics)
        splines = [CubicSpline(t, physics.curve(j)(t, u)[:, 0]) for j, (t, u) in enumerate(signals)]

        def rate(t, z):
            u = [spline(t - delay) for spline, delay in zip(splines, physics.delays, strict=True)]
            return motion.field(z[None], (physics.gains @ u + physics.offset)[None])[0]

        return solve_ivp(rate, times, z, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]

    z, w = line.estimate.states[link], line.estimate.weights
    assert_allclose(line.transitions[link + 1], jacobian(lambda z: end(z, w), z), atol=1e-4)
    for term, block in equation.of_kind(terms.Term):
        direction = np.zeros(len(w))
        direction[block] = np.random.default_rng(0).normal(size=term.size)
        found = line.columns[0][link + 1, :, :-1] @ direction
        true = (end(z, w + 1e-5 * direction) - end(z, w - 1e-5 * direction)) / 2e-5
        assert_allclose(found, true, atol=0.02 * np.abs(true).max() + 1e-9, err_msg=str(term.key))


def test_the_readings_are_linearised_in_the_states_and_the_weights(small):
    line, rng = engine_of(small).solver.line, np.random.default_rng(0)
    estimate, sensors = line.estimate, line.data.sensors
    states, weights = (1e-6 * rng.normal(size=a.shape) for a in (estimate.states, estimate.weights))
    moved = replace(estimate, states=estimate.states + states, weights=estimate.weights + weights)
    true = line.misses - type(line)(line.data, moved).misses
    found = np.einsum("nca,na->nc", line.readings.by_state[:, sensors], states)
    found -= line.columns[1][:, :, :-1] @ weights
    assert_allclose(found[true != 0], true[true != 0], atol=1e-10)


def dense_model(model, values):
    """The mean and covariance of the readings' misses, and their covariance with the weights.

    Every state is a linear function of the first, of the weights and of the forces, and every
    Markov process is given by its kernel."""
    line = engine_of(model).solver.line
    samples, (inputs, readings), size = line.samples, line.columns, line.form.equation.size
    count, root, states = len(samples), PriorRoot(line.form.equation, values), line.estimate.states
    own = {name.removeprefix("noise_prior."): value for name, value in values.items()}
    apart, same = np.abs(samples.t[:, None] - samples.t), samples.source[:, None] == samples.source
    forces = slice(size + 4 * count, None)
    covariance = np.zeros((size + 6 * count,) * 2)
    covariance[:size, :size] = np.diag(root.deviations**2)
    covariance[forces, forces] = sum(
        np.kron(same * variance * np.exp(-apart / time), np.diag(unit))
        for variance, time, unit in zip(
            own["force_variance"], own["force_time"], np.eye(2), strict=True
        )
    )
    means, maps, change = (
        [np.zeros(4)],
        [np.zeros((4, len(covariance)))],
        root.mean - line.estimate.weights,
    )
    for n in range(count):
        kicks, A = slice(size + 4 * n, size + 4 * n + 4), line.transitions[n]
        means.append(A @ means[-1] + inputs[n] @ np.append(change, 1))
        maps.append(A @ maps[-1])
        maps[-1][:, :size] += inputs[n, :, :-1]
        maps[-1][:, kicks], covariance[kicks, kicks] = np.eye(4), np.eye(4)
        if samples.is_linked[n]:
            rates = own["process_variance"] + own["proportional_variance"] * np.mean(
                states[n - 1 : n + 1, 2:] ** 2
            )
            covariance[kicks, kicks] = (
                line.diffusion(np.tile(rates, (len(line.samples), 1)))[n] + line.missing_inputs[n]
            )
            maps[-1][:, forces][:, 2 * n - 2 : 2 * n] += line.by_force[n] @ line.physics.mass
    errors = 0
    for i, unit in zip(line.data.sensors, np.eye(3), strict=True):
        x = apart / own["smooth_time"][i]
        kernel = own["error_variance"][i] * np.exp(-apart / own["error_time"][i])
        kernel += own["smooth_variance"][i] * (1 + x) * np.exp(-x)
        kernel += own["wander_variance"][i] * np.minimum(samples.t[:, None], samples.t)
        kernel += own["zero_variance"][i] * (samples.source > 0)
        jitter = own["jitter_variance"][i] * states[:, 2 + i] ** 2 if i < 2 else np.zeros(count)
        errors += np.kron(
            same * kernel + np.diag(own["likelihood.variance"][i] + jitter), np.diag(unit)
        )
    H = line.readings.by_state[:, line.data.sensors]
    matrix = H @ np.array(maps[1:])
    matrix[:, :, :size] -= readings[:, :, :-1]
    mean = np.einsum("nca,na->nc", H, means[1:]) - readings[:, :, :-1] @ change
    seen = np.isfinite(samples.values[:, line.data.sensors])
    total = matrix[seen] @ covariance @ matrix[seen].T + errors[np.ix_(seen.ravel(), seen.ravel())]
    return (line.misses - mean)[seen], total, covariance[:size] @ matrix[seen].T, seen


def test_the_evidence_is_a_dense_gaussian_density(small):
    evidence = engine_of(small).evidence().of_form
    misses, total, cross, seen = dense_model(small, evidence.values)
    units = seen.sum(axis=0) @ np.log(evidence.data.frame.scale[evidence.data.sensors])
    dense = multivariate_normal(cov=total).logpdf(misses) - units
    assert_allclose(small.log_marginal_likelihood(), dense, rtol=1e-7)
    weights = evidence.form.equation.weight_prior.mean + cross @ np.linalg.solve(total, misses)
    assert_allclose(evidence.regression.weights, weights, atol=1e-6)
    own = slice(seen[:9].sum(), seen[:10].sum())
    precision = np.linalg.inv(total)
    left_out = np.linalg.solve(precision[own, own], (precision @ misses)[own])
    assert_allclose(evidence.leave_one_out().residuals[9], left_out, rtol=1e-5)


def test_the_average_information_is_that_of_the_dense_model(small):
    evidence = engine_of(small).evidence().of_form
    misses, total, *_ = dense_model(small, evidence.values)
    entries, moved = noise_entries(evidence.data, evidence.form.noise), []
    for name, i in entries:
        nudged = evidence.values[name] * np.exp(1e-4 * (np.arange(len(evidence.values[name])) == i))
        change = dense_model(small, {**evidence.values, name: nudged})[1] - total
        moved.append(change / 1e-4 @ np.linalg.solve(total, misses))
    information = moved @ np.linalg.solve(total, np.transpose(moved)) / 2
    assert_allclose(
        evidence.slopes(entries)[1], information, rtol=1e-3, atol=1e-5 * information.max()
    )


def test_dropping_a_term_is_judged_as_its_own_fit_would(small):
    regression = engine_of(small).evidence().of_form.regression
    ((term, block),) = regression.equation.of_kind(terms.DeadBand)
    others = replace(
        regression.equation, terms=tuple(t for t in regression.equation.terms if t is not term)
    )
    factor = regression.factor.copy()
    factor[:, -1] -= factor[:, block] @ regression.about[block]
    own = type(regression)(
        others, np.delete(factor, block, 1), np.delete(regression.about, block), regression.values
    )
    gain, weights = regression.without(block)
    assert_allclose(gain, own.value - regression.value, atol=1e-7)
    assert_allclose(weights, own.weights, atol=1e-7)


@pytest.mark.parametrize("own_kernel", [False, True])
def test_gradient_matches_differences(small, own_kernel, monkeypatch):
    if own_kernel:
        monkeypatch.setattr(small, "kernel", gpflow.kernels.SquaredExponential(3.0, [1.0, 1.5]))
    loss = engine_of(small).loss  # the same number, without TensorFlow's slow transforms
    assert_allclose(loss(), small.training_loss(), rtol=1e-12)
    differences = variable_differences(loss, small.trainable_variables, 1e-4)
    assert np.sum(np.abs(differences) > 1e-3) > 10
    assert_allclose(loss_gradient(small), differences, rtol=2e-4, atol=2e-5)


def test_the_weights_have_the_covariance_of_the_models_kernel(small):
    evidence, q = engine_of(small).evidence().of_form, small.states[::3, :2]
    frame, ((term, block),) = (
        evidence.data.frame,
        evidence.form.equation.of_kind(terms.SmoothPotential),
    )
    columns = term.potential_columns((q - frame.centre) / frame.length)
    root = frame.energy * columns * evidence.regression.root.deviations[block]
    assert_allclose(root @ root.T, small.kernel(q), rtol=1e-9)


def test_a_held_input_keeps_its_moments_over_each_link(small):
    data, link = engine_of(small).solver.prepared.data, 5
    (t, u), (a, b) = data.inputs.signals[0][1], data.samples.t[link : link + 2]
    cubic = data.inputs.cubics(data.samples, "constant", 1, 0.3, unchanged)[link, :, 0]
    jumps = [s for s in (t + 0.3 - a) / (b - a) if 0 < s < 1]
    for k in range(4):
        held = quad(
            lambda s, k=k: s**k * u[np.searchsorted(t, a + s * (b - a) - 0.3) - 1],
            0,
            1,
            points=jumps,
        )
        assert_allclose(np.sum(cubic / (k + 1 + np.arange(4))), held[0], atol=1e-9)
    assert jumps


def test_predictions_agree_with_each_other_and_with_draws(driven):
    model, T = driven[0], driven[1][::60]
    (energy, variance), potential = (
        model.predict_energy(T, [0, 0]),
        model.predict_potential(T[:, 0], 0)[0],
    )
    assert_allclose(energy, potential + model.momenta(T) * T[:, 1:] / 2, atol=1e-9)
    assert_allclose(np.diag(model.predict_energy(T, [0, 0], full_cov=True)[1][0]), variance[:, 0])
    slope = jacobian(lambda q: model.predict_potential(q)[0][:, 0], T[:, :1])
    field, spread = model.predict_field(T)
    assert_allclose(field[:, 1:], -slope - model.predict_friction(T)[0], atol=1e-6)
    drawn = np.array([h.field(T)[:, 1] for h in gh.sample_hamiltonians(model, 400, seed=0)])
    assert_allclose(drawn.var(axis=0), spread[:, 1], rtol=0.25)


@pytest.mark.parametrize("full_cov", [False, True])
def test_predictions_are_differentiable_in_the_states(driven, full_cov):
    def total(flat):
        mean, variance = driven[0].predict_field(tf.reshape(flat, (2, 2)), full_cov=full_cov)
        return tf.reduce_sum(mean**2) + 1e4 * tf.reduce_sum(variance)

    flat = tf.constant([0.3, 1.0, -0.5, -2.0], tf.float64)
    with tf.GradientTape() as tape:
        tape.watch(flat)
        value = total(flat)
    assert_allclose(tape.gradient(value, flat), jacobian(total, flat.numpy()), rtol=1e-5)
