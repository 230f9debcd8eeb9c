"""Each column keeps its own unit, and is matched by its name."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gphamilton as gh
from gphamilton.cli import main
from gphamilton.data import as_recordings, in_model_units

t = np.arange(0, 8, 0.04)
noise = np.random.default_rng(0).normal(0, 0.002, (2, len(t)))
q, v = 0.1 * np.cos(3 * t) + noise[0], -0.3 * np.sin(3 * t) + noise[1]
DEGREE, TURN = np.pi / 180, 2 * np.pi


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        pd.DataFrame(table).to_csv(tmp_path / "data.csv", index=False)
        return gh.read_table(tmp_path / "data.csv", **options)

    return read


@pytest.mark.parametrize(
    ("headings", "sizes", "angles", "factors"),
    [
        (("t", "q (deg)", "v (rad/s)"), (1, DEGREE, 1), [0], (1, 1)),
        (("t", "q (deg)", "v"), (1, DEGREE, DEGREE), [0], (1, 1)),
        (("t", "q", "v [°/s]"), (1, 1, DEGREE), [0], (1, 1)),
        (("t (s)", "q (rev)", "v (rpm)"), (1, TURN, TURN / 60), [0], (1, 1)),
        (("t", "q in mrad", "v / rpm"), (1, 1e-3, TURN / 60), [0], (1, 1)),
        (("t", "q (deg)", "v (rad s^-1)"), (1, DEGREE, 1), [], (1 / DEGREE,) * 2),
        (("t", "q (mm)", "v (m/s)"), (1, 1e-3, 1), [], (1000, 1000)),
        (("time_ms", "q (px)", "v (px/s)"), (1e-3, 1, 1), [], (1, 1e-3)),
        (("t", "q (degrees, raw)", "v"), (1, DEGREE, DEGREE), [0], (1, 1)),
        (("t", "q (°C)", "v"), (1, 1, 1), [0], (1, 1)),
    ],
)
def test_each_column_is_converted_by_its_own_unit(read, headings, sizes, angles, factors):
    (found,) = read({h: x / size for h, x, size in zip(headings, (t, q, v), sizes, strict=True)})
    assert_allclose(found.positions[:, 0], q / sizes[1])
    once = in_model_units(found, angles)
    for own in (once, in_model_units(once, angles)):
        assert_allclose(np.c_[own.positions, own.velocities], np.c_[q, v] * factors)


def test_accelerations_fields_and_trajectories(read):
    (found,) = read({"t": t, "q (cm)": q, "a (g)": v}, columns={"a": "a"})
    assert_allclose(in_model_units(found, []).accelerations[:, 0], 980.665 * v)
    data = read(
        {"q (deg)": q / DEGREE, "p (rpm)": v * 60 / TURN, "dq (rad/s)": v, "dp (deg/s²)": q}
    )
    assert_allclose(np.hstack(tuple(in_model_units(data, [0]))), np.c_[q, v, v, q * DEGREE])
    data = read({"q (mm)": q, "p": v, "dq (m/s)": v, "dp": q})
    for cls in (gh.HamiltonianGP, gh.SparseHamiltonianGP):
        assert_allclose(cls(data).data.X, np.c_[1000 * v, q])
    data = read({"t": t, "q (rev)": q / TURN, "p (deg/s)": v / DEGREE})
    assert_allclose(gh.TrajectoryGP(data, angles="q").data[0][1], np.c_[q, v])


def test_a_position_with_the_unit_of_a_rate_is_doubted(read):
    with pytest.warns(gh.GPHamiltonWarning, match=r"m/s\^2 is the unit of an acceleration.* a "):
        read({"t": t, "Linear Acceleration x (m/s^2)": q}, columns={"q": "Linear Acceleration x"})


def test_a_model_shows_and_keeps_its_units(read, tmp_path):
    (recording,) = read({"t (s)": t, "q (rev)": q / TURN % 1})
    model = gh.MechanicalGP(recording, angles="q")
    model.fit()
    gh.save(model, tmp_path / "a.gph")
    model = gh.load(tmp_path / "a.gph")
    assert "t in s, q in rad, v in rad/s" in str(model.summary())
    (tmp_path / "states.csv").write_text("q (deg),v\n5,10\n")
    paths = [str(tmp_path / name) for name in ("a.gph", "states.csv", "out.csv")]
    assert main(["predict", *paths[:2], "-o", paths[2]]) == 0
    assert_allclose(pd.read_csv(paths[2])[["q", "v"]], np.radians([[5, 10]]))
    table = gh.modes(model, draws=10)
    assert_allclose(table.frequency[0], 3 / TURN, rtol=0.003)
    assert gh.plots.modes(table).axes[0].get_xlabel() == "frequency (Hz)"
    (other,) = read({"t (ms)": 1000 * t, "q (deg)": q / DEGREE})
    result = gh.simulate(model, other, warmup=20)
    assert_allclose([result.t, result.mean[:, 0]], [t, q], atol=0.01)
    axes = gh.plots.simulation(result, other).axes
    assert (axes[0].get_ylabel(), axes[1].get_xlabel()) == ("$q$ (rad)", "$t$ (s)")
    assert_allclose(axes[0].lines[0].get_ydata(), q)
    assert gh.plots.phase_portrait(model).axes[0].get_ylabel() == "$v$ (rad/s)"
    plt.close("all")


def test_recordings_take_the_units_of_the_first():
    first, second = (
        gh.Recording(t, q, inputs=v, units={"q": "m", "u": "V"}),
        gh.Recording(t, 100 * q, inputs=v, units={"q": "cm", "u": "A"}),
    )
    with pytest.warns(gh.GPHamiltonWarning, match="u is in A here, but in V"):
        assert_allclose(in_model_units(second, [], first).positions[:, 0], q)
    with pytest.raises(gh.DataError, match="units has 'x'"):
        gh.Recording(t, q, units={"x": "m"})


def test_frames_are_matched_by_name():
    frame = pd.DataFrame({"q1": q, "q2": -q, "v1": v, "v2": -v, "u1": t, "u2": -t})
    found = gh.Recording(
        t, frame[["q2", "q1"]], velocities=frame[["v2", "v1"]], inputs=frame[["u2", "u1"]]
    )
    assert_array_equal(np.c_[found.positions, found.velocities, found.inputs], frame)
    frame.columns = ["left", "right", "left", "right", "fan", "pump"]
    first = gh.Recording(t, frame.iloc[:, :2], inputs=frame.iloc[:, 4:])
    second = gh.Recording(
        t, frame.iloc[:, [1, 0]], velocities=frame.iloc[:, 2:4], inputs=frame.iloc[:, [5, 4]]
    )
    found = as_recordings([first, second])[1]
    assert_array_equal(np.c_[found.positions, found.velocities, found.inputs], frame)


def test_a_model_matches_new_columns_by_name(read, tmp_path):
    columns = {"t": t, "left": q, "right": 0.2 * np.cos(5 * t) + noise[1]}
    (recording,) = read(columns, columns={"q1": "left", "q2": "right"})
    (swapped,) = read(columns, columns={"q1": "right", "q2": "left"})
    model = gh.MechanicalGP(recording, mass="diagonal", friction="none")
    model.fit()
    runs = [gh.simulate(model, own, warmup=20).mean for own in (recording, swapped)]
    assert_array_equal(*runs)
    states = pd.DataFrame(runs[0], columns=model.coordinate_names)
    assert_array_equal(model.predict_field(states.iloc[:, ::-1]), model.predict_field(runs[0]))
    with pytest.warns(gh.GPHamiltonWarning, match="right, other, where left, right"):
        gh.simulate(
            model, gh.Recording(t, recording.positions, names=["right", "other"]), warmup=20
        )
