"""Recordings replayed through what the launch file starts."""

import ros_present  # noqa: F401, I001

import signal
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Path
from sensor_msgs.msg import Image, PointCloud2
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from plumbline_slam import load_map
from plumbline_slam.geometry import se3
from plumbline_slam.io.stamps import header_stamp
from rig.observer import LATCHED, matrix, trajectory
from rig.processes import wait_for


def of_camera(base_poses, recording):
    mounting = recording.frames[0].base_from_camera
    return (
        base_poses if mounting is None else replace(base_poses, poses=base_poses.poses @ mounting)
    )


def assert_as_offline(live, offline):
    assert abs(live - offline) <= max(0.2 * offline, 0.005)


def settled_path(observer, namespace="/"):
    paths = observer.listen(Path, f"{namespace.rstrip('/')}/path", LATCHED)
    made = lambda: observer.count("tracking", "keyframes", namespace)  # noqa: E731
    wait_for(lambda: paths and len(paths[-1].poses) == made(), "a path with every keyframe")
    return trajectory(paths[-1].poses)


@pytest.mark.parametrize("composed", ["true", "false"])
def test_a_replay_gives_the_offline_result_and_what_nav2_needs(launch, observer, room, composed):
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    transforms = observer.listen(TFMessage, "tf")
    started = launch(bag=room.bag, composed=composed)
    assert started.pop("play").wait(300) == 0

    online = trajectory(poses)
    assert set(online.stamps) <= {frame.stamp for frame in room.frames}
    assert len(online) >= 0.9 * len(room.frames)
    assert_as_offline(room.ate(of_camera(online, room)), room.ate(room.offline.online))
    path = of_camera(settled_path(observer), room)
    assert_as_offline(room.ate(path), room.ate(room.offline.map.keyframes))

    covariances = np.array([message.pose.covariance for message in poses]).reshape(-1, 6, 6)
    assert np.linalg.eigvalsh(covariances).min() > 0
    sigmas = np.sqrt(np.linalg.eigvalsh(covariances[:, :3, :3])[:, -1])
    assert np.median(sigmas) == pytest.approx(np.median(room.offline.position_sigmas), rel=0.3)
    check_transforms(transforms, online, room)
    check_grid(observer, online, room)

    for child in started.values():
        # As under `ros2 launch`, which passes the terminal's signal on.
        child.send_signal(signal.SIGINT)
    assert [child.interrupt() for child in started.values()] == [0] * len(started)


def test_a_robot_vacuums_replay_gives_the_offline_result_and_a_grid(
    launch, observer, processes, flat
):
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    lines = observer.listen(PointCloud2, "lines")
    pictures = observer.listen(Image, "annotated_image")
    axes = observer.listen(MarkerArray, "structure_markers")
    started = launch(mode="manhattan", bag=flat.bag, composed="false", rate=2.0)
    assert started.pop("play").wait(300) == 0
    assert len(started) == 4

    path = settled_path(observer)
    online = trajectory(poses)
    assert len(online) >= 0.9 * len(flat.frames)
    assert_as_offline(flat.ate(of_camera(online, flat)), flat.ate(flat.offline.online))
    assert "range_hz" in observer.status("structure"), "the sonar was heard"

    markers = observer.listen(MarkerArray, "map_markers", LATCHED)
    shown = {m.ns: len(m.points) for m in wait_for(lambda: markers, "markers")[0].markers}
    assert shown["planes"] == 0
    assert shown["lines"] >= 10
    wait_for(lambda: 2 * observer.count("mapping", "landmarks") == shown["lines"], "their count")
    assert {header_stamp(table) for table in lines} >= set(path.stamps[1:])
    assert len(lines) < len(online), "only images that were taken have tables"
    assert any((np.ptp(np.reshape(p.data, (-1, 3)), axis=1) > 100).any() for p in pictures)
    assert [marker.ns for marker in axes[-1].markers] == ["axes"]
    assert not observer.node.count_publishers("planes")

    # Saving optimises the whole map, as the end of an offline run does.
    grids = observer.listen(OccupancyGrid, "map", LATCHED)
    before = len(wait_for(lambda: grids, "a grid"))
    assert observer.call("slam/save_map").success
    wait_for(lambda: len(grids) > before, "the optimised grid")
    saved = load_map(processes.folder / "plumbline" / "map.npz")
    assert_as_offline(flat.ate(saved.keyframes), flat.ate(flat.offline.map.keyframes))
    check_grid(observer, online, flat)


def test_a_hand_held_tour_gives_the_offline_result_a_cloud_and_the_boards_frame(
    launch, observer, tour
):
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    directions = observer.listen(PointCloud2, "vanishing_points")
    started = launch(mode="chessboard", bag=tour.bag, composed="false")
    assert started.pop("play").wait(300) == 0

    path, online = settled_path(observer), trajectory(poses)
    assert len(online) >= 0.9 * len(tour.frames)
    assert_as_offline(tour.ate(online), tour.ate(tour.offline.online))
    assert_as_offline(tour.ate(path), tour.ate(tour.offline.map.keyframes))
    assert any(table.width == 3 for table in directions)
    clouds = observer.listen(PointCloud2, "cloud", LATCHED)
    assert wait_for(lambda: clouds, "a cloud")[-1].width > 5000
    static = observer.listen(TFMessage, "tf_static", LATCHED)
    links = lambda: {t.child_frame_id: t for m in static for t in m.transforms}  # noqa: E731
    board = wait_for(lambda: links().get("board"), "the board's frame")
    assert board.header.frame_id == "map"
    assert matrix(board.transform.translation, board.transform.rotation) == pytest.approx(np.eye(4))


