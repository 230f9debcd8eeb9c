"""``MechanicalGP`` on simulated rigs, and on the awkward recordings that labs make."""

import copy
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import gpflow
import numpy as np
import pytest
import tensorflow_probability as tfp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import gphamilton as gh
from gphamilton.gp.mechanical.search import _settling
from tests.reference import FILES, rmse
from tests.rigs import CARTS, DOUBLE_PENDULUM, DRIVEN, SWING

(swing,), states = SWING.record(0, SWING.t[:300])
t, q, T = swing.t, swing.positions[:, 0], states[::10]


def fit(recordings, **options):
    model = gh.MechanicalGP(recordings, **options)
    assert model.fit().converged, model.fit_result
    return model


def field_error(model, rig=SWING, T=T):
    return rmse(model.predict_field(T)[0], rig.field(T))


@pytest.fixture(scope="module")
def plain():
    return fit(swing, angles="q")


def test_a_driven_pendulum_with_dry_friction_and_a_delay(driven):
    model, true_states = driven
    assert model.choices == {"mass": "constant", "friction": "nonlinear", "hold": "constant"}
    assert_allclose([model.gains[0][0, 0], model.delays[0][0]], [3.0, 0.07], rtol=0.01)
    assert np.all(np.array(DRIVEN.errors(model, true_states)) < [0.005, 1e-9, 0.03])
    assert_allclose(np.sqrt(model.noise_variance), 0.003, rtol=0.1)
    assert gh.diagnose(model).warnings == []
    for words in ("with a dry part (chosen by the evidence)", "held constant", "masses average 1"):
        assert words in str(model.summary())


@pytest.mark.slow
def test_carts_of_unequal_mass_and_a_known_mass_gives_real_units():
    recordings, true_states = CARTS.record(1, CARTS.t[:150])
    model = fit(recordings, friction="viscous")
    assert model.choices["mass"] == "diagonal"
    assert np.all(np.array(CARTS.errors(model, true_states)) < [0.02, 0.02, 0.2])
    known = fit(recordings, mass=[1, 2.5], friction="viscous")
    assert_allclose(known.predict_potential([1, 0], [0, 0])[0], 3.5, rtol=0.01)
    assert_allclose(known.momenta([0, 0, 1, 1]), [[1, 2.5]])
    assert "set by the known mass" in str(known.summary())


def test_a_double_pendulum_needs_a_varying_mass():
    rig = replace(DOUBLE_PENDULUM, starts=DOUBLE_PENDULUM.starts[:2])
    recordings, true_states = rig.record(0, rig.t[:150])
    model = fit(recordings, angles=rig.angles, friction="viscous")
    assert model.choices["mass"] == "varying"
    assert np.all(np.array(rig.errors(model, true_states[::5])) < [0.03, 0.03, 0.2])
    assert np.linalg.eigvalsh(model.predict_mass(true_states[:, :2])[0]).min() > 0
    assert len(gh.plots.rig(model, resolution=5).axes) == 6


def test_no_friction_is_found_and_then_the_energy_is_conserved():
    (recording,), true_states = replace(SWING, friction=lambda v: 0 * v).record(0, t)
    model = fit(recording, angles="q")
    assert model.choices["friction"] == "none"
    path = gh.rollout(model, true_states[0], np.linspace(0, 200, 50)).mean
    assert np.abs(model.predict_energy(path, path[0])[0]).max() < 1e-4 * 12.7


def test_friction_never_adds_energy_though_the_motion_gains_it():
    (recording,), true_states = replace(
        SWING, friction=lambda v: -0.05 * v, starts=[[1.0, 0]]
    ).record(0, t)
    model = gh.MechanicalGP(recording, angles="q")
    with pytest.warns(gh.GPHamiltonWarning, match="gains energy.*pass its signal as inputs"):
        model.fit()
    assert np.min(model.predict_friction(true_states)[0] * true_states[:, 1:]) >= 0


