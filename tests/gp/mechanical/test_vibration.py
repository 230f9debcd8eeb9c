"""``gh.fit`` on velocities and accelerations, on hidden modes, and under unknown random forces."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from scipy.integrate import solve_ivp
from scipy.special import ellipk

import gphamilton as gh
from gphamilton.gp.mechanical.samples import cleaned
from tests.random_rigs import fit_and_listen
from tests.vibration import PAIR, Chain, driven_pair, sensed, swinging

pytestmark = pytest.mark.slow

STEP = 0.025
ONE = Chain(np.ones(1), np.array([(4 * np.pi) ** 2]), np.array([0.02]))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def quietly_fitted(recording, **options):
    result, warned = fit_and_listen(recording, **options)
    assert not warned
    return result


def assert_right(result, chain, most=0.15):
    """Its modes' errors hold the truth, and those of the damping are under ``most`` of it."""
    table = swinging(gh.modes(result, draws=60))
    assert len(table) == chain.d and np.abs(chain.scores(table)).max() < 3.5
    assert np.all(table.damping_ratio_std < most * chain.damping)
    return table


def test_accelerometers_give_the_modes_and_their_shapes(vibrating):
    table = assert_right(vibrating, PAIR)
    true = (PAIR.shapes / PAIR.shapes[np.abs(PAIR.shapes).argmax(axis=0), [0, 1]]).T
    shapes, errors = (table[[f"shape_q{i}{end}" for i in (1, 2)]].values for end in ("", "_std"))
    assert np.all(np.abs(shapes - true) <= 3.5 * errors) and errors.max() < 0.02
    assert np.array_equal(errors == 0, true == 1)
    summary = str(vibrating.summary())
    assert "2 (chosen by the evidence" in summary and vibrating.best.hidden == 0
    assert "the energy's scale" in summary and "a position's zero" in summary


def test_their_readings_are_forecast_with_bands(vibrating):
    motion, u = PAIR.driven(STEP, 400, rng := np.random.default_rng(1))
    spread = PAIR.driven(STEP, 400, np.random.default_rng(0))[0][2].std(axis=0)
    readings = motion[2] + spread * (3 + 0.04 * rng.standard_normal((400, 2)))  # the same sensors
    new = gh.Recording(STEP * np.arange(400), accelerations=readings, inputs=u)
    run = gh.simulate(vibrating, new, warmup=40, draws=100, seed=0)
    assert run.sensors == (("accelerations", 0), ("accelerations", 1))
    assert np.all(np.std(run.readings.mean - readings, axis=0) < 0.05 * spread)
    lower, upper = run.readings.band(0.9)
    assert 0.84 < np.mean(((lower < readings) & (readings < upper))[40:]) < 0.96
    blind = np.where(np.arange(400)[:, None] < 40, readings, np.nan)
    ahead = gh.Recording(new.t, accelerations=blind, inputs=new.inputs)
    assert_allclose(gh.simulate(vibrating, ahead, warmup=40).readings.mean, run.readings.mean)
    check = gh.diagnose(vibrating).free_run
    assert check.error < 0.06 and 0.8 < check.coverage < 0.98


def test_one_vibrometer_shows_both_modes(rng):
    result = quietly_fitted(sensed(PAIR.hit(STEP, 300), STEP, 1, [0], 0.02, rng))
    table = assert_right(result, PAIR)
    assert result.best.hidden == 1
    curve = gh.backbone(result, [0.001], mode=1, draws=10)
    assert_allclose(curve.period, 1 / table.frequency[1], rtol=1e-3)
    assert_allclose(curve.quality, 1 / (2 * PAIR.damping[1]), rtol=0.05)


def test_positions_keep_their_shapes_and_are_told_of_a_hidden_mode(rng):
    recording = sensed(PAIR.hit(STEP, 250), STEP, 0, [0], 0.01, rng)
    result, warned = fit_and_listen(recording)
    assert result.states.shape[1] == 2 and any('pass hidden="auto"' in text for text in warned)
    assert_right(quietly_fitted(recording, hidden="auto"), PAIR)


