"""What keeps a robot safe: transforms that stop with the sensors, and leave others' alone."""

import ros_present  # noqa: F401, I001

import time
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import OccupancyGrid
from tf2_msgs.msg import TFMessage

import kidnaps
import revisits
from plumbline_slam.geometry import se3
from plumbline_slam.io.ros_messages.frames import CAMERA
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.live.packets import Heartbeat
from plumbline_slam.live.published_map import PublishedMap
from plumbline_slam.map.file.format import save_map
from plumbline_slam.map.slam_map import OccupancyGrid as Grid
from plumbline_slam.ros import StructureNode, TrackingNode, convert
from rig.observer import LATCHED, RELIABLE, trajectory
from rig.processes import wait_for
from ros_robot import RAW, WHEELS, Robot

ERROR = 2
DEACTIVATE = Transition(id=Transition.TRANSITION_DEACTIVATE)


@pytest.fixture
def ours(observer):
    """Gives what has been hung on the map so far."""
    heard = observer.listen(TFMessage, "tf")
    return lambda: [t for m in heard[:] for t in m.transforms if t.header.frame_id == "map"]


def link(parent, child, pose, stamp=0):
    return TFMessage(transforms=[convert.transform(convert.header(stamp, parent), child, pose)])


def await_error(observer, stage, words):
    def is_told():
        status = observer.status(stage)
        return words in status["message"] and status["level"] == ERROR

    wait_for(is_told, words)


@pytest.mark.parametrize("victim", ["image", "depth", "structure"])
def test_map_to_odom_stops_with_what_it_rests_on(embed, observer, room, ours, victim):
    embed(StructureNode)
    embed(TrackingNode)
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    robot = Robot(observer, RAW + WHEELS)
    time.sleep(1.0)  # The two nodes meet.
    assert not ours(), "nothing is sent before the first frame"
    robot.step(room.frames[:4], poses)
    died = time.time_ns()
    if victim == "structure":
        observer.call("structure/change_state", ChangeState, transition=DEACTIVATE)
    robot.lose(victim)
    robot.stream(room.frames[4:24])
    await_error(observer, "tracking", "map -> odom has stopped")
    assert (header_stamp(ours()[-1]) - died) / 1e9 < 1.0


def test_a_pause_holds_it_and_frames_bring_it_back(embed, observer, room, ours):
    embed(sensor_timeout=1.0)
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    robot = Robot(observer, RAW + WHEELS)
    robot.step(room.frames[:2], poses)
    assert observer.call("slam/pause").success
    later = time.time_ns() + 2 * 10**9
    wait_for(lambda: ours() and header_stamp(ours()[-1]) > later, "a held transform")
    assert observer.call("slam/resume").success
    await_error(observer, "tracking", "map -> odom has stopped")
    sent = len(ours())
    robot.stream(room.frames[2:12])
    wait_for(lambda: len(ours()) > sent, "its return")


def test_it_stops_for_a_robot_that_was_carried_which_may_then_be_told_where_it_is(
    embed, observer, ours, capfd
):
    frames = list(revisits.simulated("course", 41, rate=5, duration=16).frames())
    embed(mode="wall_floor", max_wait=60.0, sensor_timeout=60.0)
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    guesses = observer.node.create_publisher(PoseWithCovarianceStamped, "initialpose", RELIABLE)
    robot = Robot(observer, ["image", "camera_info", *WHEELS])
    carried = iter(kidnaps.carried(frames, 70, 5)[0])
    for frame in carried:
        robot.step([frame], poses)
        if poses[-1].pose.covariance[0] > 25:
            break
    await_error(observer, "tracking", "not tied to the map")
    time.sleep(0.2)
    sent = len(ours())
    guesses.publish(convert.uncertain_pose(convert.header(0, "map"), np.eye(4), np.zeros((6, 6))))
    wait_for(lambda: "initialpose is taken" in capfd.readouterr().err, "the guess to be taken")
    assert len(ours()) == sent > 0
    robot.step([next(carried)], poses)
    wait_for(lambda: len(ours()) > sent, "map -> odom from the guess")
    assert abs(poses[-1].pose.pose.position.x) < 0.01