def test_dropped_frames_missing_values_uneven_steps_and_glitches(plain):
    rng = np.random.default_rng(0)
    times = t + rng.uniform(-0.015, 0.015, 300) * (t > 0)
    (recording,), _ = SWING.record(0, times)
    positions = recording.positions[:, 0].copy()
    positions[[40, 41, 90]], positions[[60, 200]] = np.nan, positions[[60, 200]] + [0.8, -0.1]
    kept = np.setdiff1d(range(300), np.r_[220:260, 270, 281, 282])
    model = fit(gh.Recording(times[kept], positions[kept]), angles="q")
    assert model.glitches == [(0, 60, "q"), (0, 200, "q")]
    assert field_error(model) < 0.01
    for words in ("3 values missing", "cut at 1 gap", "q in row 60 of recording 0", "2 glitches"):
        assert words in str(model.summary())


def test_an_angle_may_wrap_or_wind():
    rig = replace(SWING, starts=[[0.0, 9.0]])
    (winding,), true_states = rig.record(0, t)
    wrapping = gh.Recording(t, (winding.positions + np.pi) % (2 * np.pi) - np.pi)
    models = [fit(each, angles="q") for each in (winding, wrapping)]
    assert np.ptp(winding.positions) > 10 and field_error(models[0], rig, true_states) < 0.02
    assert_allclose(*(model.predict_field(T)[0] for model in models), atol=1e-4)


def test_measured_velocities_help_and_offsets_are_harmless(plain):
    v = states[:, 1] + 0.3 + 0.002 * np.random.default_rng(1).standard_normal(300)
    model = fit(gh.Recording(t, q + 1.0, velocities=v), angles="q")
    mean, variance = model.predict_field(T + np.array([1, 0]))
    assert rmse(mean, SWING.field(T)) < 0.005
    assert np.sum(variance) < np.sum(plain.predict_field(T)[1])
    assert "velocity offsets  0.3" in str(model.summary()).replace("0.299", "0.3")


def test_an_inputs_offset_and_missing_inputs(driven):
    (recording,), true_states = driven[0].data, driven[1]
    u = recording.inputs + 0.5
    u[100:103] = np.nan
    model = fit(
        gh.Recording(recording.t, recording.positions, inputs=u), angles="q", hold="constant"
    )
    assert field_error(model, DRIVEN, true_states) < 0.05


def test_dense_samples_with_filtered_noise_are_averaged():
    times = np.arange(0, 12, 0.002)
    noise = lfilter([0.002], [1, -0.8], np.random.default_rng(0).standard_normal(len(times)))
    model = fit(gh.Recording(times, SWING.path([2.0, 0], times)[:, 0] + noise), angles="q")
    assert "averaged" in str(model.summary()) and field_error(model) < 0.005


@pytest.mark.slow
def test_own_kernel_priors_and_fixed_noise():
    kernel = gpflow.kernels.Periodic(gpflow.kernels.SquaredExponential(), 2 * np.pi)
    gpflow.set_trainable(kernel.period, False)
    model = gh.MechanicalGP(
        swing, angles="q", kernel=kernel, process_variance=0, mass=1, friction="viscous"
    )
    kernel.base_kernel.lengthscales.prior = tfp.distributions.LogNormal(np.log(2.0), 0.01)
    assert model.fit().converged and model.kernel is kernel
    assert_allclose(kernel.base_kernel.lengthscales, 2.0, rtol=0.02)
    assert field_error(model) < 0.01


def test_five_samples_a_period_suffice():
    (sparse,), _ = replace(SWING, starts=[[1.0, 0]]).record(0, 0.42 * np.arange(60))
    model = fit(sparse, angles="q")
    assert field_error(model, T=model.states) < 0.03


@pytest.mark.slow
def test_a_ripple_in_the_readings_does_not_hide_weak_friction():
    times, rig = 0.05 * np.arange(900), replace(SWING, friction=lambda v: 0.02 * v)
    path = rig.path([0.7, 0], times)
    model = fit(gh.Recording(times, path[:, 0] + 0.004 * np.sin(25 * times)), angles="q")
    assert "errors that vary smoothly in time" in str(model.summary())
    assert_allclose(model.predict_friction([0, 1.0])[0], 0.02, rtol=0.1)


