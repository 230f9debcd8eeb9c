"""Files that the format's own library has written: pandas, xarray, openpyxl, SciPy and pyuff."""

import datetime
import pickle
import sys

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import pyuff
import scipy.io
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import gphamilton as gh

t = 0.0025 * np.arange(30)
q = np.cos(40 * t).round(4)
durations = pd.to_timedelta(2500 * np.arange(30), "us")
dates = pd.Timestamp("2025-03-01 12:00") + durations

pytestmark = pytest.mark.filterwarnings("ignore:::tables")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def assert_swing(path, **options):
    (found,) = gh.read_table(path, **options)
    assert_allclose(found.t - found.t[0], t, atol=1e-9)
    assert_allclose(found.positions[:, 0], q, atol=1e-12)
    return found


@pytest.mark.parametrize("layout", [{}, {"format": "table"}, {"format": "t", "data_columns": True}])
@pytest.mark.parametrize("times", [dates, dates.as_unit("ns"), dates.tz_localize("CET"), durations])
@pytest.mark.parametrize("is_index", [False, True])
def test_frames(path, layout, times, is_index):
    frame = pd.DataFrame({"time": times, "q (°)": q, "count": np.arange(30)})
    (frame.set_index("time") if is_index else frame).to_hdf(path, key="log", **layout)
    assert assert_swing(path).units == {"t": "s", "q": "°"}


@pytest.mark.parametrize("layout", ["fixed", "table"])
def test_a_series(path, layout):
    pd.Series(q, dates, name="q").to_hdf(path, key="log", format=layout)
    assert_swing(path)


def test_a_compression_that_h5py_lacks_is_named(path):
    pd.DataFrame({"t": t, "q": q}).to_hdf(path, key="log", complib="blosc", complevel=5)
    with pytest.raises(gh.DataError, match="compressed by blosc; save it with zlib"):
        gh.read_table(path)


def test_a_pickle_in_a_frame_is_not_run(path, tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    pd.DataFrame({"t": t, "q": q}).to_hdf(path, key="log", format="table")
    with h5py.File(path, "r+") as file:
        file["log"].attrs["info"] = np.bytes_(pickle.dumps(Trap(), 0))
    assert_swing(path)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    "encoding",
    [
        {},
        {"time": {"units": "days since 1990-01-01", "dtype": "int64"}},
        {"q": {"dtype": "int16", "scale_factor": 1e-4, "_FillValue": -32768}},
    ],
)
@pytest.mark.filterwarnings("ignore:Times can't be serialized")
def test_dates_in_netcdf(path, encoding):
    data = xr.Dataset({"q": ("time", q, {"units": "m"})}, {"time": dates})
    data.to_netcdf(path, engine="h5netcdf", encoding=encoding)
    assert assert_swing(path).units == {"t": "s", "q": "m"}


def test_runs_in_netcdf_each_have_their_own_origin(path):
    for run in (1, 2):
        data = xr.Dataset({"q": ("time", q)}, {"time": dates + pd.Timedelta(run, "h")})
        data.to_netcdf(path, "wa"[run - 1], group=f"run{run}", engine="h5netcdf")
    assert_allclose([each.t - each.t[0] for each in gh.read_table(path)], [t, t], atol=1e-9)


