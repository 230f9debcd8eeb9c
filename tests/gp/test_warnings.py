"""Fits that would be wrong say so, and the cure that they name helps."""

import gpflow
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gphamilton as gh
from gphamilton.cli import main
from gphamilton.data._recordings import changed
from tests.reference import coverage, rmse

pendulum = gh.systems.pendulum(g=1.0)
rng = np.random.default_rng
warns = lambda text: pytest.warns(gh.GPHamiltonWarning, match=text)  # noqa: E731


def swing(t, start=1.5, noise=0.005, system=pendulum):
    states = system.flow([[start, 0.0]], t)[0]
    return states + noise * rng(0).standard_normal(states.shape), states


def table(path, **columns):
    pd.DataFrame(columns).to_csv(path / "data.csv", index=False)
    return path / "data.csv"


def field_error(model, states, system=pendulum):
    truth = system.field(states)
    return rmse(model.predict_field(states)[0], truth) / rmse(truth, 0)


def test_samples_stamped_in_packets(tmp_path):
    rows = np.arange(150)
    (measured, states), t = swing(0.05 * rows), 0.15 * (rows // 3) + 0.001 * (rows % 3)
    path = table(tmp_path, t=t, q=measured[:, 0], p=measured[:, 1])
    model = gh.TrajectoryGP(gh.read_table(path))
    with warns(r"bursts.*dt=0\.05"):
        model.fit()
    assert "49 of 149 cut" in str(model.summary())
    with pytest.raises(gh.DataError, match=r"bursts.*dt=0\.05"):
        gh.MechanicalGP(gh.Recording(t, measured[:, 0]))
    cured = gh.TrajectoryGP(gh.read_table(path, dt=0.05))
    assert cured.fit().converged and field_error(cured, states) < 0.01
    assert "0 of 149 cut" in str(cured.summary()) and "0.05 apart" in str(cured.summary())


def test_times_that_truly_come_in_bursts_are_no_fault():
    rows = np.arange(90)
    t = 0.4 * (rows // 3) + 0.05 * (rows % 3)
    measured, states = swing(t)
    model = gh.TrajectoryGP([(t, measured)], max_gap=1.0)
    assert model.fit().converged and field_error(model, states) < 0.01


def test_the_command_takes_max_gap(tmp_path, no_figures):
    t = np.delete(0.2 * np.arange(50), [20, 21])
    q, p = swing(t)[0].T
    path = table(tmp_path, t=t, q=q, p=p)
    assert (
        main(["fit", str(path), "-o", str(tmp_path), "--max-gap", "0.3", "--noise", "shared"]) == 0
    )
    assert "1 of 47 cut" in (tmp_path / "summary.txt").read_text()


@pytest.mark.parametrize("cls", [gh.TrajectoryGP, gh.MechanicalGP])
def test_degrees(cls, tmp_path):
    t = 0.22 * np.arange(60)
    measured, states = swing(t, 1.0)
    q, p = np.degrees(measured).T
    rate = {"p": p} if cls is gh.TrajectoryGP else {}
    headed = {"t (s)": t, "q [°]": q} | {f"{name} (deg/s)": value for name, value in rate.items()}
    model = cls(gh.read_table(table(tmp_path, **headed)), angles=["q"])
    assert model.fit().converged and field_error(model, states) < 0.02
    assert "converted from degrees" in str(model.summary())
    with warns("q is an angle, but its values look like degrees"):
        cls(gh.read_table(table(tmp_path, t=t, q=q, **rate)), angles=["q"])


@pytest.mark.slow
def test_motion_that_only_process_noise_explains():
    walk = np.cumsum(rng(1).standard_normal((50, 2)), axis=0)
    model = gh.TrajectoryGP([(0.1 * np.arange(50), walk)], num_inducing=20)
    with warns("process noise, and not the energy"):
        result = model.fit()
    assert not result.converged and "process noise" in result.message
    assert "process noise" in " ".join(gh.diagnose(model).warnings)
    rig = gh.MechanicalGP(gh.Recording(0.1 * np.arange(100), np.cumsum(np.resize(walk[:, 0], 100))))
    with warns("process noise"):
        assert not rig.fit().converged


UNITS, SECOND = np.array([2e-10, 1e-23]), 2e-12  # so that the energy's unit is 1e-21


@pytest.mark.parametrize("cls", [gh.HamiltonianGP, gh.SparseHamiltonianGP, gh.TrajectoryGP])
@pytest.mark.slow
def test_a_shared_noise_that_drowns_a_component(cls):
    (Z, X), t = pendulum.sample(50, noise=0.02, seed=0), 0.2 * np.arange(60)
    data = Z * UNITS, X * UNITS / SECOND
    if cls is gh.TrajectoryGP:
        data = [(t * SECOND, swing(t)[0] * UNITS)]
    with warns('shared noise drowns .*p.*"per_component"'):
        cls(data).fit()
    model = cls(data, noise="per_component")
    assert model.fit().converged
    rise = model.predict_energy([[1.5, 0]] * UNITS, [0, 1.36] * UNITS)[0]
    assert_allclose(rise, 1e-21 * (1 - np.cos(1.5) - 1.36**2 / 2), atol=3e-23)


@pytest.mark.filterwarnings("default::gphamilton.errors.GPHamiltonWarning")
def test_the_command_names_the_flag_for_it(tmp_path, capsys, no_figures):
    Z, X = pendulum.sample(30, noise=0.02, seed=0)
    q, p, dq, dp = np.hstack([Z * UNITS, X * UNITS / SECOND]).T
    path = table(tmp_path, q=q, p=p, dq=dq, dp=dp)
    assert main(["fit", str(path), "-o", str(tmp_path), "--model", "exact"]) == 0
    assert capsys.readouterr().err.count("--noise per_component") == 1


def test_a_rate_that_is_a_difference_of_its_position():
    system, t, count = gh.systems.pendulum(g=9.81), 0.01 * np.arange(300), 2 * np.pi / 1024
    states = swing(t, 1.0, system=system)[1]
    q = np.round(states[:, 0] / count) * count
    model = gh.TrajectoryGP([(t[1:-1], np.column_stack([q, np.gradient(q, t)])[1:-1])])
    model.fit()
    advice = " ".join(gh.diagnose(model).warnings)
    assert "difference of q" in advice and "MechanicalGP" in advice
    assert "per_component" not in advice
    cured = gh.MechanicalGP(gh.Recording(t, q))
    assert cured.fit().converged and field_error(cured, states, system) < 0.005


def test_one_kernel_in_two_fitted_models():
    kernel = gpflow.kernels.SquaredExponential()
    first, second, third = (
        gh.HamiltonianGP(pendulum.sample(20, noise=0.1, seed=seed), own)
        for seed, own in enumerate([kernel, kernel, gpflow.utilities.deepcopy(kernel)])
    )
    first.fit(), first.fit(), third.fit()
    with warns(r"kernel\.\w+ is shared with another fitted model"):
        second.fit()
    assert first.kernel is second.kernel is kernel


def test_every_glitch_is_named():
    t = 0.1 * np.arange(100)
    data = [(t, swing(t, start)[0]) for start in (1.5, 0.8)]
    for number, row in ((0, 20), (0, 71), (1, 37)):
        data[number][1][row, 0] += np.radians(50)
    model = gh.TrajectoryGP(data)
    model.fit()
    places = "trajectory 0 rows 20 and 71, trajectory 1 row 37."
    assert places in " ".join(gh.diagnose(model).warnings)


def test_what_is_left_out_is_counted():
    t = 0.2 * np.arange(40)
    measured, states = swing(t)
    measured[[0, -1], 1] = measured[7] = np.nan
    model = gh.TrajectoryGP([(t[:1], states[:1]), (t, measured)])
    assert model.fit().converged and field_error(model, states) < 0.02
    assert_allclose(model.smoothed()[0][1][[0, -1]], states[[0, -1]], atol=0.01)
    for count in ("1 trajectory of a single sample left out", "1 empty sample", "2 components"):
        assert count in str(model.summary())


def test_error_bars_that_rounding_limits_say_by_how_much():
    system = gh.systems.two_body()
    model = gh.HamiltonianGP(system.sample(250, seed=0), gh.kernels.central(2))
    with warns("rounding limits the error bars") as caught:
        model.fit()
    factor = float(str(caught[0].message).split("about ")[1].split()[0])
    T, truth = system.sample(500, seed=1)
    mean, variance = model.predict_field(T)
    assert coverage(mean, variance, truth) < 0.85 < coverage(mean, factor**2 * variance, truth)


def test_a_warning_points_at_the_callers_line(driven):
    model, (log,) = driven[0], driven[0].data
    pushed = changed(log[:100], inputs=np.full(100, 30 * log.inputs.std()))
    for call in (
        lambda: gh.simulate(model, pushed, warmup=5),
        lambda: gh.rollout(model, [0, 60], [0, 0.1]),
        lambda: gh.linearize(model, [0.5, 0], draws=2),
    ):
        with pytest.warns(gh.GPHamiltonWarning) as caught:
            call()
        assert {each.filename for each in caught} == {__file__}


def test_a_short_swing_in_degrees_is_named():
    t = 0.3 * np.arange(20)
    model = gh.TrajectoryGP([(t, np.degrees(swing(t, 0.15, 0.0)[0]))], angles=["q"])
    with warns(r"The angle q spans 17.*as if it were in degrees"):
        model.fit()


def test_orbits_of_a_map_with_three_samples_a_turn():
    angle, orbits = 2 * np.pi * 0.31, []
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    for start in (0.05, 0.1, 0.15, 0.2):
        states = [np.array([start, 0.0])]
        for _ in range(39):
            states.append(turn @ (states[-1] + [0, states[-1][0] ** 2]))
        orbits.append((np.arange(40), states + 1e-4 * rng(0).standard_normal((40, 2))))
    with pytest.raises(gh.DataError, match="q is sampled too slowly"):
        gh.TrajectoryGP(orbits).fit()


def test_gpflows_own_optimiser_runs_quietly(caplog):
    states = rng(0).standard_normal((10, 2))
    model = gh.HamiltonianGP((states, pendulum.field(states)))
    before, options = model.training_loss(), {"maxiter": 2}
    gpflow.optimizers.Scipy().minimize(
        model.training_loss, model.trainable_variables, options=options
    )
    assert model.training_loss() < before
    assert "AutoGraph" not in caplog.text