def test_noise_free_recordings():
    assert field_error(fit(gh.Recording(t, states[:, 0]), angles="q")) < 1e-3


def test_studies_and_figures(plain, capsys):
    gpflow.utilities.print_summary(plain)
    assert "MechanicalGP.friction_prior.viscous" in capsys.readouterr().out
    noise = gh.laplace(plain).table.loc["likelihood.variance[0]"]
    assert_allclose(noise.std_error / noise.estimate, np.sqrt(2 / 300), rtol=0.1)
    assert gh.likelihood_surface(plain, "noise_variance", points=3).to_numpy().argmax() == 1
    for figure in (
        gh.plots.uncertainty_map(plain, resolution=4),
        gh.plots.phase_portrait(plain, resolution=4),
        gh.plots.calibration(plain),
    ):
        figure.canvas.draw()
    with pytest.raises(gh.DataError, match="a kernel on H"):
        gh.suggest_states(plain, T)


@pytest.mark.filterwarnings("ignore:.*diverged:gphamilton.errors.GPHamiltonWarning")
def test_sampled_hyperparameters_predict_and_simulate(plain):
    posterior = gh.sample_hyperparameters(plain, draws=6, tune=6, chains=1, seed=0)
    assert field_error(posterior) < 0.01
    assert rmse(gh.simulate(posterior, swing, warmup=20, draws=4, seed=0).samples, states) < 0.05


def test_restarts_give_the_same_on_an_executor(plain):
    with ThreadPoolExecutor(2) as pool:
        here, there = (copy.deepcopy(plain).fit(restarts=1, executor=e) for e in (None, pool))
    assert here.loss == pytest.approx(there.loss) and here.loss < plain.fit_result.loss + 0.1


def test_an_interrupt_leaves_a_usable_model(monkeypatch):
    model, calls, advance = gh.MechanicalGP(swing, angles="q"), [], _settling._stepped

    def interrupted(*arguments):
        if len(calls) == 2:
            raise KeyboardInterrupt
        calls.append(advance(*arguments))
        return calls[-1]

    monkeypatch.setattr(_settling, "_stepped", interrupted)
    with pytest.raises(KeyboardInterrupt):
        model.fit()
    assert "interrupted" in model.fit_result.message and field_error(model) < 0.02


def test_saves_whole(driven, tmp_path):
    model = driven[0]
    gh.save(model, tmp_path / "model.gph")
    loaded = gh.load(tmp_path / "model.gph")
    assert_array_equal(loaded.predict_field(T), model.predict_field(T))
    assert str(loaded.summary()) == str(model.summary())
    assert_array_equal(loaded.data[0].inputs, model.data[0].inputs)


def test_a_version_2_file_opens():
    model = gh.load(FILES / "version-2-mechanical.gph")
    assert model.fit_result.converged and model.choices["hold"] == "constant"
    assert field_error(model, DRIVEN, model.states) < 0.1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gh.MechanicalGP(swing[::19]), "sampled too slowly"),
        (lambda: gh.MechanicalGP(gh.Recording(t, q, inputs=0 * t + 2)), "input 1 never varies"),
        (lambda: gh.MechanicalGP(gh.Recording(t, np.column_stack([q, 0 * q]))), "q2 never varies"),
        (lambda: gh.MechanicalGP(swing[:5]), "5 samples; at least 12"),
        (lambda: gh.MechanicalGP([(t, states)]), "list of Recording"),
        (lambda: gh.MechanicalGP([swing, gh.Recording(t, states)]), "recording 1 has 2 positions"),
        (lambda: gh.MechanicalGP(swing, mass=-1), "positive number"),
        (lambda: gh.MechanicalGP(swing, friction="dry"), "friction must be one of"),
        (lambda: gh.MechanicalGP(swing, angles="v"), "angles must be positions"),
        (lambda: gh.Recording(t, q[1:]), "one row for each of the 300 times"),
        (lambda: gh.Recording(t, q, velocities=states), "velocities has 2 columns"),
        (lambda: gh.Recording(t, q + np.inf), "use NaN"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises(gh.DataError, match=message):
        build()
