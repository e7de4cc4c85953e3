"""A process that publishes as realsense-ros does, and one that only counts what arrives.

    python -m rig.driver publish FOLDER QOS FRAMES [HZ]
    python -m rig.driver count QOS

The driver sends depth in 16UC1, colour in rgb8 and then its CameraInfo, all with
one stamp of the system's clock. Its images have the QoS `system_default`, unless the user sets
another. In Fast DDS that is reliable and transient local, with a history of one.
It latches its own frames on tf_static.
"""

import json
import signal
import struct
import sys
import time
from pathlib import Path
from threading import Event

import rclpy
from geometry_msgs.msg import Quaternion, TransformStamped
from rclpy.qos import DurabilityPolicy, QoSPresetProfiles, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from rig.processes import wait_for

RATE = 30
TOPICS = "depth", "image", "camera_info"
NS_PER_SECOND = 10**9  # Importing Plumbline would take seconds.
CAMERA = "camera_optical_frame"
STAMP = struct.Struct("<4xiI")  # CDR's own header, and then the message's
SIGNALLED = Event()  # SIGUSR1 starts the driver, and ends the count


def _publish(node, folder, qos_name, count, rate=RATE):
    """Plays the frames to and fro, from the time that a signal says so."""
    qos = QoSPresetProfiles.get_from_short_key(qos_name)
    outlets = {topic: node.create_publisher(Image, topic, qos) for topic in TOPICS[:2]}
    outlets["camera_info"] = node.create_publisher(CameraInfo, "camera_info", 10)
    link = TransformStamped(header=Header(frame_id="camera_link"), child_frame_id=CAMERA)
    link.transform.rotation = Quaternion(x=-0.5, y=0.5, z=-0.5, w=0.5)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    node.create_publisher(TFMessage, "tf_static", latched).publish(TFMessage(transforms=[link]))
    for topic in TOPICS[:2]:
        wait_for(outlets[topic].get_subscription_count, "a subscriber")
    print("ready", flush=True)
    wait_for(SIGNALLED.is_set, "the signal to start")
    last = len(list(Path(folder).glob("*.image"))) - 1
    start, period, stamps = time.monotonic(), 1 / float(rate), []
    for step in range(int(count)):
        index = abs((step + last) % (2 * last) - last)
        messages = [Path(folder, f"{index:05}.{topic}").read_bytes() for topic in TOPICS]
        # A camera that was held up does not send a burst.
        start = max(start, time.monotonic() - (step + 0.5) * period)
        time.sleep(max(start + step * period - time.monotonic(), 0))
        stamps.append(time.time_ns())
        stamp = STAMP.pack(*divmod(stamps[-1], NS_PER_SECOND))[4:]
        for topic, data in zip(TOPICS, messages, strict=True):
            outlets[topic].publish(b"".join([data[:4], stamp, memoryview(data)[STAMP.size :]]))
    time.sleep(0.5)
    return stamps


def _count(node, qos_name):
    """The stamps that came with both image and depth. Nothing is deserialised."""
    kind = ReliabilityPolicy["BEST_EFFORT" if qos_name == "sensor_data" else "RELIABLE"]
    heard = {topic: set() for topic in TOPICS[:2]}
    for topic, stamps in heard.items():
        node.create_subscription(
            Image,
            topic,
            lambda data, stamps=stamps: stamps.add(STAMP.unpack_from(data)),
            QoSProfile(depth=30, reliability=kind),
            raw=True,
        )
    while not SIGNALLED.is_set():
        rclpy.spin_once(node, timeout_sec=0.2)
    return [seconds * NS_PER_SECOND + rest for seconds, rest in heard["image"] & heard["depth"]]


def main(job, *arguments):
    signal.signal(signal.SIGUSR1, lambda *_: SIGNALLED.set())
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(job)
    print(json.dumps({"publish": _publish, "count": _count}[job](node, *arguments)), flush=True)
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    main(*sys.argv[1:])
