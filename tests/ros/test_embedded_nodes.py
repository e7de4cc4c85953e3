"""The nodes in a user's own executor, fed message by message."""

import ros_present  # noqa: F401, I001

import time
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Image, PointCloud2
from std_msgs.msg import UInt8MultiArray
from visualization_msgs.msg import MarkerArray

from plumbline_slam import InputError, load_map
from plumbline_slam.cli.overrides import run_settings
from plumbline_slam.geometry import se3
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.live.settings import NodeSettings
from plumbline_slam.modes import load_mode
from plumbline_slam.ros import StructureNode, TrackingNode
from plumbline_slam.core.settings import described
from rig.observer import LATCHED, RELIABLE, trajectory
from rig.processes import wait_for
from ros_robot import COMPRESSED, RAW, WHEELS, Robot

BEST_EFFORT = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)


@pytest.mark.parametrize(
    ("topics", "qos"),
    [
        (RAW + WHEELS, RELIABLE),
        ([*COMPRESSED, "odom", "tf_static"], BEST_EFFORT),
        ([*RAW, "tf", "tf_static"], RELIABLE),
    ],
    ids=["raw", "compressed and best effort", "odometry by TF alone"],
)
def test_each_kind_of_input_gives_the_offline_poses(embed, observer, room, topics, qos):
    embed()
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    Robot(observer, topics, qos).step(room.frames[:12], poses)
    cameras = trajectory(poses).poses @ room.frames[0].base_from_camera
    assert np.abs(cameras - room.offline.online.poses[:12]).max() < 0.005


def test_the_structure_node_is_of_use_alone(embed, observer, room):
    embed(StructureNode)
    names = "lines", "vanishing_points", "planes"
    lines, points, planes = (observer.listen(PointCloud2, name) for name in names)
    pictures = observer.listen(Image, "annotated_image")
    markers = observer.listen(MarkerArray, "structure_markers")
    frame = room.frames[3]
    Robot(observer, RAW + WHEELS).step(room.frames[:4], pictures)
    wait_for(lambda: len(lines) == len(points) == len(planes) == len(markers) == 4, "the tables")

    def rows(table):
        return np.frombuffer(
            table.data, [(f.name, "f4" if f.datatype == 7 else "i4") for f in table.fields]
        )

    assert (header_stamp(lines[-1]), lines[-1].header.frame_id) == (
        frame.stamp,
        "camera_optical_frame",
    )
    (vertical,) = (row for row in rows(points[-1]) if row["is_vertical"])
    assert abs(frame.base_from_camera[2, :3] @ [vertical[axis] for axis in "xyz"]) > 0.9999
    assert np.abs(rows(planes[-1])["distance"] - frame.base_from_camera[2, 3]).min() < 0.02
    assert (rows(lines[-1])["direction"] >= 0).sum() > 5
    picture = np.reshape(pictures[-1].data, (pictures[-1].height, -1, 3))
    assert (np.ptp(picture, axis=2) > 30).mean() > 0.3, "planes are tinted"
    assert "node is silent" not in observer.status("structure")["message"]


@pytest.mark.parametrize("mode", ["manhattan", "particle"])
def test_a_wheeled_mode_names_the_missing_odometry_and_then_starts(embed, observer, flat, mode):
    embed(mode=mode)
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    Robot(observer, ["image", "camera_info"]).send(flat.frames[0])
    said = lambda: observer.status("structure")["message"]  # noqa: E731
    wait_for(lambda: "no odometry on /odom" in said() and "input.mounting" in said(), "a warning")
    assert not poses

    robot = Robot(observer, ["image", *WHEELS])
    for frame in flat.frames[1:6]:
        robot.send(frame)
    wait_for(lambda: poses and header_stamp(poses[-1]) == flat.frames[5].stamp, "a pose")
    wait_for(lambda: "mode waits" not in said(), "the warning to end")