def check_transforms(transforms, online, room):
    ours = [t for message in transforms for t in message.transforms if t.header.frame_id == "map"]
    assert {each.child_frame_id for each in ours} == {"odom"}
    assert (np.diff([header_stamp(each) for each in ours]) > 0).all()
    links = np.array([matrix(t.transform.translation, t.transform.rotation) for t in ours])
    assert np.abs(links[-1] - np.eye(4)).max() > 0.01, "the odometry drifts"
    odometry = {frame.stamp: frame.odom_from_base for frame in room.frames}
    misses = [
        np.abs(links @ odometry[stamp] - pose).max(axis=(1, 2)).min()
        for stamp, pose in zip(online.stamps, online.poses, strict=True)
    ]
    # Two poses may come between two transforms.
    assert np.quantile(misses, 0.8) < 1e-6


def check_grid(observer, online, room):
    late = observer.listen(OccupancyGrid, "map", LATCHED)
    grid = wait_for(lambda: late, "a grid")[0]
    info = grid.info
    cells = np.array(grid.data).reshape(info.height, info.width)
    assert grid.header.frame_id == "map"
    assert set(cells.ravel()) == {-1, 0, 100}
    assert (matrix(info.origin.position, info.origin.orientation)[:3, :3] == np.eye(3)).all()

    def cells_at(points):
        corner = info.origin.position.x, info.origin.position.y
        columns, rows = ((points[:, :2] - corner) / info.resolution).astype(int).T
        return cells[rows, columns]

    assert (cells_at(online.positions) != 100).all()
    offline = room.offline.map.grid
    obstacles = (
        offline.origin + (np.argwhere(offline.cells == 100)[:, ::-1] + 0.5) * offline.resolution
    )
    assert (cells_at(obstacles) == 100).mean() > 0.6


@pytest.mark.parametrize("victim", ["mapping", "loop_closing"])
def test_a_killed_node_is_missed_and_rejoins(launch, observer, processes, ring, victim):
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    transforms = observer.listen(TFMessage, "tf")
    started = launch(bag=ring.bag, composed="false")
    wait_for(lambda: observer.count("mapping", "keyframes") > 10, "keyframes", 300)
    started[victim].kill()
    wait_for(
        lambda: f"the {victim} node is silent" in observer.status("tracking")["message"], "news"
    )
    assert observer.status("tracking")["level"] == 1
    before = len(poses), len(transforms)
    wait_for(lambda: len(poses) > before[0] + 5 and len(transforms) > before[1] + 20, "tracking")

    launch(only=[victim], bag=ring.bag, composed="false")
    assert started["play"].wait(300) == 0
    wait_for(lambda: "node is silent" not in observer.status("tracking")["message"], "its return")
    wait_for(lambda: observer.count("mapping", "loops") > 0, "the loop to close")
    assert len(settled_path(observer)) > 30
    assert observer.call("slam/save_map").success
    saved = load_map(processes.folder / "plumbline" / "map.npz")
    assert saved.keyframes.stamps[0] == ring.frames[0].stamp
    assert ring.ate(saved.keyframes) < 2 * ring.ate(ring.offline.map.keyframes) + 0.005

    markers = observer.listen(MarkerArray, "map_markers", LATCHED)
    shown = {
        marker.ns: len(marker.points) for marker in wait_for(lambda: markers, "markers")[0].markers
    }
    assert min(shown["planes"], shown["axes"], shown["loops"]) >= 2
    # The camera is hand-held, so it hangs on the map itself.
    placed = [t for m in transforms for t in m.transforms if t.child_frame_id != "odom"][-1]
    assert (placed.header.frame_id, placed.child_frame_id) == ("map", "camera_optical_frame")
    last = matrix(placed.transform.translation, placed.transform.rotation)
    assert np.allclose(last, trajectory(poses).poses[-1])


def test_two_namespaces_stay_apart_and_a_looped_bag_goes_on(launch, observer, room):
    busy, idle = (observer.listen(PoseWithCovarianceStamped, f"{n}/pose") for n in ("a", "b"))
    outside = observer.listen(TFMessage, "/tf")
    other = launch(namespace="b", composed="false", only=["structure", "tracking"])
    launch(namespace="a", bag=room.bag, loop="true", composed="false")
    # By the poses, which on a busy machine come seconds after the images.
    starts = lambda: np.flatnonzero(np.diff([header_stamp(m) for m in busy[:]]) < 0) + 1  # noqa: E731
    wait_for(lambda: len(starts()) >= 2, "a third lap", 300)
    wait_for(lambda: observer.count("structure", "clock_jumps", "/a") >= 2, "both jumps")
    laps = np.split(busy[:], starts())
    first, second = (of_camera(trajectory(lap), room) for lap in laps[:2])
    assert len(second) > len(room.frames) / 2
    ends = se3.invert(first.poses[-1]) @ second.poses[-1]
    assert np.linalg.norm(ends[:3, 3]) < 0.1, "both laps are in one map"
    assert not idle
    assert not outside
    assert "no camera is found" in other["structure"].log
    assert "the mapping node is silent: no heartbeat on /b/slam/heartbeats" in other["tracking"].log
