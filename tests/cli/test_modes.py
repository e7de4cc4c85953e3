"""Choosing a mode, and running one that has no depth."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from rosbags.rosbag2 import Reader, Writer

from plumbline_slam import load_map, open_recording
from plumbline_slam.cli.main import main
from plumbline_slam.geometry import se3
from plumbline_slam.io.folder.writer import write_folder
from plumbline_slam.io.ros_messages.frames import message_types
from plumbline_slam.io.trajectory_file import read_trajectory

ROOM = Path(__file__).resolve().parents[2] / "rosbags" / "room"
MOUNTED = "input.mounting=[0.1, 0, 0.1, 0, 0, 0]"


@pytest.fixture
def run(tmp_path, capsys):
    """Gives the exit status, and all that was said."""

    def ran(recording, *arguments):
        capsys.readouterr()
        status = main(["run", str(recording), "--out", str(tmp_path / "out"), *arguments])
        return status, "".join(capsys.readouterr())

    return ran


@pytest.fixture(scope="module")
def flat_folder(flat_bag, tmp_path_factory):
    folder, recording = (
        tmp_path_factory.mktemp("flat") / "tum",
        open_recording(flat_bag, duration=3),
    )
    write_folder(folder, recording.frames(), recording.ground_truth)
    return folder


@pytest.fixture
def without_odometry(flat_folder, tmp_path):
    ignored = shutil.ignore_patterns("odometry.txt")
    return shutil.copytree(flat_folder, tmp_path / "in", ignore=ignored)


def test_auto_runs_chessboard_on_a_camera_alone(run, tour_bag, tmp_path):
    status, said = run(tour_bag, "--set", "board.square=0.04")
    assert (status, "Mode: chessboard, because a board is configured" in said) == (0, True)
    assert "board.placement" not in said
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    slam_map = load_map(tmp_path / "out" / "map.npz")
    assert (summary["frames"], summary["tracked"]) == (72, 72)
    assert summary["ate"] < 0.01
    assert summary["landmarks"] == len(slam_map.points) > 10_000
    assert (
        b"element vertex %d\n" % len(slam_map.points) in (tmp_path / "out/cloud.ply").read_bytes()
    )
    assert (tmp_path / "out" / "report.html").read_text().count("data:image/jpeg") == 6


def test_a_guessed_square_and_a_map_on_its_side_are_pointed_out(run, tour_bag, tmp_path):
    status, said = run(tour_bag, "--duration", "0.3")
    assert (status, "taken to be 0.025 m wide" in said) == (0, True)
    standing = tmp_path / "standing"
    world = "--set", "variant=upright", "--set", "duration=0.2"
    assert main(["sim", "tour", "--out", str(standing), *world]) == 0
    assert "--set board.placement=upright" in run(standing)[1]
    assert "placement" not in run(standing, "--set", "board.placement=upright")[1]


def test_a_folder_of_images_is_calibrated_and_mapped(run, public_data, tmp_path):
    images = public_data / "uzh_chessboard" / "rgb"
    shutil.copytree(images, tmp_path / "in")
    status, said = run(tmp_path / "in", "--set", "board.square=0.04", "--duration", "1")
    assert (status, (tmp_path / "out" / "camera.yaml").exists()) == (0, True), said
    found = read_trajectory(tmp_path / "out" / "trajectory.tum").positions
    named = open_recording(images.parent)
    true = np.array([named.ground_truth.at(f.stamp, 10**9)[:3, 3] for f in named.frames()])
    true = true[: len(found)]
    assert np.abs(se3.apply(se3.fit_rigid(found, true), found) - true).max() < 0.005


def test_the_first_depth_image_can_stand_in_for_the_board(run, tmp_path):
    arguments = "--mode", "chessboard", "--set", "start=depth", "--duration", "2"
    assert run(ROOM, *arguments)[0] == 0
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["ate"] < 0.02
    status, said = run(ROOM, *arguments, "--set", "input.use_depth=false")
    assert (status, "no frame had a depth image" in said) == (2, True)


def test_auto_runs_manhattan_on_a_camera_with_odometry(run, flat_bag, tmp_path):
    status, said = run(flat_bag, "--set", "keyframes.degrees=12")
    assert status == 0
    assert "Mode: manhattan, because the recording has odometry" in said
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    slam_map = load_map(tmp_path / "out" / "map.npz")
    assert (summary["mode"], slam_map.mode, summary["frames"]) == ("manhattan", "manhattan", 75)
    assert summary["landmarks"] == len(slam_map.lines) > 0
    assert f"landmarks: {summary['landmarks']}," in said
    assert summary["ate"] < 0.1
    assert (tmp_path / "out" / "report.html").read_text().count("data:image/jpeg") == 6


def test_auto_runs_wall_floor_with_a_downward_range_sensor(run, halls_bag, tmp_path):
    status, said = run(halls_bag, "--config", str(ROOM.parents[1] / "config/wall_floor.yaml"))
    assert (status, "Mode: wall_floor, because" in said) == (0, True)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["frames"], summary["tracked"] > 90, summary["ate"] < 0.1) == (100, True, True)
    assert (tmp_path / "out" / "report.html").read_text().count("data:image/jpeg") == 6


@pytest.mark.parametrize(("height", "status"), [("1.0", 0), ("0.0", 2)])
def test_wall_floor_takes_a_folders_height_from_its_odometry(run, tmp_path, height, status):
    folder = tmp_path / "in"
    assert (
        main(["sim", "halls", "--out", str(folder), "--format", "tum", "--set", "duration=3"]) == 0
    )
    rows = [row.split() for row in (folder / "odometry.txt").read_text().splitlines()]
    lines = [" ".join([*row[:3], height, *row[4:]]) for row in rows if row[0] != "#"]
    (folder / "odometry.txt").write_text("\n".join(lines))
    ended, said = run(folder, "--mode", "wall_floor")
    assert (ended, "no source of height" in said) == (status, status == 2)


@pytest.mark.parametrize(("asked", "ran"), [("auto", "atlanta"), ("manhattan", "manhattan")])
def test_depth_decides_for_atlanta_unless_a_mode_is_named(run, tmp_path, asked, ran):
    status, said = run(ROOM, "--mode", asked, "--duration", "0.5")
    assert (status, load_map(tmp_path / "out" / "map.npz").mode) == (0, ran)
    assert ("Mode: atlanta, because the recording has depth" in said) == (asked == "auto")


def test_frames_before_the_first_odometry_get_no_row(run, flat_folder, without_odometry, tmp_path):
    rows = (flat_folder / "odometry.txt").read_text().splitlines()
    (without_odometry / "odometry.txt").write_text("\n".join(rows[-6:]))
    status, said = run(without_odometry)
    assert status == 0
    assert "Frames before the first odometry have no pose: 3." in said
    assert len(read_trajectory(tmp_path / "out" / "trajectory.tum")) == 6


def assert_refused(outcome, folder, named, unnamed=()):
    status, said = outcome
    assert status == 2
    assert [words for words in named if words not in said] == []
    assert [words for words in unnamed if words in said] == []
    assert not (folder / "out").exists()


def test_missing_odometry_is_named_with_the_cure(run, without_odometry, tmp_path):
    outcome = run(without_odometry, "--mode", "manhattan", "--set", MOUNTED)
    named = ["has no odometry, which", "odometry.txt", "works with --mode chessboard"]
    assert_refused(outcome, tmp_path, named, ["mounting"])


def test_a_missing_mounting_is_named_with_the_mode_that_works(run, tmp_path):
    with Reader(ROOM) as source, Writer(tmp_path / "in", version=8) as copy:
        kept = [each for each in source.connections if each.topic != "/tf_static"]
        added = {
            each.id: copy.add_connection(each.topic, each.msgtype, typestore=message_types())
            for each in kept
        }
        for connection, stamp, data in source.messages(kept):
            copy.write(added[connection.id], stamp, data)
    outcome = run(tmp_path / "in", "--mode", "manhattan")
    named = ["has no mounting", "input.mounting", "works with --mode atlanta"]
    assert_refused(outcome, tmp_path, named, ["no odometry"])


def test_odometry_that_is_turned_off_is_named(run, tmp_path):
    outcome = run(ROOM, "--mode", "manhattan", "--set", "input.use_odometry=false")
    assert_refused(outcome, tmp_path, ["input.use_odometry", "works with --mode atlanta"])


def test_atlanta_without_depth_points_to_manhattan(run, flat_folder, tmp_path):
    outcome = run(flat_folder, "--mode", "atlanta")
    assert_refused(outcome, tmp_path, ["no depth images", "works with --mode manhattan"])


def test_auto_says_what_each_mode_lacks(run, without_odometry, tmp_path):
    status, said = run(without_odometry)
    assert (status, list((tmp_path / "out").iterdir())) == (2, [])
    named = ["Mode: chessboard", "no depth", "no odometry and no mounting", "9x6"]
    assert [words for words in named if words not in said] == []


def test_a_setting_of_another_mode_is_refused(run, flat_folder, tmp_path):
    outcome = run(flat_folder, "--set", "grid.max_height=1")
    assert_refused(outcome, tmp_path, ["Mode: manhattan", "unknown setting 'grid.max_height'"])
