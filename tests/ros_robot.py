"""A robot's drivers, which publish frame by frame. Needs ROS."""

import time

from plumbline_slam.io.ros_messages.frames import (
    FrameEncoder,
    compressed_pictures,
    raw_pictures,
    serialised,
)
from plumbline_slam.io.stamps import header_stamp
from rig.observer import RELIABLE
from rig.processes import wait_for

RAW = ["image", "depth", "camera_info"]
COMPRESSED = ["image/compressed", "depth/compressedDepth", "camera_info"]
WHEELS = ["odom", "tf", "tf_static"]


class Robot:
    def __init__(self, observer, topics, qos=RELIABLE):
        self._outlets = observer.sensors(topics, qos)
        self._narrator = FrameEncoder(
            compressed_pictures if COMPRESSED[0] in topics else raw_pictures
        )

    def send(self, frame):
        for topic, message in self._narrator.messages(frame):
            if topic in self._outlets:
                self._outlets[topic].publish(serialised(message))

    def lose(self, topic):
        """Its driver falls silent."""
        self._outlets.pop(topic, None)

    def stream(self, frames):
        """Send frames that may get no answer, at the sample bag's rate."""
        for frame in frames:
            self.send(frame)
            time.sleep(0.125)

    def step(self, frames, answers):
        """Send each frame once the one before is answered."""
        for frame in frames:
            self.send(frame)
            wait_for(lambda f=frame: answers and header_stamp(answers[-1]) == f.stamp, "an answer")