@pytest.mark.parametrize("is_whole", [True, False])
def test_positions_and_accelerations_are_fitted_together(rng, is_whole):
    motion, u = PAIR.driven(STEP, 250, rng)
    q = sensed(motion, STEP, 0, [0, 1], 0.05, rng).positions * [1, 1 if is_whole else np.nan]
    a = sensed(motion, STEP, 2, [0, 1], 0.02, rng, offset=5).accelerations * [np.nan, 1]
    recording = gh.Recording(STEP * np.arange(250), q, accelerations=a, inputs=u)
    result = quietly_fitted(recording, hidden=0)
    assert_right(result, PAIR)
    assert result.coordinate_names[0] == ("q1" if is_whole else "mode1")
    readings = gh.simulate(result, recording, warmup=30).readings
    assert readings.coordinate_names == (("q1", "q2", "a2") if is_whole else ("q1", "a2"))
    assert np.std(readings.mean[:, -1] - a[:, 1]) < 0.03 * a[:, 1].std()


def test_a_shaken_base_is_an_input(rng):
    base = 9.81 + rng.standard_normal(300)
    motion = ONE.motion(STEP, 9.81 - base[:, None])
    motion[2] += base[:, None]
    result = quietly_fitted(sensed(motion, STEP, 2, [0], 0.02, rng, base))
    assert_right(result, ONE)
    assert "a direct part of the inputs" in str(result.summary())


def test_the_harmonics_of_a_wide_swing_are_no_modes(rng):
    t = 0.04 * np.arange(500)
    path = solve_ivp(
        lambda _, z: [z[1], -30 * np.sin(z[0]) - 0.1 * z[1]], (0, 20), [2, 0], t_eval=t, rtol=1e-9
    )
    gyroscope = gh.Recording(t, velocities=0.03 + path.y[1] + 0.01 * rng.standard_normal(500))
    result = quietly_fitted(gyroscope)
    assert result.best.hidden == 0
    curve = gh.backbone(result, [0.8, 1.8], draws=10)
    assert_allclose(curve.period, 4 * ellipk(np.sin([0.4, 0.9]) ** 2) / 30**0.5, rtol=1e-3)


def test_a_rig_under_an_unknown_random_force_gives_its_mode(rng):
    result = quietly_fitted(sensed(ONE.shaken(STEP, 2000, rng), STEP, 0, [0], 0.03, rng))
    assert_right(result, ONE, 0.4)
    assert "an unknown one keeps the rig moving" in str(result.summary())


def test_its_bands_are_right_at_a_finer_rate_than_that_of_the_fit(rng):
    fast = Chain(np.ones(1), np.array([(4 * np.pi) ** 2]), np.array([0.08]))
    recording = sensed(fast.shaken(0.001, 20_000, rng), 0.001, 0, [0], 0.01, rng)
    model = gh.MechanicalGP(recording)
    model.fit()
    assert "averaged" in str(model.summary())
    paths = gh.simulate(model, recording[:3000], warmup=300, draws=60, seed=0).readings.samples
    assert_allclose(paths[:, 2000:].std(), recording.positions.std(), rtol=0.35)


def test_the_filter_before_an_accelerometer_is_no_mode(rng):
    readings = signal.decimate(ONE.shaken(STEP / 4, 6000, rng)[2], 4, axis=0)
    result = quietly_fitted(gh.Recording(STEP * np.arange(1500), accelerations=readings))
    assert_right(result, ONE, 0.4)
    assert "since a filter has emptied" in str(result.summary())


def test_a_steady_tone_is_named(rng):
    recording = sensed(ONE.shaken(STEP, 1500, rng), STEP, 1, [0], 0.05, rng)
    tone = 0.3 * recording.velocities.std() * np.sin(2 * np.pi * 5.3 * recording.t)
    _, warned = fit_and_listen(
        gh.Recording(recording.t, velocities=recording.velocities[:, 0] + tone)
    )
    assert len(warned) == 1 and "5.3 " in warned[0] and "steady tone" in warned[0]


