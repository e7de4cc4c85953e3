"""A user's node: it listens, publishes and calls services, on a thread of its own."""

import json
import sys
import time
from threading import Event, Thread

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from plumbline_slam.geometry import se3
from plumbline_slam.io.poses import pose_row, trajectory_of
from plumbline_slam.io.stamps import header_stamp
from rig.processes import wait_for

RELIABLE = QoSProfile(depth=200)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
KINDS = {
    "image": Image,
    "depth": Image,
    "image/compressed": CompressedImage,
    "depth/compressedDepth": CompressedImage,
    "camera_info": CameraInfo,
    "depth_camera_info": CameraInfo,
    "odom": Odometry,
    "tf": TFMessage,
    "tf_static": TFMessage,
}


class Heard(list):
    """Messages, with the steady clock's time of each in `times`."""

    def __init__(self):
        super().__init__()
        self.times = []

    def add(self, message):
        self.times.append(time.monotonic())
        self.append(message)


class Observer:
    def __init__(self):
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context)
        self.node = rclpy.create_node("observer", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self._statuses = {}
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._hear_status, RELIABLE)
        self._stop = Event()
        self._thread = Thread(target=self._spin, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        for node in self.executor.get_nodes():
            node.destroy_node()
        self.context.shutdown()

    def listen(self, kind, topic, qos=RELIABLE):
        heard = Heard()
        self.node.create_subscription(kind, topic, heard.add, qos)
        return heard

    def sensors(self, names, qos=RELIABLE):
        """Publishers for these of the nodes' inputs, once the nodes hear them as they are sent."""
        outlets = {
            name: self.node.create_publisher(
                KINDS[name], name, LATCHED if "static" in name else qos
            )
            for name in names
        }

        def is_heard(name, outlet):
            found = self.node.get_subscriptions_info_by_topic(outlet.topic_name)
            asked = {each.qos_profile.reliability for each in found if each.node_name != "observer"}
            return outlet.get_subscription_count() and (
                name == "tf" or asked == {outlet.qos_profile.reliability}
            )

        wait_for(lambda: all(is_heard(*each) for each in outlets.items()), "the subscriptions")
        return outlets

    def call(self, service, kind=Trigger, **request):
        client = self.node.create_client(kind, service)
        wait_for(client.service_is_ready, service)
        future = client.call_async(kind.Request(**request))
        wait_for(future.done, f"an answer from {service}")
        return future.result()

    def status(self, stage, namespace="/"):
        """The latest diagnostics of a stage, with its level and message among the values."""
        return self._statuses.get((namespace, stage), {"message": ""})

    def count(self, stage, key, namespace="/"):
        return int(self.status(stage, namespace).get(key, -1))

    def _hear_status(self, message):
        for status in message.status:
            values = {each.key: each.value for each in status.values}
            values |= {"level": status.level[0], "message": status.message}
            self._statuses[status.hardware_id, status.name.rpartition(" ")[2]] = values

    def _spin(self):
        while not self._stop.is_set():
            self.executor.spin_once(timeout_sec=0.2)


def matrix(point, quaternion):
    row = np.array(pose_row(point, quaternion))
    return se3.from_quaternion(row[:3], row[3:])


def trajectory(messages):
    """Of stamped poses, with or without a covariance."""
    poses = [getattr(message.pose, "pose", message.pose) for message in messages]
    rows = [pose_row(pose.position, pose.orientation) for pose in poses]
    return trajectory_of(list(zip(map(header_stamp, messages), rows, strict=True)))


if __name__ == "__main__":
    # On another host: the diagnostics as lines of JSON, until the process is ended.
    with Observer() as observer:
        while True:
            print(json.dumps({stage: observer.status(stage) for stage in sys.argv[1:]}), flush=True)
            time.sleep(0.2)
