import re
import sys
from contextlib import nullcontext

import control
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import gphamilton as gh
from tests.reference import jacobian, rmse
from tests.rigs import Rig
from tests.vibration import PAIR

warns = lambda text: pytest.warns(gh.GPHamiltonWarning, match=text)  # noqa: E731
STEP, DELAY, LAG = 0.02, 0.05, 0.15
NATURAL = 2 * np.pi


def oscillator(seed, delay=0.0, lag=0.0, count=500):
    """x'' + 0.8 x' + (2π)² (x − 5) = 60 u, in millimetres, under a smooth force."""
    rng, t = np.random.default_rng(seed), STEP / 10 * np.arange(10 * count)
    phases, rates = rng.uniform(0, 2 * np.pi, 30), rng.uniform(0.5, 25, 30)

    def force(t):
        return np.sin(np.outer(t, rates) + phases).sum(axis=1) / 4

    poles = np.trim_zeros(np.polymul([lag, 1], [1, 0.8, NATURAL**2]), "f")
    x = 5 + signal.lsim(([60.0], poles), force(t - delay), t)[1][::10]
    frame = pd.DataFrame({"coil.v": force(t[::10])})
    options = {"names": ["x"], "units": {"t": "s", "q": "mm", "u": "V"}}
    return gh.Recording(t[::10], x + rng.normal(0, 0.01, count), inputs=frame, **options)


def truth(f, delay=0.0, lag=0.0):
    s = 2j * np.pi * f
    return 60 * np.exp(-s * delay) / (s**2 + 0.8 * s + NATURAL**2) / (1 + s * lag)


@pytest.fixture(scope="module")
def delayed():
    return gh.fit(oscillator(0, DELAY))


@pytest.fixture(scope="module")
def lagging():
    return gh.fit(oscillator(1, lag=LAG))


def test_a_linear_rig_comes_back_in_its_own_names_and_units(delayed):
    linear = gh.linearize(delayed, draws=60)
    assert_allclose(linear.A, [[0, 1], [-(NATURAL**2), -0.8]], rtol=0.02, atol=1e-9)
    assert_allclose(linear.B, [[0], [60]], rtol=0.01)
    assert_allclose(np.hstack([linear.C, linear.D]), [[1, 0, 0]], atol=1e-9)
    assert_allclose(linear.state, [5, 0], atol=0.01)
    assert_allclose(linear.delays, DELAY, rtol=0.02)
    assert linear.units["coil.v"] == "V" and "x = 5" in repr(linear)
    system = linear.to_control()
    assert (system.input_labels, system.output_labels) == (["coil_v"], ["x"])
    stiffness = [-each.A[1, 0] for each in linear.draws]
    assert 0 < abs(np.mean(stiffness) - NATURAL**2) < 4 * np.std(stiffness) < 1


@pytest.mark.parametrize("name", ["delayed", "lagging"])
def test_the_response_has_the_delay_and_the_lag(name, request):
    f, parts = np.array([2.5, 0.1, 1.0, 3.5]), (DELAY, 0) if name == "delayed" else (0, LAG)
    table = gh.frequency_response(request.getfixturevalue(name), f, draws=30)
    assert_allclose(table.gain, np.abs(truth(f, *parts)), rtol=0.03)
    fine = np.linspace(0, 4, 1000)
    phase = np.interp(f, fine, np.unwrap(np.angle(truth(fine, *parts))))
    assert_allclose(table.phase, phase, atol=0.04)
    for part in ("gain", "phase"):
        assert np.all(table[f"{part}_lower"] < table[f"{part}_upper"])
    assert table.attrs["units"]["frequency"] == "Hz"
    gh.plots.frequency_response(table).canvas.draw()


def test_the_summary_has_the_lags_true_time_constant(lagging):
    found = re.search(r"time constant of (\S+) ± (\S+)", str(lagging.summary()))
    value, error = map(float, found.groups())
    assert abs(value - LAG) < 3 * error < STEP / 5
    assert gh.linearize(lagging, draws=0).A[2, 2] == pytest.approx(-1 / value, rel=1e-3)


def test_accelerometers_and_modes(vibrating):
    f = np.linspace(0.5, 7, 14)
    table = gh.frequency_response(vibrating, f, draws=5)
    push = np.array([0, 0, 0, 1 / PAIR.masses[1]])
    x = [np.linalg.solve(2j * np.pi * each * np.eye(4) - PAIR.matrix, push) for each in f]
    expected = (np.array(x)[:, :2] * (2j * np.pi * f[:, None]) ** 2).T.ravel()
    assert list(table.output.unique()) == ["a1", "a2"]
    assert_allclose(table.gain * np.exp(1j * table.phase), expected, rtol=0.1, atol=0.02)


