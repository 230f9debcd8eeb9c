"""``gh.fit`` on logs as they really come: each has one everyday flaw, or some ordinary physics."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

import gphamilton as gh
from tests.random_rigs import Chain, fit_and_listen, random_case

pytestmark = pytest.mark.slow

F, ZETA, STEP = 1.3, 0.015, 0.02
OMEGA, T = 2 * np.pi * F, STEP * np.arange(400)


def swing(start=0.7, count=400, u=None, speed=0.0, is_angle=True, step=STEP):
    """The positions under the held force u."""
    chain = Chain(
        np.ones(1), np.array([OMEGA**2]), np.zeros(0), np.array([2 * ZETA * OMEGA]), is_angle
    )
    return chain.path([start, speed], step, np.zeros(count) if u is None else u)[:, 0]


def swing_with_speed():
    fine = swing(count=4000, step=STEP / 10)
    return fine[::10], np.gradient(fine, STEP / 10)[::10]


def noisy(q, size=0.002, seed=0):
    return q + size * np.random.default_rng(seed).standard_normal(len(q))


def steps(count=500, length=7, seed=1):
    return np.repeat(np.random.default_rng(seed).uniform(-1, 1, count), length)[:count]


def log(q, **more):
    return gh.Recording(STEP * np.arange(len(q)), q, **more)


def assert_right(result, frequency=F, zeta=ZETA):
    """One stable equilibrium, whose errors hold the truth and are small enough to be of use."""
    (mode,) = gh.modes(result, draws=60).query("stable").itertuples()
    assert abs(mode.frequency - frequency) < 3.5 * mode.frequency_std < 0.01 * frequency
    assert abs(mode.damping_ratio - zeta) < 3.5 * mode.damping_ratio_std < 0.15 * zeta
    return mode


def test_a_knock_is_named():
    result = gh.fit(log(noisy(np.append(np.zeros(90), swing(0.0, 350, speed=5.0)))), angles="q")
    assert_right(result)
    (cut,) = result.best.cuts.itertuples()
    assert cut.reason == "knock" and abs(cut.end - 1.8) < 0.05
    assert re.search(r"a knock at t = 1\.[78]", str(result.summary()))


@pytest.mark.parametrize("held", [70, 300])
def test_a_stretch_in_the_hand_is_named(held):
    result = gh.fit(log(noisy(np.append(np.full(held, 0.7), swing()))), angles="q")
    assert_right(result)
    (cut,) = result.best.cuts.itertuples()
    assert cut.reason == "stretch" and cut.start == 0 and abs(cut.end - held * STEP) < 0.07
    assert len(gh.modes(result, draws=20)) == 1


def test_runs_on_one_clock_are_parted():
    result = gh.fit(
        log(noisy(np.concatenate([swing(a, 150) for a in (0.8, -0.4, 0.6)]))), angles="q"
    )
    assert_right(result)
    assert result.best.cuts.last_row.tolist() == [150, 300]
    assert "a join of runs at t = 3 " in str(result.summary())


def test_each_run_may_have_its_own_zero():
    runs = [
        log(noisy(swing(a, 150), seed=i) + zero)
        for i, (a, zero) in enumerate([(0.8, 0), (0.5, np.pi), (0.6, 0.1)])
    ]
    result = gh.fit(runs, angles="q")
    assert abs(assert_right(result).q) < 0.002 and len(gh.modes(result, draws=20)) == 1
    offsets = re.search(
        r"offsets from the first of (\S+); ([-.\de]+)", str(result.summary())
    ).groups()
    assert_allclose(np.abs(np.array(offsets, float)), [np.pi, 0.1], atol=0.003)
    other = log(noisy(swing(0.6, 150), seed=9) + 2.5)
    assert_allclose(gh.simulate(result, other, warmup=40).mean[:, :1], other.positions, atol=0.015)


def test_runs_in_two_wells_are_not_taken_for_two_zeros():
    def run(start, seed):
        path = solve_ivp(
            lambda _, z: [z[1], 20 * (z[0] - z[0] ** 3) - 0.2 * z[1]],
            (0, 4),
            [start, 0],
            t_eval=T[:200],
            rtol=1e-9,
        )
        return log(noisy(path.y[0], seed=seed))

    stable = gh.modes(gh.fit([run(1.3, 0), run(-1.25, 1)]), draws=20).query("stable")
    assert_allclose(sorted(stable.q), [-1, 1], atol=0.005)


def test_a_drifting_sensor():
    result = gh.fit(log(noisy(swing()) + 0.03 * T), angles="q")
    assert abs(assert_right(result).q) < 0.002 and result.best.choices["mass"] == "constant"
    assert re.search(r"a steady drift of q, by 0\.0(30|29)", str(result.summary()))


def test_a_bent_scale_is_not_taken_for_forces():
    chain = Chain(np.ones(2), np.array([30.0, 50]), np.array([20.0]), np.array([0.2, 0.3]), False)
    q = chain.path([1, -0.3, 0, 0], STEP, 0 * T)[:, :2]
    read = np.column_stack([noisy(q[:, 0] + 0.05 * q[:, 0] ** 2), noisy(q[:, 1], seed=1)])
    result = gh.fit(log(read))
    assert "a bent scale of q1" in str(result.summary())
    assert result.best.choices["mass"] == "diagonal"
    assert_allclose(gh.simulate(result, log(read), warmup=100).mean[:, :2], read, atol=0.01)


def test_a_rolling_shutter():
    q, v = swing_with_speed()
    result = gh.fit(log(noisy(q + 0.006 * q * v)), angles="q")
    assert_right(result)
    assert "a delay of q that varies along its scale" in str(result.summary())


def test_a_sensor_that_is_read_later_than_another():
    chain = Chain(np.ones(2), np.array([30.0, 50]), np.array([20.0]), np.array([0.2, 0.3]), False)
    fine = chain.path([1, -0.3, 0, 0], STEP / 4, np.zeros(1600))
    result = gh.fit(log(np.column_stack([noisy(fine[1::4, 0]), noisy(fine[::4, 1], seed=1)])))
    found = re.search(r"a delay of q2 behind q1, of (\S+) ± ([-.\de]+)", str(result.summary()))
    delay, error = map(float, found.groups())
    assert abs(delay - STEP / 4) < 3.5 * error < STEP / 8


def test_precise_readings_do_not_show_the_integrations_error():
    t = 0.05 * np.arange(1500)
    pole = OMEGA * complex(-0.001, np.sqrt(1 - 0.001**2))
    assert_right(gh.fit(gh.Recording(t, noisy(np.exp(pole * t).real, 1e-4))), zeta=0.001)


def test_a_counter_that_wraps():
    counts = (np.round(noisy(900 * swing(1.0, is_angle=False), 1.0)) + 3600) % 4096
    result = gh.fit(log(counts))
    assert_right(result)
    assert "q wraps at 4096" in str(result.summary())


def test_a_lost_marker():
    q, lost = noisy(250 + 80 * swing(1.0, is_angle=False), 0.2), np.r_[33:37, 180:184, 290:320]
    q[lost] = 0.0
    result = gh.fit(log(q))
    assert_right(result)
    assert [row for _, row, _ in result.best.glitches] == lost.tolist()
    assert "q in rows 180 to 183 of recording 0" in str(result.summary())


@pytest.mark.parametrize("noise_comes_last", [False, True])
def test_clipped_readings(noise_comes_last):
    q = swing(-1.0, is_angle=False)
    result = gh.fit(log(noisy(q.clip(max=0.5)) if noise_comes_last else noisy(q).clip(max=0.5)))
    assert_right(result)
    assert re.search(r"q stops at a ceiling of 0\.(5|499)", str(result.summary()))


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        (lambda u: u.clip(-60, 60), r"saturation of input 1: beyond ±(60|59\.\d)"),
        (lambda u: u - u.clip(-25, 25), r"dead band of input 1: within ±(25|24\.\d)"),
    ],
    ids=["saturation", "dead band"],
)
def test_the_curve_from_command_to_force(curve, words):
    u, some = 100 * steps(), np.array([-90.0, -40, 10, 50, 95])
    result = gh.fit(log(noisy(swing(0.0, u=0.2 * curve(u))), inputs=u), angles="q")
    assert_right(result)
    assert abs(result.gains[0].item() - 0.2) < 3.5 * result.gains[1].item() < 0.01
    assert_allclose(result.predict_command(some)[0], curve(some), atol=1.0)
    assert re.search(words, str(result.summary()))
    assert len(gh.plots.rig(result, resolution=5).axes) == 4


def test_an_input_that_follows_from_the_state():
    q = noisy(swing())
    _, warned = fit_and_listen(log(q, inputs=-3 * q), "q")
    assert any("input 1 follows from the state" in text and "dither" in text for text in warned)


def test_feedback_with_a_dither():
    chain, dither = (
        Chain(np.ones(1), np.array([OMEGA**2]), np.zeros(0), np.array([2 * ZETA * OMEGA]), True),
        8 * steps(),
    )
    z, rows = np.zeros(2), []
    for push, error in zip(dither, noisy(0 * dither), strict=True):
        rows.append([z[0] + error, push - 20 * (z[0] + error)])
        z = chain.path(z, STEP, [rows[-1][1], 0.0])[1]
    q, u = np.transpose(rows)
    assert_right(gh.fit(log(q, inputs=u), angles="q"))


def test_a_frame_rate_that_changes_under_even_stamps():
    fine = swing(count=2000, step=STEP / 4)
    _, warned = fit_and_listen(log(noisy(np.append(fine[:800:4], fine[800:1800:5]))), "q")
    assert any("The times may be wrong" in text for text in warned)


def test_an_input_with_rows_of_its_own():
    u = steps(400)
    q, rows = noisy(swing(0.0, u=10 * u)), np.full((800, 2), np.nan)
    rows[::2, 0], rows[1::2, 1] = q, u
    apart = gh.fit(
        gh.Recording(np.repeat(T, 2) + np.tile([0, 1e-3], 400), rows[:, 0], inputs=rows[:, 1]),
        angles="q",
    )
    together = gh.fit(log(q, inputs=u), angles="q")
    assert assert_right(apart).frequency_std < 1.5 * assert_right(together).frequency_std
    assert "averaged" not in dict(apart.summary().facts)["samples"]


@pytest.mark.parametrize("seed", range(4))
def test_faint_friction_never_has_an_error_of_zero(seed):
    chain = Chain(np.ones(1), np.array([9.0]), np.zeros(0), np.array([0.005]), True)
    recording = gh.Recording(
        0.05 * np.arange(200), noisy(chain.path([1, 0], 0.05, np.zeros(200))[:, 0], 0.03, seed)
    )
    viscous = gh.MechanicalGP(recording, angles="q", friction="viscous")
    viscous.fit()
    for model in (gh.fit(recording, angles="q"), viscous):
        mode = gh.modes(model, draws=100).iloc[0]
        assert abs(mode.damping_ratio - 0.005 / 6) < 3.5 * mode.damping_ratio_std < 0.003


def test_no_friction_is_zero_with_an_error():
    chain = Chain(np.ones(1), np.array([OMEGA**2]), np.zeros(0), np.zeros(1), True)
    result = gh.fit(log(noisy(chain.path([1, 0], STEP, 0 * T)[:, 0])), angles="q")
    assert 1e-6 < gh.modes(result, draws=40).damping_ratio_std[0] < 1e-4


def test_the_hold_and_the_delay_are_uncertain_together():
    u = lfilter([1], [1, -1.6, 0.7], np.random.default_rng(2).standard_normal(400))
    result = gh.fit(log(noisy(swing(0.0, u=u), 0.005), inputs=u), angles="q")
    for mean, deviation in (result.delays, result.best.delays):
        assert abs(mean[0]) < 3 * deviation[0] < 1.5 * STEP


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda v: np.roll(v, 2), "lags by 0.0"),
        (np.negative, "has the opposite sign"),
        (np.zeros_like, "never varies"),
    ],
)
def test_a_faulty_velocity_is_named(spoil, words):
    q, v = swing_with_speed()
    result, (warned,) = fit_and_listen(log(noisy(q), velocities=spoil(noisy(v, 0.01, 1))), "q")
    assert f"the measured velocity v {words}" in warned
    assert_right(result)


def test_evidences_of_one_recording_are_comparable():
    errors = lfilter([0.003], [1, -0.8], np.random.default_rng(0).standard_normal(400))
    losses = {}
    for friction in ("none", "viscous", "nonlinear"):
        model = gh.MechanicalGP(log(swing() + errors), angles="q", friction=friction)
        with np.testing.suppress_warnings() as caught:
            caught.filter(gh.GPHamiltonWarning)
            losses[friction] = model.fit().loss
    assert (
        losses["none"] > losses["viscous"] + 10 and abs(losses["nonlinear"] - losses["viscous"]) < 3
    )


def test_a_spring_on_an_angle_with_friction_that_sticks():
    def run(start):
        """Half swings about rests that alternate by the friction, until the spring is too weak."""
        q, peak, half = [], start, np.cos(np.pi * np.arange(25) / 25)
        while abs(peak) > 0.25:
            rest = 0.25 * np.sign(peak)
            q, peak = [*q, *(rest + (peak - rest) * half)], 2 * rest - peak
        return log(noisy(np.append(q, np.full(80, peak)), seed=len(q)))

    result = gh.fit([run(4.2), run(-3.3)], angles="q")
    assert "a spring on q" in str(result.summary()) and "sticks" in str(result.summary())
    other = run(3.65)
    path = gh.simulate(result, other, warmup=30).mean
    assert_allclose(path[:, :1], other.positions, atol=0.02)
    assert np.ptp(path[-50:, 0]) < 1e-6


def test_a_constant_torque():
    q = noisy(swing(0.0, u=np.full(300, 70.0), step=0.005))
    result = gh.fit(gh.Recording(0.005 * np.arange(300), q), angles="q")
    assert "a constant force on q" in str(result.summary())
    assert_allclose(result.predict_field([[0.0, 0.0]])[0][0, 1], 70, rtol=0.02)


def test_a_motor_much_faster_than_its_samples():
    chain, u = Chain(np.ones(1), np.zeros(1), np.zeros(0), np.array([120.0]), False), steps(400, 12)
    chain.poles = lambda: np.array([120.0])
    q = noisy(chain.path([0, 0], STEP, 300 * u)[:, 0], 0.001)
    result = gh.fit(log(q[:300], inputs=u[:300]))
    assert_allclose(
        gh.simulate(result, log(q, inputs=u)[280:], warmup=20).mean[:, 0], q[280:], atol=0.01
    )


def test_a_mode_that_no_sensor_resolves_is_warned_of():
    chain = Chain(
        np.array([1.0, 0.5]), np.array([30.0, 0.0]), np.array([25.0]), np.array([0.3, 0.2]), False
    )
    u = steps(900, 5)
    result, warned = fit_and_listen(
        log(noisy(chain.path(np.zeros(4), STEP, 20 * u)[:, 0]), inputs=u)
    )
    assert any("a mode that the sensors do not resolve" in text for text in warned)
    run = gh.diagnose(result).free_run
    assert run.error > 3 * run.linear_error


def test_the_free_runs_of_a_good_fit():
    u = steps(2000)
    run = gh.diagnose(gh.fit(log(noisy(swing(0.0, u=20 * u)), inputs=u), angles="q")).free_run
    assert run.held_out and run.error < 0.01 < run.linear_error
    assert 0.85 < run.coverage < 0.95 and 2 < run.horizon < 10


@pytest.mark.parametrize("seed", range(200, 206))
def test_random_rigs(seed):
    case = random_case(seed, most_samples=500, most_coordinates=2)
    result, warned = fit_and_listen(case.recording, case.angles)
    assert np.abs(case.scores(result)).max() < 3.5 and not warned, case.description


def test_rival_forms_are_averaged_over_and_saved(tmp_path):
    result = gh.fit(
        log(noisy(swing(0.0, u=5 * steps(200, 25)), 0.01), inputs=steps(200, 25)), angles="q"
    )
    weights = result.table.weight
    assert (weights > 0).sum() > 1 and weights.sum() == pytest.approx(1)
    gh.save(result, tmp_path / "result.gph")
    loaded, states = gh.load(tmp_path / "result.gph"), result.states[::40]
    assert_allclose(loaded.predict_field(states), result.predict_field(states), rtol=1e-9)
    assert str(loaded.summary()) == str(result.summary())
