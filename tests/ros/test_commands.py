"""The executables, as a shell starts them."""

import ros_present  # noqa: F401, I001

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image

from plumbline_slam.io.folder.writer import write_folder
from plumbline_slam.io.ros_messages.images import decode_depth
from plumbline_slam.io.stamps import header_stamp
from rig.processes import node_command, wait_for


def test_play_publishes_a_folder_with_a_clock(processes, observer, room, tmp_path):
    frames = room.frames[:6]
    write_folder(tmp_path / "tum", frames, room.offline.trajectory)
    images, depths = (observer.listen(Image, name) for name in ("rgb", "depth"))
    ticks = observer.listen(Clock, "/clock")
    command = [Path(sys.executable).with_name("plumbline"), "play", tmp_path / "tum"]
    assert processes.start("play", [*command, "--ros-args", "-r", "image:=rgb"]).wait(120) == 0
    wait_for(lambda: len(depths) == len(frames), "the depth")
    assert [header_stamp(image) for image in images] == [frame.stamp for frame in frames]
    assert np.abs(decode_depth(depths[-1]) - frames[-1].depth).max() < 0.001
    assert ticks[-1].clock == images[-1].header.stamp


def test_a_first_frame_at_time_zero_is_played_with_a_stamp(processes, observer, room, tmp_path):
    frames = [replace(frame, stamp=k * 10**8) for k, frame in enumerate(room.frames[:3])]
    write_folder(tmp_path / "tum", frames, room.offline.trajectory)
    images = observer.listen(Image, "image")
    command = [Path(sys.executable).with_name("plumbline"), "play", tmp_path / "tum"]
    assert processes.start("play", command).wait(120) == 0
    wait_for(lambda: len(images) == len(frames), "the images")
    assert [header_stamp(image) for image in images] == [1, 10**8, 2 * 10**8]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["mapper"], "there is no node 'mapper'"),
        (["slam", "--ros-args", "-p", "max_wait:=soon"], "max_wait = 'soon'"),
        (["slam", "--ros-args", "--params-file", "absent.yaml"], "absent.yaml"),
        (["play", "--ros-args", "-p", "bag:=absent"], "absent"),
    ],
)
def test_bad_input_ends_with_status_2(processes, arguments, words):
    child = processes.start("node", node_command(*arguments))
    assert child.wait(120) == 2
    assert words in child.log


def test_a_node_with_no_data_names_the_silent_topic(processes):
    child = processes.start("node", node_command("structure", "--ros-args", "-r", "image:=/eye"))
    child.wait_for_log("no message on /eye for 3 s")
    assert child.interrupt() == 0


@pytest.mark.parametrize("delay", [0.0, 0.4, 1.0])
def test_ctrl_c_during_start_up_is_quiet(processes, delay):
    child = processes.start("node", node_command("slam"))
    status = Path(f"/proc/{child.pid}/status")
    wait_for(
        lambda: int(status.read_text().split("SigCgt:")[1].split()[0], 16) >> 14 & 1,
        "a SIGTERM handler",
    )
    time.sleep(delay)
    assert child.interrupt() == 0
