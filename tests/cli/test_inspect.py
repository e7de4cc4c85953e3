import json
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest

from inspecting import delayed, mirrored, misread, remounted, without
from plumbline_slam.cli.main import main
from plumbline_slam.cli.terminal import command_line
from plumbline_slam.geometry import se3
from plumbline_slam.io.bag.writer import write_bag
from plumbline_slam.io.folder.writer import write_folder
from turning import turning_robot

ROOT = Path(__file__).resolve().parents[2]
ODD_NAME = "-a 'room' $(x) é\x1b[2J\n\u202e"


@pytest.fixture
def inspect(capsys):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    def call(*arguments):
        capsys.readouterr()
        assert main(["inspect", "--json", *map(str, arguments)]) == 0
        return json.loads(capsys.readouterr().out, parse_constant=refuse)

    return call


@pytest.fixture(scope="module")
def frames():
    return turning_robot()[0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, frames):
    made = tmp_path_factory.mktemp("inspected") / "folder"
    write_folder(made, frames[:12], turning_robot()[2])
    return made


def bag_of(path, frames):
    write_bag(path, frames, turning_robot()[2], compressed=False)
    return path


def faults(found):
    return {each["check"]: each for each in found["findings"] if each["verdict"] == "fault"}


def fed(found):
    return {each["name"] for each in found["modes"] if each["can_feed"]}


def by_role(found):
    return {each["role"]: each for each in found["streams"]}


def keys_in(value):
    if isinstance(value, list):
        return {key for each in value for key in keys_in(each)}
    return {*value, *keys_in(list(value.values()))} if isinstance(value, dict) else set()


def test_the_sample_bag_is_described_as_the_manual_shows(inspect, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    found = inspect("rosbags/room")
    image, depth = (by_role(found)[role] for role in ("image", "depth"))
    assert (image["count"], image["rate"], image["size"]) == (89, 8.0, [320, 240])
    assert depth["encoding"].startswith("16UC1")
    assert depth["valid_share"] > 0.9
    assert depth["offset"] == {"nearest": 0.0, "first": 0.0, "last": 0.0}
    assert found["camera"]["field_of_view"][0] == pytest.approx(63.0, abs=0.01)
    assert (found["mounting"]["z"], found["mounting"]["pitch"]) == pytest.approx(
        (1.3, np.radians(12))
    )
    assert [each["verdict"] for each in found["findings"]] == ["ok"] * 4
    assert (len(fed(found)), found["mode"]) == (5, "atlanta")
    manual = Path("docs/reference/inspect.md").read_text()
    assert [key for key in keys_in(found) if f"`{key}`" not in manual] == []
    assert main(["inspect", "rosbags/room"]) == 0
    # The checks' last digits depend on the build of OpenCV.
    said = re.sub(r"(?m)^(  ok  [^\d]*?)[-+]?\d.*", r"\1", capsys.readouterr().out)
    assert [line for line in said.splitlines() if line not in manual] == []


@pytest.mark.slow
def test_the_printed_command_runs_and_cures_what_run_warns_of(inspect, frames, tmp_path, capsys):
    faulty = misread(delayed(frames, turning_robot()[1], 0.05), 5000, 1000)
    found = inspect(bag_of(tmp_path / "bag", faulty))
    assert set(faults(found)) == {"depth_scale", "odometry_delay"}
    assert faults(found)["odometry_delay"]["figures"]["delay"] == pytest.approx(0.05, abs=0.008)

    assert main(["run", str(tmp_path / "bag"), "--out", str(tmp_path / "bad")]) == 0
    said, report = capsys.readouterr().err, (tmp_path / "bad" / "report.html").read_text()
    for fault in faults(found).values():
        assert f"Warning: {fault['text']}" in said
        assert fault["text"].split("Add ")[1] in report
    assert said.index("Warning: The depth") < said.index(f"{len(frames)}/{len(frames)}")

    words = shlex.split(found["next"])
    assert words[:2] == ["plumbline", "run"]
    assert main([*words[1:], "--out", str(tmp_path / "good")]) == 0
    assert "Warning" not in capsys.readouterr().err
    assert json.loads((tmp_path / "good" / "summary.json").read_text())["ate"] < 0.03
    again = inspect(*words[2:])
    assert [each["verdict"] for each in again["findings"]] == ["ok"] * 4

    stored = inspect(tmp_path / "good")
    assert (stored["kind"], stored["mode"], stored["map"]["runs"]) == ("map", "atlanta", 1)
    assert 10 < stored["map"]["free_area"] < 40
    manual = (ROOT / "docs/reference/inspect.md").read_text()
    assert [key for key in keys_in(stored) if f"`{key}`" not in manual] == []
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path)
        assert main(shlex.split(stored["next"])[1:]) == 0
    assert (tmp_path / "grid.pgm").is_file()


