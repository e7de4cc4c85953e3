"""A bag of ROS 1 or ROS 2, in any storage, as topics and messages."""

import weakref
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from plumbline_slam.core.errors import InputError
from plumbline_slam.io.bag.copies import readable
from plumbline_slam.io.bag.files import storage_of
from plumbline_slam.io.bag.part import Part
from plumbline_slam.io.bag.salvage import Stored
from plumbline_slam.io.bag.unpacking import ZSTD_START, unpacked
from plumbline_slam.io.ros_messages.topic_names import leaf

IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
INFO_TYPE = "sensor_msgs/msg/CameraInfo"
TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
RANGE_TYPE = "sensor_msgs/msg/Range"


class Entry(NamedTuple):
    """One message of a bag."""

    topic: str
    arrival: int
    """Receive time, in nanoseconds of the recorder's clock."""
    message: Any
    """None if the message is damaged."""


class Bag:
    """The files of one bag. They stay open for as long as this object lives."""

    def __init__(self, files: list[Path], notes: list[str]) -> None:
        resources = ExitStack()
        weakref.finalize(self, resources.close)
        self._is_ros1 = storage_of(files[0]) == "bag"
        self._parts: list[Part] = []
        for file in files:
            try:
                self._parts.append(Part(readable(file, resources), resources, notes))
            except InputError as error:
                if file == files[-1] and not self._parts:
                    raise
                notes.append(f"a part of the bag is lost: {error}")
        self.types = {topic: kind for part in self._parts for topic, kind in part.types.items()}
        """The type of each topic that has messages."""
        self.counts = sum((part.counts for part in self._parts), Counter[str]())
        self.static_topics = {t for t in self.topics_of(*TF_TYPES) if leaf(t) == "tf_static"}
        """Topics that carry static transforms."""

    def topics_of(self, *types: str) -> list[str]:
        return sorted(topic for topic, kind in self.types.items() if kind in types)

    def depth_units(self, topic: str) -> float:
        """The integer depth value of one metre, if the bag states it for this topic; else zero."""
        return 0.0

    def entries(self, topics: Collection[str]) -> Iterator[Entry]:
        """The messages of these topics in the order that they were recorded."""
        for part in self._parts:
            for stored in part.messages(topics):
                yield Entry(stored.topic, stored.arrival, self._decoded(stored))

    def messages(self, topic: str) -> Iterator[Any]:
        """The undamaged messages of one topic."""
        return (entry.message for entry in self.entries([topic]) if entry.message is not None)

    def _decoded(self, stored: Stored) -> Any:
        types = _typestore(self._is_ros1)
        # `rosbags` does not keep to one type of error when a message is damaged.
        with suppress(Exception):
            if self._is_ros1:
                return types.deserialize_ros1(stored.data, stored.type)
            is_packed = stored.data[: len(ZSTD_START)] == ZSTD_START
            data = unpacked("zstd", stored.data) if is_packed else stored.data
            if stored.type == RANGE_TYPE:
                # Since Iron, Range ends in a variance, which earlier distributions do not send.
                with suppress(Exception):
                    return _newer_typestore().deserialize_cdr(data, stored.type)
            return types.deserialize_cdr(data, stored.type)
        return None


@cache
def _typestore(is_ros1: bool) -> Typestore:
    """The standard types. Of those that are read, only Range has changed its layout."""
    if not is_ros1:
        return get_typestore(Stores.ROS2_HUMBLE)
    types = get_typestore(Stores.ROS1_NOETIC)
    for name in TF_TYPES:
        types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", name))
    return types


@cache
def _newer_typestore() -> Typestore:
    return get_typestore(Stores.ROS2_JAZZY)
