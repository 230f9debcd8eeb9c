"""Text as oscilloscopes, phones and controllers export it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gphamilton as gh
from gphamilton import cli

t = 0.02 * np.arange(25)
q = np.cos(9 * t).round(3)


def rows(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))


def test_channels_that_are_headed_by_their_numbers(read):
    text = "x-axis,1,3\nsecond,Volt,Volt\n" + rows("{:+.3E},{:+.3E},{:+.3E}", t, q, -q)
    (found,) = read(text, columns={"t": "x-axis", "q": "3"})
    assert_allclose(np.c_[found.t, found.positions], np.c_[t, -q])
    assert found.units == {"t": "second", "q": "Volt"}


@pytest.mark.parametrize("columns", [{"q": "CH2"}, {"t": "X", "q": "CH2"}, ["_", "q"]])
def test_a_step_in_the_header(read, columns):
    text = "X,CH2,Start,Increment,\nSequence,Volt,-1.0e-01,2.0e-02\n" + rows("{},{},", range(25), q)
    (found,) = read(text, columns=columns)
    assert_allclose(np.c_[found.t, found.positions], np.c_[t - 0.1, q], atol=1e-15)
    assert found.units == {"t": "s", "q": "Volt"}


def test_a_title_with_numbers_is_no_header(read):
    text = "Rate,50,50\nclock,angle,drive\n" + rows("{},{},{}", t, q, -q)
    (found,) = read(text, columns={"t": "clock", "q": "angle"})
    assert_array_equal(found.positions[:, 0], q)
    assert "1 row above the table" in found.notes[0]


@pytest.mark.parametrize("first", [1_741_000_000_123_456_789, 638_766_000_000_000_000])
def test_a_phones_epoch(read, first):
    counts = first + np.arange(25) * (20_000_000 if first > 1e18 else 200_000)
    text = "time,seconds_elapsed,z,y,x\n" + rows("{},{},{},0,0", counts, t, q)
    with pytest.raises(gh.DataError, match="no column q"):
        read(text)
    (found,) = read(text, columns={"a": "z"})
    assert_allclose(found.t, t, atol=1e-12)
    assert found.units["t"] == "s" and "converted to seconds" in found.notes[0]


@pytest.mark.parametrize(("name", "count"), [("milliseconds", 10**3), ("microseconds", 10**6)])
def test_an_epoch_that_could_be_an_uptime(read, name, count):
    counts = 1_741_000_000 * count + np.arange(25) * (count // 50)
    body = rows("{},{}", counts, q)
    with pytest.warns(gh.GPHamiltonWarning, match=f"look like {name} since 1970"):
        assert_allclose(read("t,q\n" + body)[0].t, t)
    assert_array_equal(read("t,q\n" + body, time_format="plain")[0].t, counts)
    assert_array_equal(read("t (ns),q\n" + body)[0].t, counts)


def test_seconds_since_1970_stand(read):
    (found,) = read("t,q\n" + rows("{},{}", 1.7e9 + t, q))
    assert_array_equal(found.t, 1.7e9 + t)
    assert "look like seconds since 1970" in found.notes[0]


def test_a_frequency_is_no_time(read):
    with pytest.raises(gh.DataError, match="in kHz, so this is a spectrum"):
        read("f (kHz),q\n" + rows("{},{}", t, q), columns={"t": "f"})


@pytest.mark.parametrize("end", [";\n]", "]", "];", ";]"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_rows_of_a_matlab_matrix(read, end, line_end):
    body = rows("  {}   {:.3f}   {};", range(25), t, q)
    text = f"Sample  Time  Encoder 1 Pos\n\n[{body[:-2]}{end}\n".replace("\n", line_end)
    (found,) = read(text, columns=["_", "t", "q"])
    assert_allclose(np.c_[found.t, found.positions], np.c_[t, q])


@pytest.mark.parametrize("head", ["t（ms）,q［mm］\n", "t,q\n（ms）,（mm）\n"])
def test_full_width_brackets(read, head):
    assert read(head + rows("{},{}", t, q))[0].units == {"t": "ms", "q": "mm"}


def test_the_limit_on_titles_is_named(read, tmp_path):
    with pytest.raises(gh.DataError, match="in its first 200, which is the limit"):
        read("a title\n" * 230 + "t,q\n" + rows("{},{}", t, q))
    pd.DataFrame([["a title", ""]] * 230 + [[0, 1]]).to_excel(
        tmp_path / "a.xlsx", index=False, header=False
    )
    with pytest.raises(gh.DataError, match="which is the limit"):
        gh.read_table(tmp_path / "a.xlsx")


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("label", ["", ";swing"])
def test_semicolons_are_not_read_cell_by_cell(read, monkeypatch, mark, label):
    from gphamilton.io.tables import _numbers

    lengths, tidy = [], _numbers._tidy
    monkeypatch.setattr(_numbers, "_tidy", lambda cells: lengths.append(len(cells)) or tidy(cells))
    times = np.arange(5000) / 8
    body = rows("{};{}" + label, times, np.cos(times)).replace(".", mark)
    (found,) = read("t;q" + ";note" * bool(label) + "\n" + body)
    assert_array_equal(found.positions[:, 0], np.cos(times))
    assert max(lengths, default=0) < 1000


@pytest.mark.parametrize("step", ["read_csv", "factorize"])
def test_running_out_of_memory(tmp_path, monkeypatch, capsys, step):
    def fail(*arguments, **options):
        raise MemoryError

    (tmp_path / "a.csv").write_text("run;t;q\n" + rows("1;{};{}", t, q))
    monkeypatch.setattr(pd, step, fail)
    assert cli.main(["fit", str(tmp_path / "a.csv"), "-o", str(tmp_path / "out")]) == 1
    assert "this machine's memory" in capsys.readouterr().err
