import gpflow
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

import gphamilton as gh
from gphamilton.data import as_trajectories
from gphamilton.gp import engine_of
from gphamilton.gp.paths import Links
from gphamilton.gp.trajectory._linearisation import along_flow
from gphamilton.prior._sites import Kind, Sites
from tests.recordings import PENDULUM, record
from tests.reference import FILES, jacobian, loss_gradient, rmse, variable_differences


def fit(data, **options):
    model = gh.TrajectoryGP(data, **options)
    assert model.fit().converged
    return model


def irregular(system, start, count, duration, seed, noise=0.02):
    t = np.sort(np.random.default_rng(seed).uniform(0, duration, count))
    return system.trajectories(start, t, noise=noise, seed=seed)[0]


@pytest.fixture(scope="module")
def small():
    """Two short recordings, one with a gap, linearised about a learned flow."""
    t = np.array([0, 0.1, 0.3, 0.4, 0.6, 9, 9.2, 9.3])
    data = [
        PENDULUM.trajectories([1, 0], t, noise=0.05, seed=0)[0],
        irregular(PENDULUM, [0, 0.6], 5, 1, 1),
    ]
    model = gh.TrajectoryGP(
        data,
        gpflow.kernels.RBF(4.0, [0.5, 0.7]),
        gpflow.functions.Polynomial(2, 2, w=[0, 0, 1, 0, 0, 1.5]),
        [0.002, 0.003],
        noise="per_component",
        structure=gh.structures.Dissipative(0.1),
        process_variance=[0.01, 0.02],
    )
    engine = engine_of(model)
    engine.solver = engine.solver.about(engine.posterior(), engine.evidence().states)
    return model


