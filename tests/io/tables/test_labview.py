"""LabVIEW's measurement files, written here from their specification."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gphamilton as gh
from gphamilton._support import limits

t = 0.25 * np.arange(12)
q = np.cos(t).round(5)
BOTH = {"q": "Angle", "u": "Drive"}


def notes(found):
    return " ".join(found[0].notes)


def times_of(found):
    """Those at which the angle was read, and the drive."""
    return [found.t[np.isfinite(own[:, 0])] for own in (found.positions, found.inputs)]


def labview(segments, times="One", steps=(0.25, 0.25), mark=".", delimiter="\t", late=0.0, **tags):
    """Each segment is a list of two columns, and the second starts ``late``. A single column of
    times is that of the channel with most samples, as National Instruments specify."""
    start = tags.pop("start", 0.0)
    rows = [["LabVIEW Measurement", ""], ["Writer_Version", "2"], ["Decimal_Separator", mark]]
    rows += [["X_Columns", times], ["***End_of_Header***", ""]]
    for columns in segments:

        def setting(key, values):
            cells = [str(value).replace(".", mark) for value in values]
            return [key, *(cell for own in cells for cell in [own, ""][: 1 + (times == "Multi")])]

        rows += [["", ""], ["Channels", str(len(columns))], setting("Samples", map(len, columns))]
        rows += [setting("Y_Unit_Label", ["rad", "V"]), setting("X0", [start, start + late])]
        rows += [setting(key, values) for key, values in tags.items()]
        rows += [setting("Delta_X", steps), ["***End_of_Header***", ""]]
        rows += [["X_Value", "Angle", *["X_Value"] * (times == "Multi"), "Drive", "Comment"]]
        longest = max((0, 1), key=lambda j: len(columns[j]))
        for i in range(len(columns[longest])):
            stamps = [repr(start + j * late + i * step) for j, step in enumerate(steps)]
            a, b = (
                [stamp, repr(float(column[i]))] if i < len(column) else ["", ""]
                for stamp, column in zip(stamps, columns, strict=True)
            )
            row = [*a, *b] if times == "Multi" else [stamps[longest] * (times == "One"), a[1], b[1]]
            rows.append([cell.replace(".", mark) for cell in row])
        start += len(columns[0]) * steps[0]
    return "".join(delimiter.join(row) + "\r\n" for row in rows)


@pytest.mark.parametrize("times", ["One", "No", "Multi"])
@pytest.mark.parametrize(("mark", "delimiter"), [(".", "\t"), (",", "\t"), (".", ",")])
def test_segments(read, times, mark, delimiter):
    segments = [[own, -own] for own in np.split(q, 3)]
    text = labview(segments, times, mark=mark, delimiter=delimiter)
    (found,) = read(text, columns={"q": "Angle", "u": "Drive"})
    assert_allclose(np.c_[found.t, found.positions, found.inputs], np.c_[t, q, -q])
    assert found.units == {"t": "s", "q": "rad", "u": "V"}
    assert "3 segments" in notes([found])


@pytest.mark.parametrize("times", ["One", "No", "Multi"])
def test_channels_keep_their_own_times(read, times):
    text = labview([[q, q[:4]]], times, steps=(0.25, 0.625))
    (found,) = read(text, columns={"q": "Angle", "u": "Drive"})
    assert_allclose(found.t[np.isfinite(found.inputs[:, 0])], 0.625 * np.arange(4))
    assert_allclose(found.t[np.isfinite(found.positions[:, 0])], t)
    assert_allclose(read(text, columns={"q": "Angle"})[0].t, t)


def test_empty_channels_and_clocks_that_start_anew(read):
    text = labview([[q, []]])
    found = read(text + text[text.index("Channels") :], columns={"q": "Angle"})
    assert_array_equal([each.positions[:, 0] for each in found], [q, q])
    assert "ignored (Drive)" in notes(found)


@pytest.mark.parametrize("times", ["One", "No", "Multi"])
@pytest.mark.parametrize("start", [0.0, -1.0, 3.8e9])
def test_a_slow_first_channel_and_a_late_second(read, times, start):
    text = labview([[q[:6], q]], times, steps=(0.5, 0.25), late=0.125, start=start)
    angle, drive = times_of(read(text, columns=BOTH)[0])
    assert_allclose(angle - start, t[::2], atol=1e-5)
    assert_allclose(drive - start, t + 0.125, atol=1e-5)


@pytest.mark.parametrize("times", ["One", "No"])
def test_packets_under_one_header(read, times):
    text = labview([[q[:3], q[:6]], [q[3:6], q[6:]]], times, steps=(0.5, 0.25))
    again = text.index("\t\r\nChannels", text.index("X_Value"))
    text = text[:again] + text[text.rindex("Comment\r\n") + 9 :]
    (found,) = read(text, columns=BOTH)
    assert_allclose(times_of(found)[0], t[::2])
    assert_array_equal(found.positions[::2, 0], q[:6])


def test_the_unit_of_the_times(read):
    (found,) = read(labview([[q, q]], X_Unit_Label=["ms", "ms"]), columns=BOTH)
    assert found.units["t"] == "ms"
    text = labview([[q, q]], "Multi", steps=(250, 0.25), X_Unit_Label=["ms", "s"])
    assert_allclose(times_of(read(text, columns=BOTH)[0]), [1000 * t] * 2)


def test_a_spectrum_is_refused(read):
    with pytest.raises(gh.DataError, match="Angle is given against frequency"):
        read(labview([[q, q]], X_Dimension=["Frequency"] * 2), columns=BOTH)


def test_channels_that_share_no_time_obey_the_limit(read, monkeypatch):
    text = labview([[np.ones(500)] * 2], late=0.125)
    monkeypatch.setattr(limits, "SMALL_BYTES", 1000)
    monkeypatch.setattr(limits, "PACKING", 1)
    with pytest.raises(gh.DataError, match="the limit"):
        read(text, columns=BOTH)
