"""`plumbline inspect` on a live graph."""

import ros_present  # noqa: F401, I001

import json
import shlex
import subprocess
import sys
from pathlib import Path

from inspecting import misread
from plumbline_slam.io.bag.writer import write_bag
from plumbline_slam.ros import SlamNode
from turning import turning_robot

PLUMBLINE = Path(sys.executable).with_name("plumbline")


def test_the_live_graph_is_described_and_the_printed_node_starts(processes, observer, tmp_path):
    frames, _, truth = turning_robot()
    write_bag(tmp_path / "bag", misread(frames, 5, 1), truth, compressed=False)
    remaps = ["--ros-args", "-r", "image:=/eye/rgb", "-r", "depth:=/eye/depth"]
    player = processes.start("play", [PLUMBLINE, "play", tmp_path / "bag", "--loop", *remaps])
    player.wait_for_log("waiting for a subscriber")
    command = [PLUMBLINE, "inspect", "--json", "--duration", "2"]
    found = json.loads(subprocess.check_output(command, timeout=120))
    player.interrupt()
    streams = {each["role"]: each for each in found["streams"]}
    assert (streams["image"]["name"], streams["image"]["size"]) == ("/eye/rgb", [160, 120])
    assert abs(streams["odometry"]["offset"]["nearest"]) < 0.001
    assert abs(found["mounting"]["z"] - 1.3) < 1e-6
    assert (found["kind"], found["mode"], found["problem"]) == ("live", "atlanta", None)
    words = shlex.split(found["next"])
    assert words[:4] == ["ros2", "run", "plumbline_slam", "slam"]
    assert {"depth:=/eye/depth", "input.depth_units_per_metre:=5.0"} <= set(words)
    node = SlamNode(context=observer.context, cli_args=words[4:])
    try:
        assert node.resolve_topic_name("image") == "/eye/rgb"
        assert node.get_parameter("input.depth_units_per_metre").value == 5.0
    finally:
        node.destroy_node()
