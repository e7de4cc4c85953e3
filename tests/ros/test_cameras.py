"""Cameras that publish as their drivers do, with no topic given; tests/live has the choice."""

import ros_present  # noqa: F401, I001

from dataclasses import replace

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import Image

from driver_topics import STOCK
from plumbline_slam.geometry import se3
from plumbline_slam.io.stamps import header_stamp
from rig.observer import matrix
from rig.processes import wait_for
from stock_robot import StockRobot


def assert_follows_the_base(robot, observer, frames):
    """The robot stands until it has a pose, and then drives through the recording."""
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    stamps = iter(range(frames[0].stamp, 2**63, 125_000_000))

    def stand():
        robot.stream([replace(frames[0], stamp=next(stamps))])
        return poses

    wait_for(stand, "a pose")
    robot.step([replace(frame, stamp=next(stamps)) for frame in frames], poses)
    assert header_stamp(poses[-1]) == next(stamps) - 125_000_000
    last = poses[-1].pose.pose
    error = se3.invert(frames[-1].odom_from_base) @ matrix(last.position, last.orientation)
    assert np.linalg.norm(error[:3, 3]) < 0.1
    assert se3.rotation_angle(error[:3, :3]) < np.radians(3.0)
    wait_for(lambda: observer.status("tracking").get("state") == "good", "good tracking")


def heard(node):
    return {each.topic_name for each in node.subscriptions if each.msg_type is Image}


def test_a_stock_realsense_is_found_beside_another_robots(embed, observer, room):
    node = embed(max_wait=5.0)
    for topic in ("/robot2/tf", "/robot2/camera/color/image_raw"):
        observer.node.create_publisher(Image, topic, 1)
    robot = StockRobot(observer.node, STOCK["realsense"], odometry="/base_controller/odom")
    assert_follows_the_base(robot, observer, room.frames[:20])
    assert heard(node) == {"/camera/camera/color/image_raw", "/camera/camera/depth/image_rect_raw"}
    assert {"depth_camera_info_hz", "odom_hz"} <= observer.status("structure").keys()
    assert "registered" not in observer.status("structure")["message"]


def test_gazebo_has_its_own_clock_and_a_frame_that_is_not_optical(embed, observer, room):
    node = embed(camera="gazebo", max_wait=5.0)
    assert node.get_parameter("use_sim_time").value is True
    assert_follows_the_base(StockRobot(observer.node, STOCK["gazebo"]), observer, room.frames[:20])