@pytest.mark.parametrize("samples_a_period, averaged", [(5.4, False), (800, True)])
def test_only_a_slow_swing_is_averaged(rng, samples_a_period, averaged):
    n = np.arange(4000)
    readings = np.sin(2 * np.pi * n / samples_a_period) + 0.1 * rng.standard_normal(4000)
    assert (
        cleaned([gh.Recording(n, accelerations=readings)], (), None)[1].averaged > 1
    ) == averaged


@pytest.mark.parametrize(
    "options, words",
    [({"hidden": "many"}, "hidden"), ({"hidden": -2}, "hidden"), ({"hidden": 200}, "too short")],
)
def test_a_wrong_number_of_hidden_coordinates_is_refused(options, words):
    with pytest.raises(gh.DataError, match=words):
        gh.MechanicalGP(driven_pair(0), **options)


def test_a_recording_needs_readings_of_the_same_coordinates():
    with pytest.raises(gh.DataError, match="positions, velocities or accelerations"):
        gh.Recording(np.arange(5.0), inputs=np.ones(5))
    with pytest.raises(gh.DataError, match="accelerations has 2 columns but velocities has 1"):
        gh.Recording(np.arange(5.0), velocities=np.ones(5), accelerations=np.ones((5, 2)))


def test_modes_are_saved_whole(vibrating, tmp_path):
    gh.save(vibrating, tmp_path / "modes.gph")
    opened, log = gh.load(tmp_path / "modes.gph"), vibrating.data[0]
    assert str(opened.summary()) == str(vibrating.summary())
    found, kept = (gh.simulate(model, log, warmup=30).readings for model in (opened, vibrating))
    assert_allclose(found.mean, kept.mean, rtol=1e-9)


def test_the_figures_mark_the_modes(vibrating):
    table = gh.modes(vibrating, draws=10)
    for axes in gh.plots.spectrum(vibrating, table).axes:
        (frequencies, density), *marks = (line.get_data() for line in axes.lines)
        assert_allclose([x[0] for x, _ in marks], table.frequency)
        assert np.abs(frequencies[density.argmax()] - PAIR.frequencies).min() < 0.2
    for axes, (_, row) in zip(gh.plots.mode_shapes(table).axes, table.iterrows(), strict=True):
        assert_allclose(
            axes.containers[0][0].get_xdata().astype(float), [row.shape_q1, row.shape_q2]
        )


def test_a_hidden_mode_has_its_own_backbone(rng):
    def field(_, z):
        return [z[2], z[3], -10 * z[0] - 0.1 * z[2], -70 * z[1] - 40 * z[1] ** 3 - 0.2 * z[3]]

    t = 0.05 * np.arange(400)
    v = solve_ivp(field, (0, 20), [2, 1, 0, 0], t_eval=t, rtol=1e-9).y[2:].sum(axis=0)
    result = quietly_fitted(gh.Recording(t, velocities=v + 0.02 * rng.standard_normal(400)))
    peaks = np.array([0.3, 0.8])
    curve, stiffness = gh.backbone(result, peaks, mode=1, draws=10), 70 + 40 * peaks**2
    assert result.best.hidden == 1
    assert_allclose(curve.period, 4 * ellipk(20 * peaks**2 / stiffness) / stiffness**0.5, rtol=1e-3)


def test_a_rough_warm_up_widens_the_bands(vibrating, rng):
    log = vibrating.data[0][:60]
    ringing = 10 * 0.04 * log.accelerations.std(axis=0) * rng.standard_normal((60, 2))
    rough = gh.Recording(log.t, accelerations=log.accelerations + ringing, inputs=log.inputs)
    calm, wide = (
        gh.simulate(vibrating, each, warmup=40, draws=100, seed=0).samples[:, 40].std(axis=0)
        for each in (log, rough)
    )
    assert np.all((4 * calm < wide) & (wide < 15 * calm))