def test_linearised_model_matches_dense_algebra(small):
    engine = engine_of(small)
    prior, line, recording = engine.prior(), engine.solver.linearisation, engine.solver.links
    nodes, inducing = Sites(Kind.FIELD, line.nodes), Sites(Kind.VALUE, engine.solver.inducing)
    assert list(recording.first) == [0, 1, 2, 3, 5, 6, 8, 9, 10, 11]
    B, E = line.quadrature.toarray(), np.zeros((20, 26))
    for i, first in enumerate(recording.first):
        E[2 * i : 2 * i + 2, 2 * first : 2 * first + 4] = np.hstack(
            [-line.transitions[i], np.eye(2)]
        )
    cross, R = B @ prior.covariance.cross(nodes, inducing), np.diag(np.tile([0.002, 0.003], 13))
    signal = cross @ np.linalg.solve(
        prior.covariance.cross(inducing, inducing) + 4e-13 * np.eye(inducing.size), cross.T
    )
    covariance = (
        signal
        + E @ R @ E.T
        + block_diag(*(dt * np.diag([0.01, 0.02]) for dt in recording.durations))
    )
    residual = line.targets.ravel() - B @ prior.mean(nodes).ravel()
    assert_allclose(
        small.log_marginal_likelihood(),
        multivariate_normal(cov=covariance).logpdf(residual),
        rtol=1e-6,
    )

    gain = R @ E.T @ np.linalg.inv(covariance)
    _, means, covariances = map(np.concatenate, zip(*small.smoothed(), strict=True))
    assert_allclose(means.ravel(), recording.samples.ravel() - gain @ residual, atol=1e-7)
    assert_allclose(
        covariances, np.einsum("nanb->nab", (R - gain @ E @ R).reshape(13, 2, 13, 2)), atol=1e-8
    )

    # Leaving a sample out is the same as giving it an enormous noise.
    huge = R + np.diag(1e5 * (np.arange(26) // 2 == 2))
    alone = huge @ E.T @ np.linalg.solve(covariance + E @ (huge - R) @ E.T, residual)
    assert_allclose(engine.evidence().leave_one_out().residuals[2], alone[4:6], rtol=1e-4)


def test_gradient_matches_differences(small):
    differences = variable_differences(small.training_loss, small.trainable_variables, 1e-3)
    assert_allclose(loss_gradient(small), differences, rtol=1e-3, atol=1e-4)


def test_linearisation_matches_the_true_flow():
    t, start = np.array([0, 0.5]), np.array([1.0, 0.7])
    path = PENDULUM.flow(start, t)
    line = along_flow(Links.of(as_trajectories([(t, path)]), (), 1.0), path, PENDULUM.field)
    assert_allclose(
        line.transitions[0], jacobian(lambda z: PENDULUM.flow(z, t)[1], start), atol=1e-4
    )
    heavier = gh.systems.pendulum(m=0.5, g=6.001)
    response = line.quadrature @ (heavier.field(line.nodes) - PENDULUM.field(line.nodes)).ravel()
    assert_allclose(response, heavier.flow(start, t)[1] - path[1], rtol=1e-3)


@pytest.mark.parametrize("seed", [0, 4])
def test_two_distant_irregular_orbits_are_not_tied_together(seed):
    spring = gh.systems.oscillator()
    data = [irregular(spring, [0.5, 0], 50, 10, seed), irregular(spring, [0, -3], 80, 10, seed + 1)]
    model = fit(data)
    assert rmse(model.predict_field(model.states)[0], spring.field(model.states)) < 0.02
    assert_allclose(fit(data[::-1]).fit_result.loss, model.fit_result.loss, atol=0.3)


def test_a_wrapping_angle():
    t, system = np.linspace(0, 8, 60), gh.systems.pendulum()
    data = [
        (t, z - [2 * np.pi, 0] * np.round(z / (2 * np.pi)))
        for _, z in system.trajectories([[0, 2.4], [0, -2.8], [1, 0]], t, noise=0.02, seed=0)
    ]
    model = fit(data, angles=["q"])
    assert np.abs(model.predict_field(model.states)[0] - system.field(model.states)).max() < 0.05
    assert_allclose(model.predict_energy([3 + 2 * np.pi, 1], [3, 1])[0], 0, atol=1e-7)
    assert (
        gh.rollout(model, [0, 2.4], [0, 20]).mean[-1, 0] > 30
    )  # turning on is not leaving the data
    with pytest.warns(gh.GPHamiltonWarning, match="q jumps by about 2π"):
        gh.TrajectoryGP(data)
    with pytest.raises(gh.KernelError, match="period 2π"):
        gh.TrajectoryGP(data, gpflow.kernels.RBF(), angles="q")


@pytest.fixture(scope="module")
def damped():
    return record(0, gh.systems.pendulum(damping=0.1), 4, np.linspace(0, 15, 50), 0.03)[0]


def test_damping_is_found_and_its_absence_is_warned_of(damped):
    selection = gh.select_kernel(damped, candidates=[gpflow.kernels.RBF(lengthscales=[1, 1])])
    assert selection.table.structure[0] == "Dissipative"
    assert_allclose(selection.best.structure.damping, 0.1, rtol=0.1)
    conservative = selection.models[selection.table.structure.eq("Canonical").idxmax()]
    assert "do not conserve energy" in " ".join(gh.diagnose(conservative).warnings)


def test_noise_free_recordings():
    data, states = record(0, count=3, noise=0.0)
    model = gh.TrajectoryGP(data)
    model.fit()
    assert rmse(model.predict_field(states)[0], PENDULUM.field(states)) < 1e-3


def test_saves_and_never_goes_stale(small, tmp_path):
    gh.save(small, tmp_path / "model.gph")
    loaded = gh.load(tmp_path / "model.gph")
    assert_array_equal(loaded.predict_energy(small.states), small.predict_energy(small.states))
    assert_array_equal(loaded.smoothed()[1][1], small.smoothed()[1][1])
    loaded.process_variance.assign([1.0, 1.0])
    assert np.all(loaded.predict_field(small.states)[1] > small.predict_field(small.states)[1])


def test_a_rollout_may_include_the_process_noise(small):
    ends = [
        gh.rollout(
            small, small.states[0], [0, 0.05], draws=400, seed=0, process_noise=noisy
        ).samples
        for noisy in (False, True)
    ]
    assert_allclose(np.var(ends[1] - ends[0], axis=0)[-1], [0.0005, 0.001], rtol=0.25)


def test_a_version_1_file_opens():
    model = gh.load(FILES / "version-1-trajectory.gph")
    system = gh.systems.pendulum(damping=0.1)
    assert model.fit_result.converged and model.angles == (0,)
    assert rmse(model.predict_field(model.states)[0], system.field(model.states)) < 0.03


t, z = np.arange(4.0), np.ones((4, 2))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ((z, z), "list of pairs"),
        ([], "list of pairs"),
        ([(t, z), (t[:3], z)], "trajectory 1 has 3 times but 4 states"),
        ([(t[[0, 1, 1, 2]], z)], "row 2 has 1 after 1"),
        ([(t[:1], z[:1])], "at least 2"),
        ([(t, z), (t, np.ones((4, 4)))], r"trajectory 1 must have shape \[N, 2\]"),
        ([(t, z * [[1, 1], [1, 1], [1, np.inf], [1, 1]])], "inf in row 2, column 1"),
    ],
)
def test_bad_recordings_are_refused(data, message):
    with pytest.raises(gh.DataError, match=message):
        gh.TrajectoryGP(data)