def test_pause_resume_save_and_reset(embed, observer, room, tmp_path):
    embed(save_path=str(tmp_path / "a b" / "home"))
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    robot = Robot(observer, RAW)
    plans = observer.listen(MarkerArray, "floor_plan", LATCHED)
    assert "no map to save" in observer.call("slam/save_map").message
    robot.step(room.frames[:10], poses)

    assert observer.call("slam/pause").success
    robot.send(room.frames[10])
    wait_for(lambda: observer.count("structure", "images") == 11, "the image")
    assert observer.call("slam/resume").success
    robot.step(room.frames[11:14], poses)
    assert len(poses) == 13

    assert observer.call("slam/save_map").success
    assert load_map(tmp_path / "a b" / "home.npz").keyframes.stamps[0] == room.frames[0].stamp

    assert np.linalg.norm(trajectory(poses).positions[-1]) > 0.1
    assert observer.call("slam/reset").success
    wait_for(lambda: observer.count("mapping", "keyframes") == 0, "an empty map")
    wait_for(lambda: plans and not any(m.points for m in plans[-1].markers), "an empty plan")
    robot.step(room.frames[14:16], poses)
    assert np.allclose(trajectory(poses).positions[-2], 0)
    assert observer.call("slam/save_map").success
    firsts = {load_map(path).keyframes.stamps[0] for path in (tmp_path / "a b").glob("*.npz")}
    assert firsts == {room.frames[0].stamp, room.frames[14].stamp}


def test_the_lifecycle_can_be_managed(embed, observer, room):
    node = embed(autostart=False)
    poses = observer.listen(PoseWithCovarianceStamped, "pose")

    def change(name):
        transition = Transition(id=getattr(Transition, f"TRANSITION_{name}"))
        assert observer.call("slam/change_state", ChangeState, transition=transition).success
        return observer.call("slam/get_state", GetState).current_state.label

    assert node.set_parameters([Parameter("map_frame", value="world")])[0].successful
    assert [change("CONFIGURE"), change("ACTIVATE")] == ["inactive", "active"]
    assert "unconfigured" in node.set_parameters([Parameter("map_frame", value="x")])[0].reason
    Robot(observer, RAW).step(room.frames[:4], poses)
    assert change("DEACTIVATE") == "inactive"
    assert "not active" in observer.call("slam/reset").message
    assert change("ACTIVATE") == "active"
    Robot(observer, RAW).step(room.frames[4:6], poses)
    assert poses[-1].header.frame_id == "world"
    online, offline = trajectory(poses).poses, room.offline.online.poses
    step = se3.invert(online[0]) @ online[5]
    assert np.abs(step - se3.invert(offline[0]) @ offline[5]).max() < 0.01, "the map lasted"
    assert [change("DEACTIVATE"), change("CLEANUP")] == ["inactive", "unconfigured"]


def test_every_setting_is_a_described_parameter(embed):
    node = embed(TrackingNode, autostart=False, **{"structure.max_depth": 5})
    for group in (run_settings(load_mode("atlanta")), NodeSettings):
        for name, _ in described(group):
            assert len(node.describe_parameter(name).description) > 10
    assert node.get_parameter("structure.max_depth").value == 5


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"grid.resolutoin": 0.1}, "did you mean 'grid.resolution'"),
        ({"grid.resolution": -1.0}, "grid.resolution = -1.0"),
        ({"mode": "atlantis"}, "unknown mode"),
        ({"calibration": "absent.yaml"}, "absent.yaml"),
        ({"map": "absent.npz"}, "cannot read the map .*absent.npz"),
        ({"localize": True}, "localize needs a stored map"),
        ({"input.image_topic": "no spaces"}, "not a name that a topic can have"),
    ],
)
def test_a_wrong_parameter_is_named(embed, values, words):
    with pytest.raises(InputError, match=words):
        embed(**values)


def test_stamps_that_are_apart_are_reported(embed, observer, room):
    embed(StructureNode)
    camera, sensor = Robot(observer, ["image", "camera_info"]), Robot(observer, ["depth"])
    for frame in room.frames[:12]:
        camera.send(frame)
        sensor.send(replace(frame, stamp=frame.stamp + 3 * 10**9))
        time.sleep(0.125)
    said = lambda: observer.status("structure")["message"]  # noqa: E731
    wait_for(lambda: "on /depth are 3.0" in said() or "on /depth are 2.9" in said(), "a complaint")
    assert observer.status("structure")["level"] == 1


def test_a_silent_clock_and_a_foreign_message_are_reported(embed, observer):
    embed(TrackingNode, use_sim_time=True)
    outlet = observer.node.create_publisher(UInt8MultiArray, "slam/structure", RELIABLE)

    def complaints():
        outlet.publish(UInt8MultiArray(data=b"something else"))
        said = observer.status("tracking")["message"]
        return "/clock is silent" in said and said

    assert "/slam/structure: a message is not a Plumbline envelope" in wait_for(complaints, "news")
