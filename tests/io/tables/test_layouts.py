"""No row or column is lost without a note, in text and in workbooks."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gphamilton as gh

t = np.arange(12) / 4
q = np.cos(t).round(4)
ROWS = "".join(f"{a:.2f},{b:.4f}\n" for a, b in zip(t, q, strict=True))


def notes(recordings):
    return "; ".join(recordings[0].notes)


@pytest.mark.parametrize("top", ["t,q\n", "Run 1\nt,q\ns,rad\n", "# t,q\n"])
def test_a_repeated_header_starts_a_run(read, top):
    found = read("".join(top.replace("1", str(run)) + ROWS for run in range(3)))
    assert_array_equal([each.positions[:, 0] for each in found], [q] * 3)
    assert "the header comes again 2 times" in notes(found)


def test_a_repeated_header_is_matched_by_name_and_may_not_end_the_run(read):
    (found,) = read("t,q\n0,5\n1,6\nq,t\n7,2\n8,3\n")
    assert_array_equal([found.t, found.positions[:, 0]], [[0, 1, 2, 3], [5, 6, 7, 8]])
    assert [len(each) for each in read("q\n5\n6\nq\n7\n8\n9\n", dt=1)] == [2, 3]


def test_a_repeated_header_in_a_workbook(tmp_path):
    rows = [["t", "q"], *np.c_[t, q].tolist()] * 2 + [["END", None]]
    pd.DataFrame(rows).to_excel(tmp_path / "a.xlsx", header=False, index=False)
    found = gh.read_table(tmp_path / "a.xlsx")
    assert_array_equal([each.positions[:, 0] for each in found], [q, q])
    assert "1 row at the end left out" in notes(found)


@pytest.mark.parametrize(
    ("end", "count"),
    [
        ("3.0", 1),
        ("3.00,-0.9", 1),
        ("3.00,-", 1),
        ("$$EOE\n", 1),
        ("Total,1.5\n", 1),
        ("3.0\nEND\nBy a logger\n", 3),
    ],
)
def test_the_last_lines_may_be_cut_or_a_footer(read, end, count):
    (found,) = read("t,q\n" + ROWS + end)
    assert_array_equal(found.positions[:, 0], q)
    assert re.search(f"{count} rows? at the end left out.*line 14", notes([found]))


def test_a_whole_last_line_needs_no_line_end(read):
    (found,) = read("t,q\n" + ROWS.rstrip())
    assert len(found) == 12 and found.notes == ()


@pytest.mark.parametrize("text", [ROWS + "3.0\n3.25\n", "-0.5,1\n-0.25\n" + ROWS])
def test_other_short_rows_are_refused(read, text):
    with pytest.raises(gh.DataError, match="has 1 cells where 2"):
        read("t,q\n" + text)


def test_whatever_is_skipped_is_counted(read):
    found = read("My rig\n# made today\nt,q,T1\n0,1,9\n# 1,2,9\n\n2,3,9\n,,9\n3,4,9\n")
    assert list(found[0].t) == [0, 2, 3]
    for note in ("2 rows above", "1 comment row", "1 empty row", "1 row left out", "ignored (T1)"):
        assert note in notes(found)


def test_first_rows_with_gaps_are_data(read):
    (found,) = read("sec,angle\n0,\n1,nan\n2,5\n3,6\n", columns="t=sec,q=angle")
    assert_array_equal([found.t, found.positions[:, 0]], [[0, 1, 2, 3], [np.nan, np.nan, 5, 6]])


def test_one_column_of_numbers(read):
    assert_array_equal(read("q\n1.5\n2\n3\n", dt=1)[0].positions[:, 0], [1.5, 2, 3])
    text = "when,angle\n2024-05-06 10:00:00,1\n2024-05-06 10:00:01,2\n"
    assert list(read(text, columns="t=when,q=angle")[0].t) == [0, 1]
    with pytest.warns(gh.GPHamiltonWarning, match="line 5.*lost samples"):
        read("q\n1\n2\n\n4\n5\n6\n", dt=1)


@pytest.mark.parametrize(
    "header",
    [
        "t,q,t,q",
        "Run 1:Time (s),Run 1:q,Latest:Time (s),Latest:q",
        "t Run #1,q Run #1,t Run #2,q Run #2",
    ],
)
def test_runs_of_unequal_length_side_by_side(read, header):
    first, second = read(header + "\n0,1,0,4\n1,2,1,5\n,,2,6\n")
    assert (list(first.positions[:, 0]), list(second.positions[:, 0])) == ([1, 2], [4, 5, 6])
    (only,) = read(header + "\n0,1,0,4\n1,2,1,5\n,,2,6\n", columns=["t", "q", "_", "_"])
    assert len(only) == 2 and "1 row left out" in notes([only])


def test_an_input_may_be_true_and_false(read):
    assert list(read("t,q,u\n0,1,TRUE\n1,2,FALSE\n")[0].inputs[:, 0]) == [1, 0]


@pytest.mark.parametrize(
    "text",
    [
        "bob\nt\tx\ty\n0\t1\t5\n1\t3\t4\n2\t2\t6\n",
        'n;Zeit (s);"Winkel, Ch 1 (rad)"\n1;0,0;1,0\n2;0,5;3,0\n3;1,0;2,0\n',
        "0 0.0 1\n0 0.5 3\n0 1.0 2\n1 0.0 4\n" + "".join(f"1 {i} {i % 3}\n" for i in range(1, 30)),
        "Time (s),Linear Acceleration x (m/s^2)\n0,1\n1,3\n2,2\n",
        "left,right\n1,5\n3,4\n2,6\n",
    ],
)
def test_unknown_columns_get_an_option_that_works(read, text):
    with pytest.raises(gh.DataError) as caught:
        read(text)
    flag = re.search(r"\(--columns ('[^']*'|[^ )]*)\)", str(caught.value))[1]
    dt = 0.01 if "--dt 0.01" in str(caught.value) else None
    found = read(text, columns=shlex.split(flag)[0], dt=dt)[0]
    readings = found.accelerations if "Acceleration" in text else found.positions
    assert_array_equal(readings[:, 0], [1, 3, 2])


@pytest.mark.parametrize(
    ("name", "columns", "lengths"),
    [
        ("labview/segments.lvm", "q=Angle", [150]),
        ("labview/short.lvm", "a=Response,u=Excitation", [10]),
        ("labview/multi_time_column.lvm", "a=Acceleration,u=Voltage", [3]),
        ("labview/with_empty_fields.lvm", "q=Dev0/Ai0,u=Dev0/Ai2", [7]),
        ("logs/repeated_header.csv", None, [200, 200, 200]),
        ("logs/cut_line.csv", None, [200, 200, 200]),
        ("logs/clock.csv", None, [600]),
    ],
)
def test_instruments_files(measured, name, columns, lengths):
    found = gh.read_table(measured / name, columns=columns)
    assert [len(each) for each in found] == lengths
    assert_allclose(np.diff(found[0].t), found[0].t[1] - found[0].t[0], rtol=1e-6)


def test_the_torsion_disk_has_ten_runs(measured):
    columns = {"t": "Time", "q": "Angle, Ch 1+2"}
    assert len(gh.read_table(measured / "torsion_disk.csv", columns=columns)) == 10
