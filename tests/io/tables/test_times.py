"""A time is read one way only if no other is plausible."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gphamilton as gh


@pytest.fixture
def read(tmp_path):
    def read(times, **options):
        rows = "".join(f"{time};{np.sin(i):.5f}\n" for i, time in enumerate(times))
        (tmp_path / "data.csv").write_text("t;q\n" + rows)
        (found,) = gh.read_table(tmp_path / "data.csv", **options)
        return found

    return read


@pytest.mark.parametrize(
    ("times", "step", "note"),
    [
        ((2**32 - 700 + 250 * np.arange(6)) % 2**32, 250, "wraps around 1 time"),
        ((2**31 - 30 + 10 * np.arange(6) + 2**31) % 2**32 - 2**31, 10, "wraps"),
        ((30_000 + 1000 * np.arange(150)) % 2**16, 1000, "wraps around 2 times"),
        (["4294.9500", "4294.9600", "0.002704", "0.012704"], 0.01, "wraps"),
        (["59:59.8", "59:59.9", "00:00.0", "00:00.1"], 0.1, "wraps"),
        (["12:59:58", "12:59:59", "01:00:00", "01:00:01"], 1, "wraps"),
        (["11:59:58", "11:59:59", "00:00:00", "00:00:01"], 1, "wraps"),
        (["11:59:58 PM", "11:59:59 PM", "12:00:00 AM", "12:00:01 AM"], 1, "midnight"),
        (["11:59:59 a.m.", "12:00:00 p.m.", "12:00:01 p.m."], 1, "seconds"),
        (["11:59 PM", "12:00 AM", "12:01 AM"], 60, "hours and minutes"),
        (["42:30", "42:31", "42:32"], 1, "minutes and seconds"),
        (["-00:00:01", "00:00:00", "00:00:01"], 1, "seconds"),
        (["-1 days +23:59:59", "0 days 00:00:00", "0 days 00:00:01"], 1, "seconds"),
        (["06-May-24 23:59:59", "07-May-24 00:00:00"], 1, "seconds"),
        (["May-06-24 11:59:59 PM", "May-07-24 12:00:00 AM"], 1, "seconds"),
        (["6 May 2024 23:59:59", "7 May 2024 00:00:00"], 1, "seconds"),
        (["24-05-06 23:59:59", "24-05-07 00:00:00"], 1, "seconds"),
        (["13/05/24 23:59:59", "14/05/24 00:00:00"], 1, "seconds"),
        (["31.12.2024 23:59:59,5", "01.01.2025 00:00:00,0"], 0.5, "seconds"),
        (["2024-10-27 02:59:58", "2024-10-27 02:59:59", "2024-10-27 02:00:00"], 1, "wraps"),
    ],
)
def test_clocks_with_one_reading(read, times, step, note):
    found = read(times)
    assert_allclose(np.diff(found.t), step, rtol=1e-6)
    assert note in " ".join(found.notes)


@pytest.mark.parametrize(
    ("times", "message", "steps"),
    [
        (
            ["12:30", "12:31", "12:32"],
            "60 s apart.* 1 s apart.*time_format",
            {("time_format", "%H:%M"): 60, ("time_format", "%M:%S"): 1},
        ),
        (
            ["05/06/24 23:59:59", "06/06/24 00:00:00"],
            r'1 s with date_order="dmy" or 2592001 s with date_order="mdy"',
            {("date_order", "dmy"): 1},
        ),
        (
            [f"{(57 + i / 4) % 60:.2f}" for i in range(20)],
            "new trajectory.*wraps around after 60.*clock_period=60",
            {("clock_period", 60): 0.25},
        ),
        (
            (4096 * np.arange(32)) % 2**16,
            "new trajectory.*clock_period=65536",
            {("clock_period", 65536): 4096},
        ),
        (
            45418.5 + np.arange(9) * 10 / 86400,
            "days, with rows 10 s apart, or a plain time",
            {("time_format", "plain"): 10 / 86400, ("time_format", "days"): 10},
        ),
        (
            ["10:00:00:500", "10:00:01:000"],
            "time_format",
            {("time_format", "%H:%M:%S:%f"): 0.5},
        ),
    ],
)
def test_clocks_with_two_readings(read, times, message, steps):
    with pytest.raises(gh.DataError, match=message) as caught:
        read(times)
    assert "sort" not in str(caught.value)
    for (option, value), step in steps.items():
        assert_allclose(np.diff(read(times, **{option: value}).t), step, rtol=1e-6)


def test_a_clock_that_was_put_forward_is_doubted(read):
    times = [f"2024-03-31 {time}" for time in ("01:59:57", "01:59:58", "01:59:59", "03:00:00")]
    with pytest.warns(gh.GPHamiltonWarning, match="line 5: the time leaps by exactly an hour"):
        read(times)


def test_other_falls_name_their_own_cure(read):
    with pytest.raises(gh.DataError, match="sort the rows"):
        read([0, 1, 3, 2, 4])
    with pytest.raises(gh.DataError, match=r"coarser than the samples.*dt="):
        read([0, 0, 1, 1])
    with pytest.raises(gh.DataError, match="line 3: 'soon' does not have the format"):
        read(["10h05", "soon"], time_format="%Hh%M")