@pytest.mark.parametrize("state", [[0.0, 0.0], [0.6, 1.0]])
def test_the_matrices_are_differences_of_simulate(state):
    """Over one step, from starts and under inputs that ``simulate`` is given."""
    swing = Rig(
        None, lambda q: np.eye(1), lambda q, v: -9 * np.sin(q), lambda v: 0.3 * v,
        [[0.5, 0]], 0.05 * np.arange(250), 0.003, ("q",), np.array([3.0]),
    )  # fmt: skip
    model = gh.MechanicalGP(swing.record(0)[0], angles="q", friction="viscous")
    model.fit()
    with warns("not an equilibrium") if state[0] else nullcontext():
        linear = gh.linearize(model, state, draws=0)
    t, h = 1e-3 * np.arange(9), 1e-3

    def run(given):
        q = state[0] + given[0] + (state[1] + given[1]) * (t - t[5])
        log = gh.Recording(t, q, inputs=np.full(len(t), given[2]))
        path = gh.simulate(model, log, warmup=5).mean
        return np.concatenate([path[6], (path[7] - path[5]) / (2 * h)])

    states, rates = np.split(jacobian(run, np.zeros(3), 1e-2), 2)
    found = rates @ np.linalg.inv(np.vstack([states, [0, 0, 1]]))
    assert_allclose(np.hstack([linear.A, linear.B]), found, rtol=0.01, atol=0.02)


@pytest.mark.parametrize("name", ["delayed", "lagging", "vibrating", "driven"])
@pytest.mark.slow
def test_python_control_follows_simulate(name, request):
    model = request.getfixturevalue(name)
    model, first = model[0] if name == "driven" else model, 40
    log, system = model.data[0][:140], gh.to_control(model)
    rest = np.resize(np.append(gh.linearize(model, draws=0).state, np.zeros(9)), system.nstates)
    kind = "positions" if log.positions is not None else "accelerations"
    still = {kind: np.tile(system.output(0, rest, [0]), (140, 1))}
    t = log.t[0] + np.arange(140) * (log.t[1] - log.t[0])
    # The rig is at rest at first, and then gets a smooth push.
    ramp = np.sin(np.pi * (np.arange(140) - first).clip(0) / 50) ** 2
    quiet = gh.recordings.changed(log, inputs=0.4 * log.inputs.std() * ramp, **still)
    run = gh.simulate(model, quiet, warmup=first - 10)
    start = np.pad(run.mean[first], (0, system.nstates - run.mean.shape[1]))
    fine = (t[first:, None] + (t[1] - t[0]) * np.linspace(0, 1 - 1e-6, 8)).ravel()[:-7]
    if getattr(model, "best", model).choices["hold"] == "constant":
        u = quiet.inputs[first:, 0].repeat(8)[: len(fine)]
    else:
        u = np.interp(fine, t, quiet.inputs[:, 0])
    found = control.input_output_response(
        system, fine, u, start, squeeze=False, solve_ivp_kwargs={"rtol": 1e-8, "atol": 1e-10}
    )
    expected = run.readings.mean[first:]
    assert rmse(found.outputs.T[::8], expected) < 0.01 * expected.std(axis=0).min()


def test_dry_friction_counts_as_in_modes(driven):
    poles, mode = (
        np.linalg.eigvals(gh.linearize(driven[0], draws=0).A),
        gh.modes(driven[0], draws=2),
    )
    assert_allclose(-poles.real[0] / np.abs(poles[0]), mode.damping_ratio[0], rtol=0.1)


def test_a_model_with_no_inputs(fitted):
    linear = gh.linearize(fitted, draws=4)
    slopes = jacobian(lambda z: fitted.predict_field(z)[0].numpy()[0], linear.state, 1e-3)
    assert_allclose(linear.A, slopes, atol=1e-4)
    assert linear.B.shape == (4, 0) and linear.to_control().nstates == 4
    assert not np.allclose(linear.draws[0].A, linear.draws[1].A)
    with pytest.raises(gh.DataError, match="with inputs"):
        gh.frequency_response(fitted, [1.0])
    with pytest.raises(gh.DataError, match="to_control needs a MechanicalGP"):
        gh.to_control(fitted)


def test_a_doubtful_state_says_which_doubt(delayed):
    with warns("not an equilibrium: x' changes at") as caught:
        gh.linearize(delayed, [6, 0], draws=5)
    assert len(caught) == 1
    with warns("lies outside the data, where x runs") as caught:
        gh.linearize(delayed, [5 + 60 * 20 / NATURAL**2, 0], inputs=[20], draws=20)
    assert len(caught) == 1


def test_bad_arguments(delayed, monkeypatch):
    with pytest.raises(gh.DataError, match="state"):
        gh.linearize(delayed, [1, 2, 3])
    with pytest.raises(gh.DataError, match="inputs must"):
        gh.linearize(delayed, inputs=[1, 2])
    with pytest.raises(gh.DataError, match="not negative"):
        gh.frequency_response(delayed, [-1])
    monkeypatch.setitem(sys.modules, "control", None)
    for call in (gh.linearize(delayed, draws=0).to_control, lambda: gh.to_control(delayed)):
        with pytest.raises(ImportError, match="python-control"):
            call()


def test_one_sensor_and_no_input():
    t = 0.2 * np.arange(150)
    q = np.exp(-0.02 * t) * np.cos(t) + 0.003 * np.random.default_rng(0).standard_normal(150)
    rig = gh.MechanicalGP(gh.Recording(t, q), friction="viscous")
    rig.fit()
    system = gh.linearize(rig, draws=2).to_control()
    assert_allclose(np.sort_complex(system.poles()), [-0.02 - 1j, -0.02 + 1j], atol=2e-3)
    assert system.output_labels == ["q"] and not system.B.any()