def test_it_is_left_to_a_rival_on_tf(embed, observer, room, ours):
    embed()
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    robot = Robot(observer, RAW + WHEELS)
    rival = observer.node.create_publisher(TFMessage, "tf", RELIABLE)
    robot.stream(room.frames[:24])
    assert "already hangs" not in observer.status("structure")["message"], "not for our own"
    elsewhere = se3.compose(np.eye(3), np.array([9.0, 0.0, 0.0]))
    for frame in room.frames[24:40]:
        rival.publish(link("map", "odom", elsewhere, frame.stamp))
        robot.step([frame], poses)
        time.sleep(0.1)
    await_error(observer, "structure", "TF already hangs 'odom' on 'map'")
    assert {each.transform.translation.x for each in ours()[-8:]} == {9.0}


def test_the_first_image_waits_for_a_mounting_whose_publisher_is_found_late(
    embed, observer, room, ours
):
    embed(**{"input.use_odometry": False})
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    camera = Robot(observer, RAW)
    camera.stream(room.frames[:6])
    static = observer.node.create_publisher(TFMessage, "tf_static", LATCHED)
    static.publish(link("base_link", CAMERA, room.frames[0].base_from_camera))
    camera.step(room.frames[6:8], poses)
    assert np.abs(trajectory(poses).poses[0] - np.eye(4)).max() < 0.01, "it starts at the base"
    assert CAMERA not in {each.child_frame_id for each in ours()}


def test_a_hand_held_camera_loses_none_of_the_images_that_waited(embed, observer, room):
    embed(max_wait=5.0)
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    Robot(observer, RAW).stream(room.frames[:40])
    wait_for(lambda: poses and header_stamp(poses[-1]) == room.frames[39].stamp, "the last pose")
    assert trajectory(poses).stamps.tolist() == [frame.stamp for frame in room.frames[:40]]


def test_a_static_link_of_a_camera_that_we_have_placed_is_sent_again(embed, observer, room, ours):
    embed()
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    heard = observer.listen(TFMessage, "tf_static", LATCHED)
    camera = Robot(observer, RAW)
    camera.step(room.frames[:2], poses)
    static = observer.node.create_publisher(TFMessage, "tf_static", LATCHED)
    static.publish(drivers := link("camera_link", CAMERA, se3.BODY_FROM_OPTICAL))
    wait_for(lambda: heard == [drivers, drivers], "the link, twice")
    camera.step(room.frames[2:3], poses)
    placed = lambda: [t.child_frame_id for t in ours() if t.child_frame_id != "odom"]  # noqa: E731
    wait_for(lambda: placed() == [CAMERA, CAMERA, "camera_link"], "the new top frame")


def test_a_robot_stands_on_the_floor_and_in_the_grid_of_a_map_that_had_it_in_neither(
    embed, observer, room, ours, tmp_path
):
    lowering = PublishedMap()
    lowering.follow(Heartbeat("tracking", "atlanta", 1, 0, False, 0, (), (), 0, lift=-1.3))
    stored = lowering.lifted(room.offline.map)
    assert stored.floor_height == pytest.approx(-1.3, abs=0.05)
    far = Grid(np.zeros((4, 4), np.int8), 0.05, np.array([5.0, 5.0]))
    save_map(tmp_path / "low.npz", replace(stored, grid=far))
    embed(map=str(tmp_path / "low.npz"), localize=True, max_wait=60.0)
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    grids = observer.listen(OccupancyGrid, "map", LATCHED)
    Robot(observer, RAW + WHEELS).stream(room.frames[10:24])
    # The grid may be sent again before mapping has heard of the fix.
    wait_for(lambda: ours() and grids and grids[-1].info.origin.position.z > -1, "a lifted grid")
    base, corner = trajectory(poses).positions[-1], grids[-1].info.origin.position
    assert max(map(abs, (base[2], corner.z, ours()[-1].transform.translation.z))) < 0.05
    assert (base[:2] > (corner.x, corner.y)).all()
