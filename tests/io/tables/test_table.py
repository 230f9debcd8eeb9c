import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gphamilton as gh


def test_columns_are_found_by_name(read):
    Z, X = read("q1,p1,q2,p2,note,dq1,dp1,dq2,dp2\n1,3,2,4,a,5,7,6,0.1234567890123456789\n")
    assert_array_equal(Z, [[1, 2, 3, 4]])
    assert_array_equal(X, [[5, 6, 7, 0.1234567890123456789]])


def test_an_empty_field_cell_is_unobserved(read):
    with pytest.warns(gh.GPHamiltonWarning, match="2 of 4 field cells"):
        data = read("q,p,dq,dp\n1,2,,4\n5,6,7,NA\n")
    assert_array_equal(data.X, [[np.nan, 4], [7, np.nan]])
    assert data.unobserved == 2


def test_columns_maps_other_names_and_positions(read):
    data = read("angle,v,dq,a\n1,2,3,4\n", columns={"q": "angle", "p": 1, "dp": "a"})
    assert_array_equal(tuple(data), [[[1, 2]], [[3, 4]]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "data.csv"),
        ("q,p,dq,dp\n", "no rows"),
        ("q,p,dq\n1,2,3\n", "no column dp"),
        ("q1,q2,p1,dq1,dq2,dp1\n1,2,3,4,5,6\n", "no column p2"),
        ("q,p,p,dq,dp\n1,2,3,4,5\n", "more than one column"),
        ("q,p,dq,dp\n1,2,3,4\n\n1,two,3,4\n", "line 4, column p: 'two'"),
        ("q,p,dq,dp\n,2,3,4\n", "line 2, column q"),
        ("q,p,dq,dp\n1,2,3,4\n1,2,3,4,5\n", "line 3 has 5 cells"),
    ],
)
def test_bad_tables_are_refused(read, text, message):
    with pytest.raises(gh.DataError, match=message):
        read(text)


def test_positions_with_a_time_step_empty_cells_and_rates_as_velocities(read):
    (recording,) = read("angle,qdot,u1,u2\n1,2,3,4\n,5,6,7\n", columns={"q": "angle"}, dt=0.5)
    assert_array_equal(np.column_stack([recording.t, recording.positions]), [[0, 1], [0.5, np.nan]])
    assert_array_equal(np.hstack([recording.velocities, recording.inputs]), [[2, 3, 4], [5, 6, 7]])
    assert recording.names == ("angle",)
    with pytest.raises(gh.DataError, match=r"no times.*--dt"):
        read("q,u\n1,2\n")
    assert list(read("t,q\n7,2\n5,3\n", dt=1)[0].t) == [0, 1]


def test_beside_momenta_v_and_u_are_ordinary_columns(read):
    data = read("t,u,v,v\n0,1,2,a\n1,3,4,b\n", columns={"q": "u", "p": 2})
    assert data.names == ("u", "v")
    assert_array_equal(data[0][1], [[1, 2], [3, 4]])


def test_rates_alone_are_a_recording(read):
    (recording,) = read("t,a1,a2,u\n0,1,2,5\n1,3,4,6\n")
    assert recording.positions is None and recording.velocities is None
    assert_array_equal(recording.accelerations, [[1, 2], [3, 4]])
    (recording,) = read("Time,gyro\n0,1\n1,3\n", columns={"v": "gyro"})
    assert_array_equal(recording.velocities, [[1], [3]])
    assert recording.names == ("gyro",)


def test_beside_positions_an_acceleration_has_to_be_named(read):
    text = "t,q,a\n0,1,2\n1,3,4\n"
    assert read(text)[0].accelerations is None
    assert_array_equal(read(text, columns={"a": "a"})[0].accelerations, [[2], [4]])
