"""A robot whose camera publishes under its driver's names, frames and encodings. Needs ROS."""

from dataclasses import replace

import cv2
import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.serialization import deserialize_message
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from plumbline_slam.geometry import se3
from plumbline_slam.io.registration import Registration
from plumbline_slam.io.ros_messages.frames import FrameEncoder, raw_pictures, serialised
from plumbline_slam.io.ros_messages.topic_names import namespace
from rig.observer import KINDS, LATCHED, RELIABLE
from ros_robot import Robot

COLOUR_FROM_DEPTH = se3.from_vector(np.array([0.015, 0, 0, 0, 0.01, 0]))
DEPTH_ZOOM = 0.8
"""A depth camera of its own is beside the colour camera, and sees more."""


class StockRobot(Robot):
    def __init__(self, node, driver, odometry="odom"):
        self._node, self._driver, self._odometry = node, driver, odometry
        self._streams = {name: rest for name, *rest in map(str.split, driver.streams.split(","))}
        self._outlets, self._registration, self._is_mounted = {}, None, False

    def send(self, frame):
        driver, colour = self._driver, self._messages(frame)
        if driver.camera == "gazebo":
            self._publish("/clock", Clock(clock=colour["image"].header.stamp))
        if not self._is_mounted:
            self._mount(frame.base_from_camera)
        self._publish(self._odometry, colour["odom"])
        for name, (lens, encoding) in self._streams.items():
            seen = self._from_depth_camera(frame) if lens == "D" else frame
            messages = self._messages(seen)
            image, info = messages["image"], messages["camera_info"]
            pixels = _encoded(seen, encoding)
            image.encoding, image.step = encoding, pixels[0].nbytes
            image.data = pixels.tobytes()
            image.header.frame_id = info.header.frame_id = self._frame(lens)
            self._publish(f"{driver.device}/{name}", image)
            self._publish(f"{namespace(f'{driver.device}/{name}')}/camera_info", info)

    def _frame(self, lens):
        return "camera_link" if self._driver.camera == "gazebo" else f"{lens}_optical_frame"

    def _mount(self, base_from_camera):
        turn = se3.BODY_FROM_OPTICAL.T if self._driver.camera == "gazebo" else np.eye(4)
        links = {self._frame("D"): COLOUR_FROM_DEPTH} | {self._frame("C"): turn}
        transforms = [_link(child, base_from_camera @ pose) for child, pose in links.items()]
        self._publish("tf_static", TFMessage(transforms=transforms), qos=LATCHED)
        self._is_mounted = True

    def _from_depth_camera(self, frame):
        own = replace(
            frame.camera, fx=DEPTH_ZOOM * frame.camera.fx, fy=DEPTH_ZOOM * frame.camera.fy
        )
        if self._registration is None:
            self._registration = Registration(frame.camera, own, se3.invert(COLOUR_FROM_DEPTH))
        return replace(frame, camera=own, depth=self._registration(frame.depth))

    def _messages(self, frame):
        encoded = FrameEncoder(raw_pictures).messages(frame)
        return {name: deserialize_message(serialised(each), KINDS[name]) for name, each in encoded}

    def _publish(self, topic, message, qos=RELIABLE):
        if topic not in self._outlets:
            self._outlets[topic] = self._node.create_publisher(type(message), topic, qos)
        self._outlets[topic].publish(message)


def _encoded(frame, encoding):
    if encoding == "32FC1":
        return np.where(frame.depth > 0, frame.depth, np.inf).astype("<f4")
    if encoding in ("16UC1", "mono16"):
        return np.rint(1000 * frame.depth).astype("<u2")
    bgr = frame.image if frame.image.ndim == 3 else cv2.cvtColor(frame.image, cv2.COLOR_GRAY2BGR)
    codes = {"rgb8": cv2.COLOR_BGR2RGB, "bgra8": cv2.COLOR_BGR2BGRA, "mono8": cv2.COLOR_BGR2GRAY}
    return cv2.cvtColor(bgr, codes[encoding]) if encoding in codes else bgr


def _link(child, pose):
    link = TransformStamped(child_frame_id=child)
    link.header.frame_id = "base_link"
    shift, turn = link.transform.translation, link.transform.rotation
    shift.x, shift.y, shift.z = pose[:3, 3].tolist()
    turn.x, turn.y, turn.z, turn.w = map(float, se3.quaternion_xyzw(pose))
    return link
