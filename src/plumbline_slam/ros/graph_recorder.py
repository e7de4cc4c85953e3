"""Recording the live graph's sensors for a moment, so that they can be inspected as a bag."""

import os
import time
from functools import partial
from pathlib import Path
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rosbags.rosbag2 import Writer
from sensor_msgs.msg import CompressedImage

from plumbline_slam.core.errors import InputError
from plumbline_slam.diagnosis.streams import Graph, Stream
from plumbline_slam.io.bag.topics import IMAGE_TYPES
from plumbline_slam.io.bag.writer import new_bag
from plumbline_slam.io.ros_messages import topic_names as names
from plumbline_slam.io.ros_messages.frames import message_types
from plumbline_slam.ros.convert import TFMessage
from plumbline_slam.ros.feed import Feed
from plumbline_slam.ros.sensors import HISTORY, KINDS

RECORDED = {
    f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}": kind
    for kind in (CompressedImage, *KINDS.values())
    if kind
}
"""The message classes that are recorded, by ROS type name."""
HOUSEKEEPING = ("/rosout", "/parameter_events")
OWN_PICTURE = "annotated_image"
"""The structure node's own output image, which must not be taken for a camera."""
DISCOVERY = 3.0
"""Longest wait in seconds for the first image, before the recording time starts to count."""
LOOK_INTERVAL = 0.25
"""Seconds between checks for new topics."""
MAX_BYTES = 2**30
"""Recording stops at this size."""


def record_graph(bag: Path, seconds: float) -> Graph:
    """Write a new bag at `bag`. Nothing is published, and no service is offered."""
    node = rclpy.create_node(
        f"plumbline_inspect_{os.getpid()}", start_parameter_services=False, enable_rosout=False
    )
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        with new_bag(bag) as writer:
            return _Recorder(node, writer).listen(executor, seconds)
    finally:
        executor.shutdown()
        node.destroy_node()


class _Recorder:
    def __init__(self, node: Any, writer: Writer) -> None:
        self._node, self._writer = node, writer
        self._types: dict[str, str] = {}
        self._feeds: dict[str, Feed] = {}
        self._connections: dict[str, Any] = {}
        self._bytes = 0
        self._first: float | None = None

    def listen(self, executor: Any, seconds: float) -> Graph:
        latest_start, next_look = time.monotonic() + DISCOVERY, 0.0
        while (now := time.monotonic()) < (self._first or latest_start) + seconds:
            if self._bytes > MAX_BYTES:
                break
            if now > next_look:
                self._look()
                next_look = now + LOOK_INTERVAL
            executor.spin_once(timeout_sec=LOOK_INTERVAL)
        if not self._types:
            raise InputError(
                "no topic is published; start the camera's driver, and use its ROS_DOMAIN_ID"
            )
        return self._graph()

    def _look(self) -> None:
        offers = {
            topic: found
            for topic, _ in self._node.get_topic_names_and_types()
            if topic not in HOUSEKEEPING
            and (found := self._node.get_publishers_info_by_topic(topic))
        }
        self._types = {topic: found[0].topic_type for topic, found in offers.items()} | self._types
        # A driver encodes each transport that has a subscriber, so only one of each is asked for.
        images = [topic for topic in offers if self._types[topic] in IMAGE_TYPES]
        cameras = [topic for topic in images if names.leaf(names.stream_name(topic)) != OWN_PICTURE]
        spare = set(images) - set(names.best_transports(cameras))
        for topic in offers.keys() - spare - self._feeds.keys():
            if kind := RECORDED.get(self._types[topic]):
                write = partial(self._write, topic)
                self._feeds[topic] = Feed(
                    self._node, {topic: [kind]}, write, HISTORY, may_be_latched=True, raw=True
                )
        for feed in self._feeds.values():
            feed.follow()

    def _write(self, topic: str, data: bytes) -> None:
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, self._types[topic], typestore=message_types()
            )
        if self._types[topic] in IMAGE_TYPES:
            self._first = self._first or time.monotonic()
        self._writer.write(self._connections[topic], time.time_ns(), data)
        self._bytes += len(data)

    def _graph(self) -> Graph:
        unheard = [
            Stream(topic, kind.replace("/msg/", "/"), count=0 if topic in self._feeds else None)
            for topic, kind in sorted(self._types.items())
            if topic not in self._connections
        ]
        notes = [
            f"{each.name} has a publisher, but is silent" for each in unheard if each.count == 0
        ]
        if self._bytes > MAX_BYTES:
            notes.append(f"the listening ended early, after {MAX_BYTES >> 20} MB")
        if TFMessage is None:
            notes.append("tf2_msgs cannot be imported, so no transforms were heard")
        return Graph(unheard, notes)
