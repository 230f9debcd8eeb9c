"""Energies, known errors and parameters, from a table to the commands' results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gphamilton as gh
from gphamilton.cli import main
from gphamilton.data import admitted
from tests import observations as cases


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = cases.family(0)
    (q, p), (length,) = data.Z.T, data.parameters.T
    columns = {"L (m)": length, "q": q, "p": p, "dq": data.X[:, 0], "dp": data.X[:, 1]}
    energies = p**2 / 2 / length**2 - length * np.cos(q) - 100
    energies += np.random.default_rng(0).normal(0, 0.01, len(q))
    frame = pd.DataFrame(columns | {"dp_std": 0.04, "E (J)": energies, "energy_err": 0.01})
    frame.loc[3, ["E (J)", "energy_err"]] = np.nan
    frame.to_csv("data.csv", index=False)
    return frame


def test_a_table_gives_them_all(table):
    data = gh.read_table("data.csv", parameters="L")
    assert_allclose(data.energies, table["E (J)"])
    assert_array_equal(data.field_std, np.tile([0, 0.04], (80, 1)))
    assert data.energy_std[2] == 0.01 and data.parameter_names == ("L",) and data.notes == ()
    assert data.units == {"energy": "J", "L": "m"}
    plain = gh.read_table("data.csv", columns={"energy": "_", "dp_std": "_"})
    assert plain.energies is plain.field_std is plain.parameters is None
    assert "4 columns ignored" in plain.notes[0]


def test_energies_may_stand_alone_under_any_names(table):
    table.rename(columns={"q": "x", "p": "y", "E (J)": "V"})[["x", "y", "V"]].to_csv(
        "v.csv", index=False
    )
    data = gh.read_table("v.csv", columns="q=x,p=y,energy=V")
    assert repr(data) == "FieldData(80 states of x, y; no field; 79 energies)"


def test_errors_are_converted_with_their_columns(table):
    table.rename(columns={"q": "q (deg)", "dq": "dq (deg/s)", "dp_std": "dq_std"}).to_csv(
        "d.csv", index=False
    )
    data = gh.read_table("d.csv")
    assert_allclose(admitted(data, [0]).field_std[:, 0], np.radians(0.04))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"dp_std": -1.0}, {}, "line 2, column dp_std is negative"),
        ({"dp_std": np.nan}, {}, "line 2, column dp_std is empty"),
        ({"dq_std (mm/s)": 1.0}, {}, "give both in one unit"),
        ({}, {"parameters": ["mass"]}, "no column 'mass'"),
        ({}, {"parameters": ["q"]}, "is read already"),
        ({"t": range(80)}, {"parameters": ["L"], "kind": "trajectories"}, "are for a field"),
    ],
)
def test_bad_columns_are_refused(table, change, options, message):
    table.assign(**change).to_csv("bad.csv", index=False)
    with pytest.raises(gh.DataError, match=message):
        gh.read_table("bad.csv", **options)


@pytest.mark.slow
def test_the_commands_take_a_family(table, no_figures, capsys):
    assert main(["fit", "data.csv", "-o", "out", "--parameters", "L", "--noise", "shared"]) == 0
    assert main(["predict", "out/model.gph", "data.csv", "-o", "own.csv"]) == 0
    own = pd.read_csv("own.csv")
    assert_allclose(own["L"], table["L (m)"])
    assert np.nanstd(own["energy"] - table["E (J)"]) < 0.02 and own["energy"].max() < -95
    assert main(["predict", "out/model.gph", "data.csv", "--at", "L=0.8", "-o", "at.csv"]) == 0
    assert_allclose(pd.read_csv("at.csv")["dq"][:20], own["dq"][:20])
    rollout = ["rollout", "out/model.gph", "--start=1,0", "--duration", "1", "--draws", "0"]
    assert main([*rollout, "--at", "1.1"]) == 0 and capsys.readouterr().err == ""
    assert main(rollout) == 1 and "--at L=..." in capsys.readouterr().err
