"""Dates, and the files of MATLAB, LabVIEW and video trackers."""

import gzip
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import gphamilton as gh
from gphamilton._support import limits

t = 0.2 * np.arange(40)
q, p = np.cos(t).round(6), -np.sin(t).round(6)
durations = pd.to_timedelta(200 * np.arange(40), "ms")
dates = pd.Timestamp("2024-05-06 23:59:57") + durations


@pytest.mark.parametrize(
    "style", ["%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%dT%H:%M:%S.%f+02:00", "%H:%M:%S.%f", "xlsx"]
)
@pytest.mark.parametrize("columns", [{"q": q, "p": p}, {"q": q}], ids=["states", "positions"])
def test_dates_across_midnight(tmp_path, style, columns):
    if style == "xlsx":
        pd.DataFrame({"timestamp": dates} | columns).to_excel(path := tmp_path / "a.xlsx")
    else:
        pd.DataFrame({"timestamp": dates.strftime(style)} | columns).to_csv(path := tmp_path / "a")
    (found,) = data = gh.read_table(path)
    times, notes = (found[0], data.notes) if "p" in columns else (found.t, found.notes)
    assert_allclose(times - times[0], t, atol=1e-6)
    assert "converted to seconds" in " ".join(notes)


@pytest.mark.parametrize("times", [dates, durations, dates.tz_localize("CET"), dates.to_numpy()])
def test_dates_in_memory(times):
    assert_allclose(gh.Recording(pd.Series(times), q).t, t)
    assert_allclose(gh.TrajectoryGP([(times, np.column_stack([q, p]))]).data[0][0], t)


def test_a_date_order_is_asked_for_only_where_it_matters(tmp_path):
    frame = pd.DataFrame({"time": dates.strftime("%d/%m/%Y %H:%M:%S.%f"), "q": q})
    frame.to_csv(path := tmp_path / "a.csv", index=False)
    with pytest.raises(gh.DataError, match="date_order"):
        gh.read_table(path)
    assert_allclose(gh.read_table(path, date_order="dmy")[0].t, t)
    frame[:10].to_csv(path, index=False)
    assert_allclose(gh.read_table(path)[0].t, t[:10])


def test_swapped_unix_times_are_told_apart():
    times = 1.7e9 + np.array([0, 0.5, 0.25, 0.75])
    for build in (
        lambda: gh.Recording(times, q[:4]),
        lambda: gh.TrajectoryGP([(times, np.eye(4))]),
    ):
        with pytest.raises(gh.DataError, match=r"1700000000\.25 after 1700000000\.5"):
            build()


def test_a_tracker_gives_no_rate_in_the_first_and_last_rows(tmp_path):
    rates = np.concatenate([[np.nan], p[1:-1], [np.nan]])
    text = pd.DataFrame({"t": t, "x": q, "v_{x}": rates}).to_csv(sep="\t", index=False)
    (tmp_path / "a.txt").write_text("bob\n" + text)
    ((_, states),) = gh.read_table(tmp_path / "a.txt", columns={"q": "x", "p": "v_{x}"})
    assert_array_equal(states, np.column_stack([q, rates]))


@pytest.mark.parametrize("comment", ["", "\tstarted"])
def test_labview(tmp_path, comment):
    lines = ["LabVIEW Measurement\t", "Writer_Version\t2", "***End_of_Header***\t", "\t"]
    lines += ["Channels\t2\t\t", "Samples\t40\t40\t", "X0\t0.0\t0.0\t", "***End_of_Header***\t\t\t"]
    lines += ["X_Value\tAngle\tRate\tComment"]
    lines += [f"{a}\t{b}\t{c}" + comment * int(a == 0) for a, b, c in zip(t, q, p, strict=True)]
    (tmp_path / "a.lvm").write_text("\n".join(lines))
    ((times, states),) = gh.read_table(tmp_path / "a.lvm", columns={"q": "Angle", "p": "Rate"})
    assert_array_equal(np.column_stack([times, states]), np.column_stack([t, q, p]))


@pytest.mark.parametrize(
    "options", [{}, {"do_compression": True}, {"oned_as": "column"}, {"format": "4"}]
)
def test_matlab(tmp_path, options):
    scipy.io.savemat(tmp_path / "a.mat", {"V1": p, "V2": q, "fs": 5.0, "note": "a"}, **options)
    (found,) = gh.read_table(tmp_path / "a.mat", columns={"q": "V2", "u": "V1"}, dt=0.2)
    assert_allclose(np.column_stack([found.t, found.positions, found.inputs]), np.c_[t, q, p])


def test_matlab_files_obey_the_limits_and_their_cells_stay_unread(tmp_path, monkeypatch):
    cells = np.array([[1.0], "a"], object)
    scipy.io.savemat(path := tmp_path / "a.mat", {"t": t, "q": q, "p": cells}, do_compression=True)
    assert isinstance(gh.read_table(path)[0], gh.Recording)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(gh.DataError, match="damaged"):
        gh.read_table(path)
    scipy.io.savemat(path, {"q": np.zeros(10**5)}, do_compression=True)
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10**5)
    with pytest.raises(gh.DataError, match=r"unpacked.*limit"):
        gh.read_table(path, dt=1)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"MATLAB 7.3 MAT-file", "MATLAB 7.3"),
        (b"\x89HDF\r\n\x1a\n\0\0", "HDF5"),
        (b"PAR1\x15\0", "Parquet"),
        (gzip.compress(b"t,q\n0,1\n", mtime=0), "gzip"),
        (pickle.dumps([1.0], 4), "pickle"),
        (np.random.default_rng(0).normal(size=99).round(1).tobytes() + b"\0", "binary file"),
    ],
    ids=range(6),
)
def test_other_binary_formats_are_named(tmp_path, content, name):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(gh.DataError, match=name):
        gh.read_table(tmp_path / "a")


def test_a_missing_library_is_not_blamed_on_the_workbook(tmp_path, monkeypatch):
    pd.DataFrame({"t": t, "q": q}).to_excel(tmp_path / "a.xlsx")
    monkeypatch.setattr("openpyxl.__version__", "2.0.0")
    with pytest.raises(gh.DataError, match=r"library that is missing or too old.*openpyxl"):
        gh.read_table(tmp_path / "a.xlsx")


def test_a_spreadsheets_error_does_not_pass_for_a_comment(tmp_path):
    (tmp_path / "a.csv").write_text("t,q1,q2\n#DIV/0!,1,2\n1,2,3\n2,3,4\n")
    with pytest.raises(gh.DataError, match="line 2, column t"):
        gh.read_table(tmp_path / "a.csv")


def test_runs_side_by_side(tmp_path):
    headings = [
        f'"{name} Run #{run}"' for run in (1, 2) for name in ("Time (s)", "Angle, Ch 1 (rad)")
    ]
    rows = ["0,0;1,5;0,0;2,5", "0,1;1,4;0,1;2,4", "0,2;;0,2;2,3", ";;0,3;2,2"]
    (path := tmp_path / "runs.csv").write_text("\n".join([";".join(headings), *rows]))
    for columns in ({"t": "Time", "q": "Angle, Ch 1"}, "t=Time,q=Angle, Ch 1"):
        first, second = gh.read_table(path, columns=columns)
        assert_allclose(first.positions[:, 0], [1.5, 1.4, np.nan])
        assert_allclose(
            [second.t, second.positions[:, 0]], [[0, 0.1, 0.2, 0.3], [2.5, 2.4, 2.3, 2.2]]
        )
    (only,) = gh.read_table(path, columns={"t": 2, "q": "Angle, Ch 1 (rad) Run #2"})
    assert len(only) == 4
