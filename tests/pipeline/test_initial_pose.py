"""The initial pose as users type it, and a start from it through the API and the command."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from plumbline_slam import InputError, System, TrackingState, open_recording, save_map
from plumbline_slam.cli.main import main
from plumbline_slam.geometry import se2, se3
from plumbline_slam.live.settings import NodeSettings
from plumbline_slam.pipeline.initial_pose import InitialPose
from scenes import mapped, pose_error

BAG = Path(__file__).resolve().parents[2] / "rosbags" / "room"
POSE = se2.lifted((-1.0, 2.0, 0.5))


@pytest.mark.parametrize(
    "typed",
    [
        "-1,2,0.5",
        "-1 2 .5",
        " [-1, 2, 0.5] ",
        "(-1.0,2,\t5e-1,)",
        "'[-1 2 0.5]'",
        "\N{MINUS SIGN}1; +2; 0.5",
        "-1,2, 28.6478898 deg",
        "-1 2 28.6478898°",
        "-1,2,0,0,0,0.5",
        [-1, 2, 0.5],
        (-1, 2, 0, 0, 0, 0.5),
    ],
)
def test_it_is_taken_as_users_type_it(typed):
    for given in (typed, NodeSettings(initial_pose=typed).initial_pose):
        np.testing.assert_allclose(InitialPose.of(given).map_from_base, POSE, atol=1e-8)


def test_six_numbers_are_a_position_and_angles_about_fixed_axes():
    turn = Rotation.from_euler("xyz", [0.1, 0.2, 0.3]).as_matrix()
    expected = se3.compose(turn, np.array([1.0, 2.0, 3.0]))
    for given in ("1 2 3 0.1 0.2 0.3", expected):
        np.testing.assert_allclose(InitialPose.of(given).map_from_base, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("1 2", "give x, y and yaw"),
        ("1,,2", "give x, y and yaw"),
        ("1 2 north", "give x, y and yaw"),
        ("1° 2 0", "give x, y and yaw"),
        ("1 2 3 0 0 0 1", "give x, y and yaw"),
        ({"x": 1}, "give x, y and yaw"),
        ("1,5 2,0 0,3", "decimals with a point"),
        ("1,5;2,0;0,3", "decimals with a point"),
        ("1 2 90", "radians; for degrees, write 90deg"),
        ([1, math.nan, 0], "NaN"),
        ("1e300 0 0", "beyond any map"),
        (2 * np.eye(4), "no rigid transform"),
        ("last", "only the ROS nodes"),
    ],
)
def test_what_is_unclear_is_refused_with_the_cure(typed, words):
    with pytest.raises(InputError, match=words):
        InitialPose.of(typed)


@pytest.fixture(scope="module")
def room():
    frames = list(open_recording(BAG).frames())[:24]
    result = mapped(frames)
    bases = result.trajectory.poses @ se3.invert(frames[0].base_from_camera)
    return frames, result, bases


@pytest.mark.parametrize("localize", [True, False])
def test_the_first_frame_has_the_given_pose_and_matches_then_confirm_it(room, localize):
    frames, first, bases = room
    given = se2.lifted((0.2, 0.0, 0.0)) @ bases[8]
    system = System(map=first.map, localize=localize, initial_pose=given)
    blind = system.feed(replace(frames[8], depth=0 * frames[8].depth))
    np.testing.assert_allclose(blind.map_from_camera, given @ frames[8].base_from_camera, atol=0.01)
    assert blind.is_guess
    assert blind.state >= TrackingState.WEAK
    assert blind.covariance[0, 0] == pytest.approx(0.25, rel=0.1)
    system.feed_all(frames[9:18])
    assert (system.pose.is_guess, system.pose.state) == (False, TrackingState.GOOD)
    assert (pose_error(system.pose.map_from_camera, first.trajectory.poses[17]) < (0.05, 2)).all()
    assert len(system.finish().online) == 10


def test_an_unconfirmed_pose_joins_nothing_to_the_map(room):
    frames, first, _ = room
    system = System(map=first.map, initial_pose=(30.0, 0.0, 0.0))
    system.feed_all(frames[8:10])
    assert system.pose.is_guess
    assert system.map() is first.map
    result = system.finish()
    assert not result.is_joined
    assert "has not confirmed the initial pose" in result.notes[-1]


def test_a_wrong_pose_given_while_running_is_found_out_and_leaves_the_trajectory(room):
    frames, first, _ = room
    system = System(map=first.map, localize=True)
    system.feed_all(frames[:8])
    system.set_initial_pose([30, 0, 0], covariance=0.01 * np.eye(6))
    assert system.feed(frames[8]).map_from_camera[0, 3] > 29
    system.feed_all(frames[9:])
    result = system.finish()
    expected = np.array([first.trajectory.at(stamp, 0) for stamp in result.trajectory.stamps])
    assert result.trajectory.stamps[-1] == frames[-1].stamp
    assert (pose_error(result.trajectory.poses, expected) < (0.05, 2)).all()
    assert "initial pose was given up, since the view" in result.notes[-1]


def test_it_needs_a_stored_map(capsys):
    with pytest.raises(InputError, match="needs a stored map"):
        System(initial_pose=(0, 0, 0))
    assert main(["run", str(BAG), "--initial-pose", "0,0,0"]) == 2
    assert "add --map FILE" in capsys.readouterr().err


@pytest.mark.parametrize("words", [["-30,2,0"], ["-30", "2", "-0e0"], ["[-30,", "2,", "0]"]])
def test_the_command_takes_it_in_one_word_or_several(room, tmp_path, words):
    save_map(file := tmp_path / "map.npz", room[1].map)
    flags = ["--map", str(file), "--localize", "--duration", "0.01", "--out", str(tmp_path / "o")]
    assert main(["run", "--initial-pose", *words, str(BAG), *flags]) == 0
    position = np.loadtxt(tmp_path / "o" / "online.tum")[1:3]
    np.testing.assert_allclose(position, room[0][0].base_from_camera[:2, 3] + (-30, 2), atol=1e-4)
