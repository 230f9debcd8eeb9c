"""The same three tables, saved in the ways that people save them."""

import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import gphamilton as gh
from gphamilton._support import limits

FIELD = (
    "q1,q2,p1,p2,dq1,dq2,dp1,dp2\n0.5,-1.25,3,4e-05,5.5,6,7.125,-8\n1.5,2,-0.75,1200.5,0.25,1,2,3\n"
)
RIG = "trajectory,t,q1,q2,v2,u\n7,0,1.5,-2,3,4\n7,0.25,1.25,4e-05,5,6\n3,0,-1200.5,0.5,7,8.5\n"
PATHS = "trajectory,t,q,p\n7,0,1.5,-2\n7,0.25,1.25,4e-05\n3,0,-1200.5,0.5\n3,1.5,2,0.75\n"


def header(change):
    return lambda text: (
        ",".join(map(change, text.split("\n")[0].split(","))) + text[text.index("\n") :]
    )


def rows(change):
    return lambda text: "".join(change(line, i) + "\n" for i, line in enumerate(text.splitlines()))


def numbers(change):
    return lambda text: re.sub(
        r"(?<![a-z\d])-?\d[\d.e-]*", lambda match: change(float(match[0])), text
    )


def rate(pattern):
    return header(lambda name: re.sub(r"^d([qp])(\d)", pattern, name))