def test_a_dimension_with_no_coordinate_is_no_time(path):
    xr.Dataset({"q": ("time", q)}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(gh.DataError, match="no times"):
        gh.read_table(path)


@pytest.mark.parametrize(
    "attributes",
    [
        {"missing_value": np.int16(-7)},
        {"missing_value": np.array([-7, 900], np.int16), "scale_factor": 0.5},
        {"_Unsigned": "true", "scale_factor": 1e-3, "add_offset": -2.0},
    ],
)
@pytest.mark.filterwarnings("ignore:variable 'q' has multiple fill values")
def test_packed_numbers_are_read_as_xarray_reads_them(path, attributes):
    with h5py.File(path, "w") as file:
        file["t"], file["q"] = t, np.resize([5, -7, 900, -20_000, 11], 30).astype(np.int16)
        file["q"].attrs.update(attributes | {"units": np.array([b"mm"])})
    (found,) = gh.read_table(path)
    with xr.open_dataset(path, engine="h5netcdf", phony_dims="sort") as theirs:
        assert_allclose(found.positions[:, 0], theirs["q"], rtol=1e-6)
    assert found.units["q"] == "mm"


def test_an_origin_that_is_no_date_leaves_the_unit(path):
    with h5py.File(path, "w") as file:
        file["t"], file["q"] = t, q
        file["t"].attrs["units"] = "ms since the trigger"
        file["q"].attrs["units"] = np.bytes_("°".encode("cp1252"))
    assert assert_swing(path).units == {"t": "ms", "q": "°"}


def test_runs_come_in_the_order_of_their_numbers(path):
    with h5py.File(path, "w") as file:
        for run in range(1, 13):
            file[f"run{run}/t"], file[f"run{run}/q"] = t, q + run
    assert [each.positions[0, 0] for each in gh.read_table(path)] == list(range(2, 14))


@pytest.mark.parametrize(
    ("form", "origin", "error"),
    [("mm:ss.000", 0, 1e-9), ("[h]:mm:ss.000", 0, 1e-9), ("yyyy-mm-dd hh:mm:ss.000", 45_000, 2e-6)],
)
def test_a_workbooks_times_keep_their_digits(path, form, origin, error):
    book, times = openpyxl.Workbook(), np.arange(30) / 3000
    book.active.append(["t", "q"])
    for row, (time, value) in enumerate(zip(times, q, strict=True), 2):
        book.active.append([origin + time / datetime.timedelta(1).total_seconds(), value])
        book.active.cell(row, 1).number_format = form
    book.save(path)
    assert_allclose(gh.read_table(path)[0].t, times, atol=error, rtol=0)


def test_matlab_4_as_simulink_writes_it(path):
    with open(path, "wb") as file:
        scipy.io.savemat(file, {"ans": np.array([t, q]), "K": scipy.sparse.eye(3)}, format="4")
    assert "K: a sparse matrix" in assert_swing(path, columns=["t", "q"]).notes[0]
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(gh.DataError, match="cut short"):
        gh.read_table(path, columns=["t", "q"])


@pytest.mark.parametrize("setting", [2.0, np.arange(3.0), np.eye(4)])
def test_settings_with_our_names_beside_named_columns(path, setting):
    settings = dict.fromkeys(["Q1", "Q2", "Q3", "Q4", "P", "U"], setting)
    with open(path, "wb") as file:
        scipy.io.savemat(file, {"time": t, "x": q, "y": -q} | settings)
    found = assert_swing(path, columns={"q1": "x", "q2": "y"})
    assert found.positions.shape == (30, 2) and found.inputs is None
    assert assert_swing(path, columns={"q": "x"}).positions.shape == (30, 1)


def record(title, node, kind, values, times=t, **fields):
    """A data set 58. Its ``kind`` is 12 for an acceleration and 13 for a force."""
    return {
        "type": 58,
        "func_type": 1,
        "id1": title,
        "rsp_node": node,
        "rsp_dir": 3,
        "ref_node": 0,
        "ref_dir": 0,
        "abscissa_spacing": 1,
        "abscissa_spec_data_type": 17,
        "abscissa_axis_units_lab": "s",
        "ordinate_spec_data_type": kind,
        "ordinate_axis_units_lab": {12: "m/s^2", 13: "N"}[kind],
        "orddenom_spec_data_type": 0,
        "x": times,
        "data": values,
    } | fields


def save_uff(path, *records):
    pyuff.UFF(str(path)).write_sets(list(records), "overwrite")


@pytest.mark.parametrize("binary", [0, 1])
def test_a_universal_file(path, binary):
    hit = [("hammer", 1, 13, t), ("tip", 7, 12, q), ("middle", 4, 12, -q)]
    response = record("FRF", 7, 12, q + 1j, func_type=4, abscissa_spec_data_type=18)
    save_uff(path, response, *(record(*channel, binary=binary) for channel in hit * 2))
    first, second = gh.read_table(path)
    assert_allclose(np.c_[second.t, second.accelerations, second.inputs], np.c_[t, q, -q, t])
    assert first.units == {"t": "s", "a1": "m/s^2", "a2": "m/s^2", "u": "N"}
    assert "1 data set left out" in first.notes[0]
    named = gh.read_table(path, columns={"a": "middle"})[0]
    assert_allclose(named.accelerations[:, 0], -q)
    assert named.inputs is None


def test_channels_of_a_universal_file_keep_their_own_times(path):
    save_uff(path, record("", 1, 13, t[::2], t[::2]), record("", 7, 12, q))
    (found,) = gh.read_table(path, columns={"a": "7+Z", "u": "1+Z"})
    assert_allclose(found.t, t)
    assert_array_equal(np.isfinite(found.inputs[:, 0]), np.arange(30) % 2 == 0)


def test_universal_files_that_are_refused(path, monkeypatch):
    save_uff(path, record("spectrum", 7, 12, q, func_type=2, abscissa_spec_data_type=18))
    with pytest.raises(gh.DataError, match="no real record over time"):
        gh.read_table(path)
    save_uff(path, record("tip", 7, 12, q))
    with monkeypatch.context() as patch, pytest.raises(gh.DataError, match=r"gphamilton\[uff\]"):
        patch.setitem(sys.modules, "pyuff", None)
        gh.read_table(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(gh.DataError, match="cut short"):
        gh.read_table(path)
