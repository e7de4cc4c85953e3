"""`visual_odom`, and `odom -> base` for a robot with no wheel odometry."""

import ros_present  # noqa: F401, I001

import time
from dataclasses import replace

import numpy as np
import pytest
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from tf2_msgs.msg import TFMessage

from plumbline_slam import open_recording
from plumbline_slam.geometry import se3
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.live.tf_parents import marked
from plumbline_slam.modes import load_mode
from plumbline_slam.ros.odometry_feedback import OdometryFeedback
from rig.observer import RELIABLE, matrix, trajectory
from rig.processes import wait_for
from ros_robot import RAW, Robot
from scenes import pose_error


def test_a_robot_with_no_wheels_gets_both_transforms_until_its_camera_dies(embed, observer, room):
    embed(publish_odom_tf=True, sensor_timeout=2.0, **{"input.odometry_topic": "visual_odom"})
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    odometry, heard = observer.listen(Odometry, "visual_odom"), observer.listen(TFMessage, "tf")
    robot, shift = Robot(observer, [*RAW, "tf_static"]), time.time_ns() - room.frames[0].stamp
    robot.step([replace(frame, stamp=frame.stamp + shift) for frame in room.frames[:16]], poses)

    def links(parent):
        return [t for m in heard[:] for t in m.transforms if t.header.frame_id == parent]

    def pose_of(link):
        return matrix(link.transform.translation, link.transform.rotation)

    wait_for(lambda: "has stopped" in observer.status("tracking")["message"], "the timeout")
    time.sleep(1.0)
    last, truth = odometry[-1], open_recording(room.bag).ground_truth.poses
    bases = truth @ se3.invert(room.frames[0].base_from_camera)
    assert (len(odometry), last.header.frame_id, last.child_frame_id) == (16, "odom", "base_link")
    odom_from_base = trajectory(odometry).poses[-1]
    assert (pose_error(odom_from_base, se3.invert(bases[0]) @ bases[15]) < (0.03, 1.0)).all()
    velocity = 8 * se3.to_vector(se3.invert(bases[14]) @ bases[15])
    twist = last.twist.twist
    assert (twist.linear.x, twist.angular.z) == pytest.approx(velocity[[0, 5]], abs=0.05)

    (at_image,) = (t for t in links("odom") if header_stamp(t) == marked(header_stamp(last)))
    composed = pose_of(links("map")[-1]) @ pose_of(at_image)
    np.testing.assert_allclose(composed, trajectory(poses).poses[-1], atol=1e-6)
    assert {link.child_frame_id for link in links("odom")} == {"base_link"}
    ends = [header_stamp(links(parent)[-1]) for parent in ("map", "odom")]
    assert ends[0] < ends[1] < ends[0] + 0.6e9, "Nav2 finds no map -> odom for the last pose"
    assert observer.node.count_subscribers("visual_odom") == 1, "the node does not hear itself"
    assert "hangs" not in observer.status("structure")["message"]


def test_a_node_that_reads_it_and_publishes_odometry_is_known_for_a_filter(observer):
    slam, ekf = (rclpy.create_node(name, context=observer.context) for name in ("slam", "ekf"))
    topics = {"image": "/image", "odom": "/odom", "tf": "/tf"}
    feedback = OdometryFeedback(slam, load_mode("atlanta"))
    observer.node.create_publisher(Odometry, "odom", RELIABLE)
    ekf.create_publisher(TFMessage, "tf", RELIABLE)
    assert feedback.fused(topics) == set()
    ekf.create_subscription(Odometry, "visual_odom", print, RELIABLE)
    wait_for(lambda: feedback.fused(topics) == {"tf"}, "the filter")
    for node in (slam, ekf):
        node.destroy_node()
