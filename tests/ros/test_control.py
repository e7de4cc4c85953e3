"""Switching, loading and saving while the nodes run, and the grid's topic."""

import ros_present  # noqa: F401, I001

from dataclasses import replace
from itertools import count

import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import MapMetaData, OccupancyGrid
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter

from plumbline_slam import InputError, load_map
from plumbline_slam.map.grid.file import save_grid
from rig.observer import LATCHED, trajectory
from rig.processes import wait_for
from ros_robot import RAW, WHEELS, Robot
from scenes import pose_error


def test_four_processes_switch_load_and_save_on_calls_to_one(launch, observer, room, tmp_path):
    file, copy = tmp_path / "home.npz", tmp_path / "copy.npz"
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    grids = observer.listen(OccupancyGrid, "floor", LATCHED)
    metadata = observer.listen(MapMetaData, "floor_metadata", LATCHED)
    launch(composed="false", save_path=file, map_topic="floor", settings={"max_wait": 60.0})
    robot = Robot(observer, RAW + WHEELS)

    def set_parameter(name, value):
        change = Parameter(name, value=value).to_parameter_msg()
        return observer.call("mapping/set_parameters", SetParameters, parameters=[change]).results[
            0
        ]

    def call(service, words, succeeds=True):
        answer = observer.call(f"slam/{service}")
        assert (answer.success, words in answer.message) == (succeeds, True), answer.message

    # Only a pose shows that the nodes have found each other.
    standing = (replace(room.frames[0], stamp=room.frames[0].stamp + k) for k in count())
    wait_for(lambda: robot.stream([next(standing)]) or poses, "a pose")
    robot.step(room.frames[1:16], poses)
    wait_for(lambda: observer.count("mapping", "keyframes") > 0, "mapping")
    assert "slam/set_mode_localization" in set_parameter("localize", True).reason
    set_parameter("load_path", str(tmp_path / "absent.npz"))
    call("load_map", "cannot read the map", succeeds=False)
    call("set_mode_localization", f"now localising in {file}")
    robot.step(room.frames[16:19], poses)

    edited = load_map(file).grid
    edited.cells[edited.cells == 0] = 100
    save_grid(file.with_suffix(".yaml"), edited)
    wait_for(lambda: grids and 0 not in grids[-1].data, "the edited grid")
    set_parameter("save_path", str(copy))
    call("save_map", f"as {copy}")
    call("set_mode_mapping", f"now extending {file}, which is saved as {copy}")
    robot.step(room.frames[19:26], poses)
    cameras = trajectory(poses).poses[-25:] @ room.frames[0].base_from_camera
    assert (pose_error(cameras, room.offline.online.poses[1:26]) < (0.03, 1.0)).all()

    set_parameter("load_path", str(copy))
    call("set_mode_localization", f"now localising in {copy}")
    assert metadata
    assert observer.node.count_publishers("map") == 0


def test_the_grids_topic_may_be_off_but_not_malformed(embed):
    topics = {each.topic_name for each in embed(map_topic="off").publishers}
    assert topics & {"/map", "/map_metadata", "/off", "/path"} == {"/path"}
    with pytest.raises(InputError, match="not a name that a topic can have"):
        embed(map_topic="my map")