def test_the_setting_cures_a_folder_whose_odometry_is_stamped_late(inspect, frames, tmp_path):
    write_folder(tmp_path / "tum", without(frames, "depth"), turning_robot()[2])
    table = np.loadtxt(tmp_path / "tum" / "odometry.txt")
    table[:, 0] -= 0.08
    np.savetxt(tmp_path / "tum" / "odometry.txt", table, fmt="%.7f")
    found = inspect(tmp_path / "tum", "--set", "input.odometry_delay=-0.02")
    *_, setting = words = shlex.split(found["next"])
    assert float(setting.removeprefix("input.odometry_delay=")) == pytest.approx(-0.08, abs=0.008)
    assert words.count("--set") == 1
    assert [each["verdict"] for each in inspect(*words[2:])["findings"]] == ["ok"] * 3


def test_a_body_frame_is_cured_by_a_mounting_in_a_bag_but_not_in_a_folder(
    inspect, frames, tmp_path
):
    faulty = remounted(without(frames[:30], "depth"), se3.BODY_FROM_OPTICAL.T)
    found = inspect(bag_of(tmp_path / "bag", faulty))
    assert set(faults(found)) == {"camera_frame"}
    assert not faults(inspect(*shlex.split(found["next"])[2:]))
    write_folder(tmp_path / "tum", faulty, turning_robot()[2])
    fault = faults(inspect(tmp_path / "tum"))["camera_frame"]
    assert "odometry.txt" in fault["text"]
    assert not fault["cure"]
    opposite = inspect(bag_of(tmp_path / "opposite", mirrored(without(frames[:30], "depth"))))
    assert set(faults(opposite)) == {"turn_direction"}


@pytest.mark.parametrize("kind", [np.uint16, np.float32])
def test_a_folders_depth_in_millimetres_is_told_by_its_type(inspect, folder, tmp_path, kind):
    copy = shutil.copytree(folder, tmp_path / "copy")
    for file in (copy / "depth").iterdir():
        depth = cv2.imread(str(file), cv2.IMREAD_UNCHANGED) / 5
        file.write_bytes(cv2.imencode(".tiff", depth.astype(kind))[1].tobytes())
    found = inspect(copy)
    fault = faults(found)["depth_scale"]
    assert fault["cure"] == {"input.depth_units_per_metre": "1000"}
    assert fault["figures"]["units_per_metre"] == (5000 if kind is np.uint16 else 1)
    assert by_role(found)["depth"]["encoding"] == ("16UC1" if kind is np.uint16 else "32FC1")


