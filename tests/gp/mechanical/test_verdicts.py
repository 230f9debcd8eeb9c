"""Numbers that are quoted have to be right, or else come with a warning that says what was seen."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from scipy.integrate import solve_ivp

import gphamilton as gh
from gphamilton.gp.mechanical.search import _search, _settling
from tests import measured as protocols
from tests.awkward_rigs import awkward_rig
from tests.benchmarks.subspace import subspace_errors
from tests.linear_structures import linear_structure
from tests.random_rigs import fit_and_listen
from tests.reference import rmse

pytestmark = pytest.mark.slow

STEP = 0.02


def times(count, step=STEP):
    return step * np.arange(count)


def noisy(y, share=0.01, seed=0):
    return y + share * np.std(y, axis=0) * np.random.default_rng(seed).standard_normal(np.shape(y))


def decay(frequency, zeta, t):
    return np.exp(2 * np.pi * frequency * complex(-zeta, np.sqrt(1 - zeta**2)) * t).real


def steps(count, length=11, seed=1):
    return np.repeat(np.random.default_rng(seed).uniform(-1, 1, count), length)[:count]


def response(numerator, denominator, u, step=STEP, is_held=True):
    return signal.lsim((numerator, denominator), u, times(len(u), step), interp=not is_held)[1]


def spring(frequency, zeta):
    return [1, 4 * np.pi * frequency * zeta, (2 * np.pi * frequency) ** 2]


def assert_holds(table, name, truth, most):
    """Its errors hold the truth, and are under ``most`` of it."""
    errors = table[f"{name}_std"].to_numpy()
    assert len(table) == np.size(truth) and table.certain.all()
    assert np.all(np.abs(table[name] - truth) < 3.5 * errors)
    assert np.all(errors < most * np.abs(truth))


def assert_modes(result, frequencies, zetas):
    table = gh.modes(result, draws=60).query("frequency > 0")
    assert_holds(table, "frequency", frequencies, 0.002)
    assert_holds(table, "damping_ratio", zetas, 0.05)


def gain(result, frequency):
    return np.abs(gh.linearize(result, draws=0).response([frequency])).item()


def test_oscillators_that_are_not_joined():
    t = times(500, 0.04)
    q = np.column_stack([decay(0.7, 0.012, t), 0.6 * decay(0.82, 0.012, t + 0.3)])
    assert_modes(gh.fit(gh.Recording(t, noisy(q, 0.004))), [0.7, 0.82], [0.012, 0.012])


def test_modes_are_taken_in_each_form_and_then_mixed():
    t = times(300)
    members = [gh.MechanicalGP(gh.Recording(t, noisy(decay(f, 0.02, t)))) for f in (1.0, 1.4)]
    for member in members:
        member.fit()
    result = gh.fit(members[0].data[0])
    settings = [result._settings()[0]._replace(member=i, weight=0.5) for i in range(2)]
    settings = [
        each._replace(theta=gh.gp.engine_of(member).prior().theta)
        for each, member in zip(settings, members, strict=True)
    ]
    (mode,) = gh.modes(gh.Ensemble(members, settings, result.table), draws=64).itertuples()
    # The mean of the two fields would give the root of the mean square, which is 1.217.
    assert_allclose([mode.frequency, mode.frequency_std], [1.2, 0.2], atol=0.004)


def test_a_limit_cycle_is_said_to_gain_energy():
    t = times(500, 0.11)
    path = solve_ivp(
        lambda _, z: [z[1], 0.25 * (1 - z[0] ** 2) * z[1] - z[0]],
        (0, 55),
        [2, 0],
        t_eval=t,
        rtol=1e-9,
    )
    _, warned = fit_and_listen(gh.Recording(t, noisy(path.y[0], 0.004)))
    assert any("gains energy" in text for text in warned)


@pytest.mark.parametrize(("shift", "words"), [(0, "leads p by 0.02"), (1, "lags p by 0.02")])
def test_rates_that_lead_or_lag_their_states(shift, words):
    t = times(121, 0.05)
    states = solve_ivp(
        lambda _, z: [z[1], -9 * np.sin(z[0]) - 0.1 * z[1]], (0, 6), [1, 0], t_eval=t, rtol=1e-9
    ).y.T
    rates = noisy(np.diff(states, axis=0) / 0.05, 0.005)
    _, warned = fit_and_listen((states[shift : 120 + shift], rates), ["q"])
    assert any(f"the rate of q {words}" in text for text in warned)


def test_hysteresis_makes_the_numbers_effective_ones():
    t = times(1500, 0.002)
    u = 60 * signal.lfilter(*signal.butter(4, 0.25), np.random.default_rng(0).standard_normal(1500))

    def bouc_wen(now, z):
        _, v, h = z
        push = np.interp(now, t, u) - 10 * v - 5e4 * z[0] - h
        return [v, push / 2, 5e4 * v - 1e3 * (0.8 * abs(v) * h - 1.1 * v * abs(h))]

    q = solve_ivp(bouc_wen, (0, t[-1]), [0, 0, 0], t_eval=t, max_step=5e-4).y[0]
    _, warned = fit_and_listen(gh.Recording(t, noisy(q, 0.002), inputs=u))
    assert any("much more than noise" in text and "effective" in text for text in warned)


def test_two_close_modes_are_found_or_named():
    t = times(800, 0.01)
    a = decay(6.0, 0.003, t) + 0.8 * decay(6.027, 0.003, t)
    result, warned = fit_and_listen(gh.Recording(t, accelerations=noisy(a, 0.012)))
    assert result.best.hidden == 1 or any("2 linear modes" in text for text in warned)


def hammered(ceiling=np.inf):
    t = times(600, 0.001)
    force = 90 * np.sin(np.pi * ((t - 0.04) / 0.007).clip(0, 1))
    a = response([1, 0, 0], spring(45, 0.025), force, 0.001, False)
    recorded = np.minimum(force, ceiling) + 0.04 * np.random.default_rng(1).standard_normal(600)
    return gh.Recording(t, accelerations=noisy(a, 0.004), inputs=recorded)


def test_a_hammer_gives_the_gain():
    assert_allclose(gain(gh.fit(hammered()), 45), 1 / (2 * 0.025), rtol=0.02)


def test_a_clipped_hammer_is_named():
    _, warned = fit_and_listen(hammered(55), hidden=0)
    assert any("input 1 stops at 55" in text and "clipped" in text for text in warned)


@pytest.mark.parametrize("rows", [10, 30, -12])
def test_a_dead_time_or_a_command_that_was_logged_late(rows):
    u = steps(700)
    q = response([8], spring(1.1, 0.04), u)
    result = gh.fit(gh.Recording(times(600), noisy(q[50:650]), inputs=u[50 + rows : 650 + rows]))
    for model in (result, result.best):
        found, error, delay, delay_error = (a.item() for a in (*model.gains, *model.delays))
        assert abs(found - 8) < 3.5 * error < 0.2
        assert abs(delay - rows * STEP) < 3.5 * delay_error < 3.5 * STEP


def test_an_overdamped_return_has_one_rest_and_two_time_constants():
    t, poles = times(140), np.roots(spring(0.9, 1.8))
    shape = (poles[0] * np.exp(poles[1] * t) - poles[1] * np.exp(poles[0] * t)) / (
        poles[0] - poles[1]
    )
    runs = [gh.Recording(t, noisy(a * shape, 0.006, i)) for i, a in enumerate((1.0, -0.7, 0.9))]
    table = gh.modes(gh.fit(runs), draws=60)
    assert_holds(table, "time_constant", np.sort(-1 / poles)[::-1], 0.1)
    assert_holds(table, "damping_ratio", [1.8, 1.8], 0.05)


def test_a_driven_overdamped_rig_has_its_damping_ratio():
    u = steps(500)
    result = gh.fit(gh.Recording(times(500), noisy(response([30], spring(0.9, 1.8), u)), inputs=u))
    assert_holds(gh.modes(result, draws=60), "damping_ratio", [1.8, 1.8], 0.1)


def test_a_motors_speed_alone():
    u = steps(500, 35)
    result = gh.fit(gh.Recording(times(500), velocities=noisy(response([45], [1, 3], u)), inputs=u))
    assert_holds(gh.modes(result, draws=60), "time_constant", 1 / 3, 0.01)
    assert_allclose(gain(result, 0.01), 15, rtol=0.01)
    assert_allclose(np.linalg.eigvals(gh.linearize(result, draws=0).A).min(), -3, rtol=0.01)


def test_a_motor_with_dry_friction_is_linearised_for_its_usual_motion():
    u, v = 0.6 * steps(900, 40) + np.repeat([1.5, -1.5], 450), [0.0]
    for push in u[:-1]:
        v.append(v[-1] + 0.1 * (8 * push - 0.7 * v[-1] - 1.5 * np.tanh(v[-1] / 0.5)))
    result = gh.fit(gh.Recording(times(900, 0.1), velocities=noisy(np.array(v)), inputs=u))
    pole = np.linalg.eigvals(gh.linearize(result, draws=0).A).min()
    assert -0.95 < pole < -0.7 and 8 < gain(result, 0.002) < 11.5
    assert_allclose(gh.modes(result, draws=10).growth_rate, pole, rtol=0.02)


def test_a_rig_that_its_input_holds_away_from_zero():
    u = steps(400)
    q = noisy(response([20], spring(1.2, 0.03), u))
    result = gh.fit(gh.Recording(times(400), q, inputs=1500 + 100 * u))
    assert_modes(result, 1.2, 0.03)
    assert_allclose(gh.modes(result, draws=5).q, gh.linearize(result, draws=0).state[0], atol=1e-3)
    assert_allclose(gh.modes(result, draws=5, inputs=[1550]).q, 10 / spring(1.2, 0)[2], rtol=0.02)


def test_a_ball_on_a_flat_beam_has_no_certain_rest():
    u = np.sin(2.1 * times(500)) + np.sin(5.3 * times(500))
    q = response([3], [1, 0.3, 0], u, is_held=False)
    result = gh.fit(gh.Recording(times(500), noisy(q, 0.003), inputs=u))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "there is no equilibrium")
        assert not gh.modes(result, draws=40).certain.any()


def test_a_logger_that_polls_faster_than_its_sensor():
    t = times(900, 0.004)
    readings = noisy(9.81 + decay(3, 0.02, times(200, 0.023)))
    result = gh.fit(gh.Recording(t, accelerations=readings[(t / 0.023).astype(int)]))
    assert_modes(result, 3, 0.02)
    assert "743 repeated readings" in str(result.summary())


def test_a_bias_that_settles():
    t = times(600)
    result = gh.fit(
        gh.Recording(t, accelerations=noisy(decay(2.4, 0.02, t) + 3 * np.exp(-t / 1.5)))
    )
    assert_modes(result, 2.4, 0.02)
    assert_holds(gh.modes(result, draws=60).query("frequency == 0"), "time_constant", 1.5, 0.01)


@pytest.mark.parametrize("scale", [1.0, 19.62 / 2**15])
def test_a_signed_reading_that_was_taken_as_unsigned(scale):
    t = times(500, 0.01)
    counts = np.round(noisy(6000 * decay(3.3, 0.012, t))) % 2**16
    result = gh.fit(gh.Recording(t, accelerations=scale * counts))
    assert_modes(result, 3.3, 0.012)
    assert "a wraps at" in str(result.summary())


def test_a_gradual_change_of_pace_is_not_blamed_on_the_times():
    t = times(700)
    _, warned = fit_and_listen(gh.Recording(t, noisy(np.cos(8 * t + 0.025 * t**2), 0.003)))
    assert any("speeds up" in text for text in warned)
    assert not any("The times may be wrong" in text for text in warned)


def test_a_band_of_paths_that_all_ran_away():
    t = times(300)
    path = solve_ivp(
        lambda _, z: [z[1], -40 * z[0] + 25 * z[0] ** 3 - 0.2 * z[1]],
        (0, 6),
        [1, 0],
        t_eval=t,
        rtol=1e-9,
    )
    result = gh.fit(gh.Recording(t, noisy(path.y[0], 0.002)))
    with pytest.warns(gh.GPHamiltonWarning):
        run = gh.rollout(result, [2.5, 20], t, draws=5, seed=0)
    with pytest.raises(gh.DataError, match="5 of the 5 sampled paths ran away"):
        run.band()


def test_a_missing_mode_is_named_with_what_it_would_gain():
    u = steps(600, 4)
    q = response([30], spring(1, 0.03), u) + response([200], spring(3.2, 0.02), u)
    recording = gh.Recording(times(600), noisy(q), inputs=u)
    (text,) = [text for text in fit_and_listen(recording)[1] if "linear model" in text]
    promised = float(text.split("err by about ")[1])
    lacking = float(text.split("a frequency of ")[1].split()[0])
    assert 'hidden="auto"' in text and min(abs(lacking - 1), abs(lacking - 3.2)) < 0.01
    assert gh.diagnose(gh.fit(recording, hidden="auto")).free_run.error < 1.2 * promised


@pytest.mark.parametrize("seed", [4, 25, 2002])
def test_many_modes_with_real_poles_or_dead_time(seed, tmp_path):
    protocol, description = linear_structure(seed, count=1000)
    result = gh.fit(protocol.train, hidden="auto")
    assert protocol.score(result)[0, 0] < 1.2 * subspace_errors(protocol)[0][0], description
    gh.save(result, tmp_path / "modes.gph")
    assert_allclose(protocol.score(gh.load(tmp_path / "modes.gph")), protocol.score(result))


def test_a_fit_that_falls_behind_its_linear_start_returns_to_it(monkeypatch):
    def spoilt(search, is_new):
        run(search, is_new)
        best = search.best
        weights = best.estimate.weights * (1 + 0.1 * (np.arange(len(best.estimate.weights)) == 0))
        values = {**best.values, "process_variance": np.ones(1)}
        search.restart(
            search.settler,
            replace(best, estimate=replace(best.estimate, weights=weights), values=values),
        )

    run, u = _search.Search.run, steps(400)
    monkeypatch.setattr(_search.Search, "run", spoilt)
    v = response([30, 0], spring(1.5, 0.02), u)
    recording = gh.Recording(times(400), velocities=noisy(v), inputs=u)
    found = gh.simulate(gh.fit(recording, hidden=0), recording, warmup=30).readings.mean
    assert rmse(found[:, 0], v) < 0.01 * v.std()


def test_a_trial_that_fails_leaves_the_best_so_far(monkeypatch):
    def failing(evidence, *others):
        if len(evidence.form.equation.terms) > 3:
            raise np.linalg.LinAlgError
        return stepped(evidence, *others)

    stepped, t = _settling._stepped, times(300)
    monkeypatch.setattr(_settling, "_stepped", failing)
    result = gh.fit(gh.Recording(t, noisy(decay(1.3, 0.02, t))))
    assert_modes(result, 1.3, 0.02)
    assert "Gaussian process" not in str(result.summary())


@pytest.mark.parametrize("seed", range(5))
def test_an_awkward_rig_gets_a_fit(seed):
    recording, angles, _ = awkward_rig(seed)
    result, warned = fit_and_listen(recording, angles)
    assert warned or gh.diagnose(result).free_run.error < 0.1


def test_a_measured_slab_has_its_slowest_mode(measured):
    protocol = protocols.slab()
    result, _ = fit_and_listen(protocol.train)
    assert protocol.score(result)[0, 0] < 0.12
    assert_allclose(gh.modes(result, draws=10).frequency[0], 13.75, atol=0.05)


def test_a_measured_motor_is_linearised_for_the_motion_that_was_recorded(measured):
    result, _ = fit_and_listen(protocols.hoop_motor().train)
    assert -1 < np.linalg.eigvals(gh.linearize(result, draws=0).A).min() < -0.65
    assert_allclose(gain(result, 0.002), 11, rtol=0.2)
