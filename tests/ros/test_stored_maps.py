"""The nodes on a stored map, and their saves."""

import ros_present  # noqa: F401, I001

import time
from dataclasses import replace
from itertools import count

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Path
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from plumbline_slam import load_map
from plumbline_slam.geometry import se2, se3
from plumbline_slam.live.save_note import read_note
from plumbline_slam.map.file.format import save_map
from plumbline_slam.ros import convert
from rig.observer import LATCHED, RELIABLE, matrix, trajectory
from rig.processes import wait_for
from ros_robot import RAW, WHEELS, Robot
from scenes import pose_error


def show(robot, observer, frames):
    """Stream frames, and wait until tracking has had them."""
    before = wait_for(lambda: observer.status("tracking").get("frames"), "diagnostics")
    robot.stream(frames)
    after = int(before) + len(frames)
    wait_for(lambda: observer.count("tracking", "frames") == after, "the frames")


def assert_as_mapped(poses, room):
    online = trajectory(poses)
    mapped = np.array([room.offline.trajectory.at(stamp, 10**9) for stamp in online.stamps])
    cameras = online.poses @ room.frames[0].base_from_camera
    assert len(online)
    assert (pose_error(cameras, mapped) < (0.05, 2.0)).all()


def test_a_localising_node_shows_the_map_at_once_and_a_pose_only_with_a_fix(
    embed, observer, room, tmp_path
):
    file, stored = tmp_path / "maps" / "room.npz", room.offline.map
    file.parent.mkdir()
    save_map(file, stored)
    before = file.read_bytes()
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    transforms = observer.listen(TFMessage, "tf")
    node = embed(map=str(file), localize=True, save_period=0.1, max_wait=60.0)

    def latched(kind, topic):
        heard = observer.listen(kind, topic, LATCHED)
        return wait_for(lambda: heard, topic)[0]

    def links():
        return [t.transform for m in transforms for t in m.transforms if t.header.frame_id == "map"]

    def await_words(words):
        wait_for(lambda: words in observer.status("tracking")["message"], words)

    assert bytes(latched(OccupancyGrid, "map").data) == stored.grid.cells.tobytes()
    assert len(latched(Path, "path").poses) == len(stored.keyframes)
    assert any(marker.points for marker in latched(MarkerArray, "map_markers").markers)
    assert any(m.ns == "walls" and m.points for m in latched(MarkerArray, "floor_plan").markers)
    await_words(f"not localised in {file}")

    frames, robot = room.frames[30:], Robot(observer, RAW + WHEELS)
    base = room.offline.trajectory.poses[30] @ se3.invert(frames[0].base_from_camera)
    guesses = observer.node.create_publisher(PoseWithCovarianceStamped, "initialpose", RELIABLE)
    wait_for(guesses.get_subscription_count, "a listener")
    for frame_id in ("map", "odom"):
        guesses.publish(convert.uncertain_pose(convert.header(0, frame_id), base, np.zeros((6, 6))))
        time.sleep(0.2)
    await_words("initialpose is ignored: it is in the frame 'odom'")
    assert poses == links() == []

    show(robot, observer, frames[:10])
    assert_as_mapped(poses, room)
    map_from_odom = trajectory(poses).poses[-1] @ se3.invert(frames[9].odom_from_base)
    newest = lambda: matrix(links()[-1].translation, links()[-1].rotation)  # noqa: E731
    wait_for(lambda: links() and np.allclose(newest(), map_from_odom, atol=1e-6), "map -> odom")

    elsewhere = [replace(f, image=255 - f.image, depth=1.5 * f.depth) for f in frames[10:26]]
    show(robot, observer, elsewhere)
    assert observer.status("tracking")["state"] == "not localised"
    time.sleep(0.2)
    sent = len(poses), len(links())
    time.sleep(0.3)
    assert (len(poses), len(links())) == sent

    assert "localize leaves the map as it is" in observer.call("slam/save_map").message
    node.trigger_shutdown()
    assert [path.read_bytes() for path in file.parent.iterdir()] == [before]
    assert [path.name for path in (tmp_path / "plumbline").rglob("*.*")] == ["last_pose.json"]


def test_a_node_starts_from_its_parameter_and_the_next_from_where_that_one_stopped(
    embed, observer, room, tmp_path
):
    save_map(file := tmp_path / "room.npz", room.offline.map)
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    base = room.offline.trajectory.poses[30] @ se3.invert(room.frames[0].base_from_camera)
    for given, first in (([float(each) for each in se2.flattened(base)], 30), ("last", 36)):
        node = embed(map=str(file), localize=True, initial_pose=given, max_wait=60.0)
        robot = Robot(observer, RAW + WHEELS)
        robot.step(room.frames[first : first + 6], poses)
        node.trigger_shutdown()
    assert len(poses) == 12
    assert_as_mapped(poses[3:6] + poses[9:], room)


def test_four_processes_resume_a_killed_run_and_save_it_when_ended(
    launch, observer, room, tmp_path
):
    file = tmp_path / "plumbline" / "map.npz"
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    first = launch(settings={"save_period": 0.2})["slam"]
    robot = Robot(observer, RAW + WHEELS)
    robot.step(room.frames[:24], poses)
    wait_for(lambda: observer.count("tracking", "frames") == 24, "diagnostics")
    made = observer.count("tracking", "keyframes")
    wait_for(lambda: file.exists() and len(load_map(file).keyframes) == made, "a timed save")
    first.kill()
    first.wait()
    saved = load_map(file).keyframes
    poses.clear()

    started = launch(composed="false", settings={"max_wait": 60.0})
    started["tracking"].wait_for_log(f"resumes from {file}")
    started["tracking"].wait_for_log("not localised")
    wait_for(lambda: observer.count("mapping", "stored_keyframes") == made, "the stored map")
    wait_for(lambda: observer.count("structure", "images") == 0, "the new structure node")
    wait_for(lambda: observer.count("tracking", "frames") == 0, "the new tracking node")
    # DDS still counts the killed node's subscriptions, so only an image shows who hears.
    standing = (replace(room.frames[8], stamp=room.frames[8].stamp + k) for k in count())
    wait_for(lambda: robot.stream([next(standing)]) or observer.count("tracking", "frames"), "one")
    robot.stream(room.frames[9:20])
    robot.step(room.frames[20:44], poses)
    assert_as_mapped(poses, room)

    for child in started.values():
        child.terminate()
    assert [child.wait(60) for child in started.values()] == [0] * 4
    extended = load_map(file).keyframes
    assert len(extended) > made
    np.testing.assert_array_equal(extended.poses[:made], saved.poses)
    assert sorted(path.name for path in file.parent.glob("*.npz")) == ["map.1.npz", "map.npz"]
    assert f"saved {len(extended)} keyframes as {file}" in started["mapping"].log
    assert read_note(file).is_finished
