"""Nodes that are sent frames on time, while their answers are timed."""

import gc
import tempfile
import time

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from tf2_msgs.msg import TFMessage

from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.ros.sensors import DISCOVERY
from rig.observer import Observer, trajectory
from rig.processes import Processes, node_command


class Run:
    """The nodes, a camera and a listener."""

    def __init__(self, processes, observer, executables):
        self.observer = observer
        self.children = [processes.start(name, node_command(name)) for name in executables]
        self.poses = observer.listen(PoseWithCovarianceStamped, "pose")
        self.transforms = observer.listen(TFMessage, "tf")
        for child in self.children:
            child.wait_for_log("running")
        self.outlets = observer.sensors(["image", "depth", "camera_info"])
        time.sleep(DISCOVERY + 1)  # Until then a hand-held camera's images are held back.
        self.sent = {}

    def send(self, stamp, messages, due):
        time.sleep(max(due - time.monotonic(), 0))
        self.sent[stamp] = time.monotonic()
        for topic, data in messages:
            self.outlets[topic].publish(data)

    def trajectory(self):
        return trajectory(self.poses)

    def delays(self):
        """Milliseconds from just before an image was sent until its pose was heard."""
        sent = [self.sent[header_stamp(pose)] for pose in self.poses]
        return 1000 * (np.array(self.poses.times) - sent)

    def longest_gap(self):
        pairs = zip(self.transforms.times, self.transforms, strict=False)
        times = [when for when, message in pairs if message.transforms[0].child_frame_id == "odom"]
        return 1000 * np.diff([when for when in times if when > min(self.sent.values())]).max()

    def memory(self):
        return sum(child.memory() for child in self.children)


def measured(executables, measure):
    # A collection would halt the camera and the listener, and pass for the nodes' delay.
    gc.collect()
    gc.disable()
    with tempfile.TemporaryDirectory() as folder, Processes(folder) as processes:  # noqa: SIM117
        with Observer() as observer:
            return measure(Run(processes, observer, executables))