units = header(lambda name: f"{name} [kg m/s]")
german = lambda text: text.replace(",", ";").replace(".", ",")  # noqa: E731
VARIANTS = {
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "blanks": rows(lambda line, _: "  " + line.replace(",", "   ") + " "),
    "padded": lambda text: text.replace(",", " , "),
    "quoted": rows(lambda line, _: '"' + line.replace(",", '","') + '"'),
    "trailing commas": rows(lambda line, _: line + ",,"),
    "decimal commas": german,
    "decimal commas, blanks": lambda text: german(text).replace(";", " "),
    "decimal commas, quoted": rows(lambda line, _: '"' + german(line).replace(";", '","') + '"'),
    "grouped thousands": lambda text: german(text).replace("1200", "1.200"),
    "Excel's hint": lambda text: "sep=;\n" + german(text),
    "UTF-8 mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: header(lambda name: f"{name} [µm]")(text).encode("cp1252"),
    "Windows-1251": lambda text: ("Маятник\n" + text).encode("cp1251"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "titles": lambda text: "Run 12, 3 May 2021\nq, p and more\n\n" + text,
    "comments": rows(lambda line, i: f"# note {i}, 2.5\n{line}"),
    "header in a comment": lambda text: "# made today\n# " + text.replace(",", " "),
    "empty rows": rows(lambda line, _: f"\n{line}\n,,,"),
    "capitals": header(str.upper),
    "units": units,
    "units, blanks": lambda text: units(text).replace(",", " "),
    "units in brackets": header(lambda name: f"{name} (rad/s)"),
    "a row of units": rows(
        lambda line, i: line if i else line + "\n" + ",".join("m" * len(line.split(",")))
    ),
    "underscores": header(lambda name: re.sub(r"(\d)", r"_\1", name)),
    "counted from zero": header(
        lambda name: re.sub(r"\d", lambda digit: str(int(digit[0]) - 1), name)
    ),
    "qdot": rate(r"\1dot\2"),
    "q1_dot": rate(r"\1\2_dot"),
    "dq/dt": rate(r"d\1\2/dt [1/s]"),
    "time and trial": header(lambda name: {"t": "Time (s)", "trajectory": "trial"}.get(name, name)),
    "reversed": rows(lambda line, _: ",".join(reversed(line.split(",")))),
    "extra columns": rows(
        lambda line, i: f'{line},"a, ""b""\nc",{i}' if i else f"{line},note,energy"
    ),
    "pandas index": rows(lambda line, i: f"{i - 1 if i else ''},{line}"),
    "R's row names": rows(lambda line, i: (f'"{i}" ' if i else "") + line.replace(",", " ")),
    "Fortran": numbers(lambda value: f"{value:.10E}".replace("E", "D")),
    "three-digit exponents": numbers(
        lambda value: re.sub(r"e([+-])", r"e\g<1>0", f"{value:+.10e}")
    ),
    "Fortran without the letter": numbers(
        lambda value: re.sub(r"e([+-])", r"\g<1>0", f"{value:.10e}")
    ),
    "typeset minus": lambda text: text.replace(",-", ",−"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
        return gh.read_table(tmp_path / "data", **options)

    return read


def assert_same(found, text):
    if text is FIELD:
        assert_array_equal(found.Z, [[0.5, -1.25, 3, 4e-5], [1.5, 2, -0.75, 1200.5]])
        assert_array_equal(found.X, [[5.5, 6, 7.125, -8], [0.25, 1, 2, 3]])
        assert found.names == ("q1", "q2", "p1", "p2")
    elif text is RIG:
        assert [list(recording.t) for recording in found] == [[0, 0.25], [0]]
        rows = np.vstack([np.hstack([r.positions, r.velocities, r.inputs]) for r in found])
        assert_array_equal(
            rows[:, [0, 1, 3, 4]], [[1.5, -2, 3, 4], [1.25, 4e-5, 5, 6], [-1200.5, 0.5, 7, 8.5]]
        )
        assert np.isnan(rows[:, 2]).all()
    else:
        assert_array_equal([t for t, _ in found], [[0, 0.25], [0, 1.5]])
        assert_array_equal(
            [z for _, z in found], [[[1.5, -2], [1.25, 4e-5]], [[-1200.5, 0.5], [2, 0.75]]]
        )


both = pytest.mark.parametrize(
    "text", [FIELD, PATHS, RIG], ids=["field", "trajectories", "positions"]
)


@both
@pytest.mark.parametrize("variant", VARIANTS)
def test_text(read, text, variant):
    assert_same(read(VARIANTS[variant](text)), text)


@both
def test_workbooks_and_arrays(text, tmp_path):
    (tmp_path / "data.csv").write_text(text)
    frame = pd.read_csv(tmp_path / "data.csv")
    np.savez(tmp_path / "data.npz", setting=np.arange(9), **frame.to_dict("series"))
    assert_same(gh.read_table(tmp_path / "data.npz"), text)
    with pd.ExcelWriter(tmp_path / "data.xlsx") as book:
        pd.DataFrame({"about": ["a pendulum"]}).to_excel(book, sheet_name="notes")
        frame.to_excel(book, sheet_name="one", startrow=2, startcol=1)
    assert_same(gh.read_table(tmp_path / "data.xlsx"), text)
    with pd.ExcelWriter(tmp_path / "data.xlsx", mode="a") as book:
        frame.to_excel(book, sheet_name="two")
    with pytest.raises(gh.DataError, match=r"one, two.*--sheet"):
        gh.read_table(tmp_path / "data.xlsx")
    assert_same(gh.read_table(tmp_path / "data.xlsx", sheet="two"), text)


@pytest.mark.parametrize(
    ("text", "message", "options", "first"),
    [
        (
            "t;q;p\n0;1,250;2\n1;3;4\n",
            r"'1,250' \(line 2, column q\).*--decimal",
            {"decimal": ","},
            1.25,
        ),
        ("t;q;p\n0;1.250;2\n1;3;4\n", "--decimal", {"decimal": ","}, 1250),
        ("0,5,2\n1,3,4\n", "3 columns but no header.*--columns", {"columns": "t,q,p"}, 5),
        ("t,q,p,T\n0,5,2,20\n1,3,4,20\n", "more than one column t.*t=0", {"columns": "t=0"}, 5),
        ("t,q,p,dq\n0,5,2,2\n1,3,4,4\n", "--kind", {"kind": "trajectories"}, 5),
        (
            "s,angle,v\n0,5,2\n1,3,4\n",
            "it has s, angle, v.*--columns",
            {"columns": "t=s, q=Angle, p=2"},
            5,
        ),
        (
            "t,q,p,k\n0,5,2,a\n1,3,4,a\n0,1,1,b\n1,1,1,b\n",
            "line 4.*trajectory column",
            {"columns": {"trajectory": "k"}},
            5,
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, text, message, options, first):
    with pytest.raises(gh.DataError, match=message):
        read(text)
    assert read(text, **options)[0][1][0, 0] == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("q;p;dq;dp\n1,5;2.5;3;4\n", "mixes decimal marks"),
        ("q,p,dq,dp\n1,2,3,4\n1,2,3", "line 3 has 3 cells where 4"),
        ("q p dq dp\n1 2 3 4\n1 2 4\n", "line 3 has 3 cells"),
        ("q,p,dq,dp\n1,5,2,5,3,5,4,5\n", "commas are decimal"),
        ("q,p,dq,dp\n1,2,inf,4\n", "line 2, column dq is infinite"),
        ("q,p,dq,dp\n1,2,True,4\n", "'True' is not a number"),
        ("t,q,p\n0,1,2\n,1,2\n", "line 3, column t is empty"),
        (b"\xd0\xcf\x11\xe0" + bytes(range(256)), "old Excel workbook"),
        (b"PK\x03\x04 cut off", "damaged"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(gh.DataError, match=message):
        read(content)


def test_the_published_file_needs_its_columns_named(measured):
    path = measured / "real_pend_h_1.txt"
    with pytest.raises(gh.DataError, match=r"4 columns but its header names 2 \(o, v\).*--columns"):
        gh.read_table(path)
    ((t, states),) = gh.read_table(path, columns="trajectory,t,q,p")
    ((clean_t, clean),) = gh.read_table(measured / "pendulum_trajectory.csv")
    assert np.abs(t - clean_t).max() < 1e-9 and np.abs(states - clean).max() < 1e-11


def test_limits(read, tmp_path, monkeypatch):
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(limits.FILE_BYTES + 1)  # sparse: it takes no space
    for reader in (gh.read_table, gh.load):
        with pytest.raises(gh.DataError, match="the limit is 2 GB"):
            reader(tmp_path / "huge")
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10**6)
    with zipfile.ZipFile(tmp_path / "packed", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("q.npy", bytes(2 * 10**6))
    for reader in (gh.read_table, gh.load):
        with pytest.raises(gh.DataError, match="unpacked"):
            reader(tmp_path / "packed")


@pytest.mark.parametrize("seed", range(30))
def test_random_tables_come_back_exactly(read, seed):
    rng = np.random.default_rng(seed)
    d, count = rng.integers(1, 4), rng.integers(1, 30)
    values = rng.normal(size=(count, 4 * d)) * 10.0 ** rng.integers(-120, 120, (count, 4 * d))
    names = [f"{kind}{i + 1}" for kind in ("q", "p", "dq", "dp") for i in range(d)]
    separator, decimal = [(",", "."), (";", ","), ("\t", ","), (" ", "."), (";", ".")][seed % 5]
    frame = pd.DataFrame(values, columns=names)[rng.permutation(names)]
    text = frame.to_csv(
        sep=separator,
        decimal=decimal,
        index=separator != " " and seed % 2 == 0,
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
    )
    assert_array_equal(
        np.hstack(tuple(read(text.encode(rng.choice(["utf-8", "utf-16", "utf-32"]))))), values
    )


@pytest.mark.filterwarnings("ignore::gphamilton.errors.GPHamiltonWarning")
@both
@pytest.mark.slow
def test_random_damage_gives_a_table_or_our_error(read, text):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(400):
        content = bytearray(
            VARIANTS[rng.choice(["semicolons", "quoted", "blanks", "CRLF"])](text).encode()
        )
        for _ in range(rng.integers(1, 4)):
            place = rng.integers(len(content))
            content[place : place + rng.integers(6)] = bytes(
                rng.choice(list(b',;" \n\t.-e#0q\0\xff'), rng.integers(3)).tolist()
            )
        try:
            found = read(bytes(content))
        except gh.DataError:
            refused += 1
        else:
            if isinstance(found, list):
                assert np.isfinite(found[0].t).all() and not np.isinf(found[0].positions).any()
            else:
                assert np.isfinite(
                    found.Z if isinstance(found, gh.FieldData) else found[0][1]
                ).all()
    assert 100 < refused < 400
