"""Inputs and endings for which the wiring is the point; tests/live has the rest."""

import ros_present  # noqa: F401, I001

import re
import sys
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from plumbline_slam import load_map
from plumbline_slam.geometry import se2
from plumbline_slam.io.ros_messages.frames import FrameEncoder, raw_pictures, serialised
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.live.settings import PlayerSettings
from plumbline_slam.ros import StructureNode, player
from plumbline_slam.core.settings import checked
from rig.observer import matrix, trajectory
from rig.processes import wait_for
from ros_robot import RAW, Robot

WATCHED_NODE = """
import gc, os, signal, sys, time
from plumbline_slam.modes.atlanta import MODE
from plumbline_slam.ros.main import main

signal.signal(signal.SIGHUP, signal.SIG_DFL)  # The tests themselves may run under `nohup`.
CACHES = "__pycache__", os.environ.get("NUMBA_CACHE_DIR") or "__pycache__"

def watch(event, arguments):
    is_opened = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    is_opened = is_opened and not isinstance(arguments[0], int)
    # `rmtree` names files relative to their open folder.
    is_removed = event == "os.remove" and arguments[1] == -1
    if is_opened or is_removed or event in ("os.mkdir", "os.rename"):
        for path in arguments[: 2 if event == "os.rename" else 1]:
            if not any(cache in str(path) for cache in CACHES):
                os.write(1, f"writes: {path}\\n".encode())

def interrupted(stage):
    if gc.get_freeze_count():  # The warm-up, which optimises too, is over.
        os.kill(os.getpid(), getattr(signal, sys.argv[1]))
        time.sleep(0.1)
    optimise(stage)

mapping = type(MODE.build(MODE.settings()).mapping)
optimise, mapping.optimise = mapping.optimise, interrupted
sys.addaudithook(watch)
sys.exit(main(sys.argv[2:]))
"""
"""Tells of each file that it writes, and gets a signal whenever it starts to optimise."""


def test_a_reset_on_tf_moves_map_to_odom_and_not_the_base(embed, observer, room):
    embed()
    poses, links = (
        observer.listen(PoseWithCovarianceStamped, "pose"),
        observer.listen(TFMessage, "tf"),
    )
    map_from_odom = se2.lifted((3.0, -2.0, 1.0))
    later = [
        replace(frame, odom_from_base=np.linalg.inv(map_from_odom) @ frame.odom_from_base)
        for frame in room.frames[6:12]
    ]
    Robot(observer, [*RAW, "tf", "tf_static"]).step([*room.frames[:6], *later], poses)
    bases = trajectory(poses).poses
    assert np.abs(bases @ later[0].base_from_camera - room.offline.online.poses[:12]).max() < 0.02

    def closes_the_chain():
        (link,) = links[-1].transforms
        pose = matrix(link.transform.translation, link.transform.rotation)
        return np.allclose(pose @ later[-1].odom_from_base, bases[-1], atol=1e-6)

    wait_for(closes_the_chain, "map -> odom")


def test_depth_in_the_wrong_unit_is_named(embed, observer, room):
    embed(StructureNode, **{"input.depth_units_per_metre": 1})
    Robot(observer, RAW).stream(room.frames[:14])
    said = lambda: observer.status("structure")["message"]  # noqa: E731
    wait_for(lambda: "input.depth_units_per_metre to 1000" in said(), "the cure")


def test_the_player_leaves_the_odometrys_delay_to_the_nodes(room):
    settings = checked(PlayerSettings, {"bag": str(room.bag), "input.odometry_delay": 0.2}, "test")
    played = list(islice(player._opened(settings).frames(), 12))[-1]
    np.testing.assert_array_equal(played.odom_from_base, room.frames[11].odom_from_base)


def test_depth_of_another_size_is_named_until_its_camera_info_comes(embed, observer, room):
    embed()
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    colour, outlets = Robot(observer, ["image", "camera_info"]), observer.sensors(["depth"])
    frames = iter(room.frames)

    def send():
        frame = next(frames)
        lens = replace(frame.camera, width=frame.camera.width - 40)
        cropped = replace(frame, camera=lens, depth=frame.depth[:, :-40])
        made = dict(FrameEncoder(raw_pictures).messages(cropped))
        made["depth_camera_info"] = made["camera_info"]
        for name in sorted(outlets, reverse=True):
            outlets[name].publish(serialised(made[name]))
        colour.send(frame)
        return frame.stamp

    send()
    said = lambda: observer.status("structure")["message"]  # noqa: E731
    wait_for(lambda: "/depth: the depth is 280x240 and the colour 320x240" in said(), "both sizes")
    assert not poses
    outlets |= observer.sensors(["depth_camera_info"])
    stamps = [send() for _ in range(3)]
    wait_for(lambda: poses and header_stamp(poses[-1]) == stamps[-1], "a pose")


@pytest.mark.parametrize(
    ("ending", "number"), [("save_map", "SIGINT"), ("cleanup", "SIGTERM"), ("save_map", "SIGHUP")]
)
def test_a_signal_while_optimising_loses_nothing_and_only_the_save_path_is_written(
    processes, observer, room, tmp_path, ending, number
):
    folder = tmp_path / "<script>"
    arguments = ["slam", "--ros-args", "-p", f"save_path:={folder / 'hall'}"]
    arguments += ["-p", 'base_frame:="\\e[2J<script>"', "-p", "input.use_odometry:=false"]
    child = processes.start("slam", [sys.executable, "-c", WATCHED_NODE, number, *arguments])
    child.wait_for_log("running structure")
    robot = Robot(observer, [*RAW, "odom"])
    for service in ("pause", "resume", "reset"):
        assert observer.call(f"slam/{service}").success
    robot.stream(room.frames[:8])
    wait_for(lambda: observer.count("mapping", "keyframes") > 0, "a keyframe")
    child.wait_for_log(r"the base '\x1b[2J<script>'")

    if ending == "cleanup":
        stop, clean = (
            Transition(id=each)
            for each in (Transition.TRANSITION_DEACTIVATE, Transition.TRANSITION_CLEANUP)
        )
        assert observer.call("slam/change_state", ChangeState, transition=stop).success
        client = observer.node.create_client(ChangeState, "slam/change_state")
        request = ChangeState.Request(transition=clean)
    else:
        client, request = observer.node.create_client(Trigger, "slam/save_map"), Trigger.Request()
    wait_for(client.service_is_ready, "the service")
    client.call_async(request)
    assert child.wait(120) == 0
    assert len(load_map(folder / "hall.npz").keyframes) > 0
    assert sorted(path.name for path in folder.iterdir()) == [
        ".hall.npz.json",
        ".plumbline.json",
        "hall.npz",
        "hall.pgm",
        "hall.yaml",
    ]
    assert "\x1b[2J" not in child.log
    written = {Path(path) for path in re.findall("^writes: (.*)", child.log, re.MULTILINE)}
    assert folder / "hall.npz" in written
    home = tmp_path / "plumbline"
    last_pose = {path for path in written if path.parent == home and "last_pose.json" in path.name}
    assert {path for path in written if not path.is_relative_to(folder)} <= {home, *last_pose}
