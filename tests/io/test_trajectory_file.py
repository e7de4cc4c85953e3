import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.io.stamps import format_stamp, in_sequence, parse_stamp
from plumbline_slam.io.trajectory_file import read_trajectory, write_trajectory

ROWS = "# comment\n1700000000.123456789 1 2 3 0 0 0 1\n1700000001.5 4 5 6 0 0 1 0\n"


@given(st.integers(-(4 * 10**18), 4 * 10**18))
def test_stamps_survive_text_exactly(stamp):
    assert parse_stamp(format_stamp(stamp)) == stamp


def test_stamp_spellings():
    assert format_stamp(-1) == "-0.000000001"
    assert parse_stamp("1.305031229528748e+09") == 1_305_031_229_528_748_000


@pytest.mark.parametrize("text", ["nan", "inf", "", "noon", "1e999999999", "1403636579763555584"])
def test_what_is_no_time_in_seconds(text):
    with pytest.raises(ValueError, match="not a time in seconds"):
        parse_stamp(text)


@pytest.mark.parametrize(
    ("stamps", "kept"),
    [
        ([], []),
        ([0, 1, 2], [0, 1, 2]),
        ([1, 2, 90, 91, 92, 3, 4, 5, 6], [0, 1, 5, 6, 7, 8]),
        ([1, 2, 2, 3], [0, 1, 3]),
        ([0, 10**9, 10**9 + 1, 10**9 + 2, 10**9 + 3, 10**12], [1, 2, 3, 4]),
        ([10**9, 0, 10**9 + 1, 0, 10**9 + 2, 10**9 + 3], [0, 2, 4, 5]),
        ([1, 2, 3, 10**6, 10**6 + 1], [0, 1, 2, 3, 4]),
    ],
)
def test_bad_stamps_cost_only_themselves(stamps, kept):
    assert in_sequence(stamps) == kept


@pytest.mark.parametrize("count", [0, 1, 5])
def test_round_trip(tmp_path, count):
    stamps = 1_700_000_000_123_456_789 + np.arange(count)
    poses = se3.from_vector(np.random.default_rng(0).normal(size=(5, 6)))[:count]
    write_trajectory(tmp_path / "t.tum", Trajectory(stamps, poses))
    read = read_trajectory(tmp_path / "t.tum")
    assert read.stamps.tolist() == stamps.tolist()
    np.testing.assert_allclose(read.poses, poses, atol=1e-8)


@pytest.mark.parametrize(
    "content",
    [
        ROWS.encode("utf-8-sig"),
        ROWS.replace("\n", "\r\n").encode("utf-16"),
        ROWS.replace(" ", " \t ").encode(),
        ROWS.replace(" ", ",").encode(),
        "\n\n".join(reversed(ROWS.split("\n"))).encode(),
    ],
)
def test_text_as_editors_save_it(tmp_path, content):
    (tmp_path / "t.txt").write_bytes(content)
    read = read_trajectory(tmp_path / "t.txt")
    assert read.stamps.tolist() == [1_700_000_000_123_456_789, 1_700_000_001_500_000_000]
    assert read.positions.tolist() == [[1, 2, 3], [4, 5, 6]]
    np.testing.assert_allclose(read.poses[1, :3, :3], np.diag([-1, -1, 1]), atol=1e-12)


def test_bad_rows_are_skipped_and_counted(tmp_path):
    (tmp_path / "t.txt").write_text(ROWS + "5 nan 0 0 0 0 0 1\n6 0 0 0 0 0 0 0\n7 1 2")
    notes = []
    assert len(read_trajectory(tmp_path / "t.txt", notes)) == 2
    assert notes == ["t.txt: unreadable rows skipped: 3, from line 4"]


@pytest.mark.parametrize(
    "header",
    [
        "# timestamp tx ty tz qw qx qy qz",
        "#time [s],p_x,p_y,p_z,Q_w,Q_x,Q_y,Q_z",
        "#timestamp [s], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], "
        "q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z []",
        "t x y z w x y z",
        "% t x y z q0 q1 q2 q3",
        "# t x y z qr qi qj qk",
        "Time (s);Position X;Position Y;Position Z;Rotation W;Rotation X;Rotation Y;Rotation Z",
        "stamp,posX,posY,posZ,rotW,rotX,rotY,rotZ",
        "time pose.position.x pose.position.y pose.position.z "
        "pose.orientation.w pose.orientation.x pose.orientation.y pose.orientation.z",
        "# format: timestamp tx ty tz rw rx ry rz",
        "# timestamp, position (x, y, z), quaternion (w, x, y, z)",
        "# time xyz quat_wxyz",
        "# time, position and quaternion (scalar first)",
        "t x y z w_quat x_quat y_quat z_quat",
        "t,p[0],p[1],p[2],q[w],q[x],q[y],q[z]",
    ],
    ids=range(15),
)
def test_a_header_that_puts_qw_first_is_followed(tmp_path, header):
    (tmp_path / "t.txt").write_text(f"{header}\n1 1 2 3 1 0 0 0\n")
    read = read_trajectory(tmp_path / "t.txt", notes := [])
    assert read.positions.tolist() == [[1, 2, 3]]
    np.testing.assert_allclose(read.poses[0, :3, :3], np.eye(3))
    assert notes == ["t.txt: the columns are taken in the order that its header names"]


def test_a_refusal_shows_a_row_and_not_the_header(tmp_path):
    (tmp_path / "t.txt").write_text("t;x;y;z;qx;qy;qz;qw\n1,5;0;0;0;0;0;0;1\0\n")
    with pytest.raises(InputError, match=r"line 2 is '1,5;.*with decimal points"):
        read_trajectory(tmp_path / "t.txt")


def test_another_format_is_refused(tmp_path):
    (tmp_path / "t.txt").write_text("1 0 0 0 0 1 0 0 0 0 1 0\n")
    with pytest.raises(InputError, match=r"line 1 .* should be `timestamp tx ty tz qx qy qz qw`"):
        read_trajectory(tmp_path / "t.txt")


@pytest.mark.parametrize(
    "text",
    [
        "t x y z q1 q2 q3 q4\n1700000000 1 2 3 0 0 0 1",
        "# quaternion (x, y, z, w)\n1700000000 1 2 3 0 0 0 1",
        "t x y z w x y z\n1700000000 0 0 0 1 1 2 3",
        "#timestamp [ns],x,y,z,qw,qx,qy,qz,v_x,v_y,v_z\n1700000000000000000,1,2,3,1,0,0,0,7,8,9",
        "%time,field.header.stamp,field.header.frame_id,x,y,z,qx,qy,qz,qw\n"
        "5,1700000000000000000,map,1,2,3,0,0,0,1",
    ],
    ids=range(5),
)
def test_other_columns_and_units_give_the_same_pose(tmp_path, text):
    (tmp_path / "t.txt").write_text(text)
    read = read_trajectory(tmp_path / "t.txt")
    assert read.stamps.tolist() == [17 * 10**17]
    np.testing.assert_allclose(read.poses[0], se3.compose(np.eye(3), np.array([1, 2, 3])))