def test_depth_on_another_clock_leaves_the_modes_for_one_camera(inspect, folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    rows = [row.split() for row in (copy / "depth.txt").read_text().splitlines()[1:]]
    (copy / "depth.txt").write_text("".join(f"{float(t) + 7:.6f} {name}\n" for t, name in rows))
    found = inspect(copy)
    assert by_role(found)["depth"]["offset"]["first"] == pytest.approx(7.0, abs=1e-5)
    assert "max_depth_gap" in found["problem"]
    assert fed(found) == {"chessboard", "manhattan", "particle", "wall_floor"}
    assert not inspect(*shlex.split(found["next"])[2:])["problem"]


def test_calib_set_and_config_are_taken_as_run_takes_them(inspect, folder, tmp_path, capsys):
    bare = shutil.copytree(folder, tmp_path / "bare", ignore=shutil.ignore_patterns("camera.yaml"))
    found = inspect(bare)
    assert "--calib" in found["problem"]
    assert (fed(found), by_role(found)["image"]["size"]) == ({"chessboard"}, [160, 120])
    (tmp_path / "my.yaml").write_text("input:\n  use_odometry: false\n")
    flags = ["--calib", folder / "camera.yaml", "--config", tmp_path / "my.yaml"]
    found = inspect(bare, *flags)
    assert fed(found) == {"atlanta", "chessboard"}
    assert shlex.split(found["next"])[3:] == list(map(str, flags))
    assert inspect(folder, "--set", "filter.particles=30")["next"].endswith("--mode particle")
    assert inspect(folder, "--set", "board.square=0.04")["mode"] == "atlanta"
    assert main(["inspect", str(folder), "--set", "loops.enable=no"]) == 2
    assert "did you mean 'loops.enabled'" in capsys.readouterr().err


def test_a_calibration_file_is_described(inspect, folder, frames):
    found = inspect(folder / "camera.yaml")
    assert (found["kind"], found["camera"]["size"]) == ("calibration", [160, 120])
    assert found["camera"]["fx"] == pytest.approx(frames[0].camera.fx)
    assert "YAML" in found["format"]


def test_an_odd_name_stays_text_and_one_word(folder, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(folder, ODD_NAME)
    assert main(["inspect", "--", ODD_NAME]) == 0
    said = capsys.readouterr().out
    assert all(line.isprintable() for line in said.split("\n"))
    script = 'plumbline() { printf "%s\\0" "$@"; }; ' + said.splitlines()[-1]
    words = subprocess.check_output(["bash", "-c", script]).decode().split("\0")
    assert words == ["run", f"./{ODD_NAME}", ""]
    assert main(["inspect", "--", f"{ODD_NAME}!"]) == 2
    assert "\x1b" not in capsys.readouterr().err
    assert command_line(["a b", "c"]) == "'a b' c"


def test_a_topics_name_stays_text(frames, tmp_path, capsys):
    bag = bag_of(tmp_path / "bag", [replace(frames[0], depth=None)])
    file = next(bag.glob("*.mcap"))
    file.write_bytes(file.read_bytes().replace(b"/ground_truth", b"/\x1b[2J\rd_truth"))
    assert main(["inspect", str(file)]) == 0
    assert "/\\x1b[2J\\rd_truth" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("nowhere", None, "does not exist"),
        ("a.bin", b"\x00\x01\xfe\xff", "nothing that can be inspected"),
        ("a.yaml", b"", "is empty"),
        ("a.npz", b"junk", "map"),
        ("a.mcap", b"junk", "a.mcap"),
        ("a.mp4", b"junk", "a.mp4"),
    ],
)
def test_what_cannot_be_read_gives_status_2(tmp_path, capsys, name, content, words):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    assert main(["inspect", "--json", str(tmp_path / name)]) == 2
    said = capsys.readouterr()
    assert not said.out
    assert words in said.err


def test_with_no_input_and_no_ros_it_says_so(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("os.environ", {})
    assert main(["inspect"]) == 2
    assert "this needs ROS 2" in capsys.readouterr().err
    assert main(["inspect", "--duration", "inf"]) == 2


def test_every_public_bag_and_calibration_is_described(inspect, public_data):
    bags = {path.name: inspect(path) for path in (public_data / "bags").iterdir()}
    for name, found in bags.items():
        assert bool(found["streams"]) == (name != "ros1_no_messages.bag")
        assert found["problem"] or "too few frames for a map: 1" in found["notes"]
    raw, packed = (bags[f"ros1_ctu_{n}.bag"]["streams"][-1] for n in ("raw", "compressedDepth"))
    assert raw["median_depth"] == packed["median_depth"] == pytest.approx(1.44, abs=0.01)
    assert "cameras" not in inspect(*shlex.split(bags["ros1_ctu_raw.bag"]["next"])[2:])["problem"]
    for path in (public_data / "calibrations").iterdir():
        assert 20 < inspect(path)["camera"]["field_of_view"][0] < 180
