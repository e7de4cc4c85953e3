"""The structure node's subscriptions, which feed the sensor synchroniser."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pkgutil import resolve_name
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.utilities import get_rmw_implementation_identifier
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from plumbline_slam.core.errors import InputError
from plumbline_slam.io.ros_messages.sampled_sensors import SAMPLED_INPUTS, SAMPLED_SENSORS
from plumbline_slam.io.ros_messages.topic_names import is_rectified, stream_name
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.live.frame_decoder import RawFrame
from plumbline_slam.live.frame_loss import InputLosses
from plumbline_slam.live.recent_errors import RecentErrors
from plumbline_slam.live.sensor_checks import Problem, SensorChecks
from plumbline_slam.live.sensor_synchronizer import SensorSynchronizer
from plumbline_slam.live.settings import NodeSettings
from plumbline_slam.live.topic_search import OWN_OUTPUTS, TopicSearch
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.ros.convert import TFMessage
from plumbline_slam.ros.dds_profile import cure_for_losses
from plumbline_slam.ros.entities import Entities, discovery_start, full_name, qos
from plumbline_slam.ros.feed import Feed
from plumbline_slam.ros.graph_sampler import GraphSampler
from plumbline_slam.ros.odometry_feedback import OdometryFeedback

ENDINGS = {
    "image": ("", "/compressed", "/zstd"),
    "depth": ("", "/compressedDepth", "/compressed", "/zstd"),
}
"""image_transport's topic suffixes, best first."""
KINDS = {
    "image": Image,
    "depth": Image,
    "camera_info": CameraInfo,
    "depth_camera_info": CameraInfo,
    "odom": Odometry,
    **{
        name: resolve_name(kind.replace("/msg/", ".msg:"))
        for sensor in SAMPLED_SENSORS.values()
        for name, kind in sensor.inputs.items()
    },
    "tf": TFMessage,
    "tf_static": TFMessage,
}
"""The message type of each input. That of TF is None without tf2_msgs."""
LATCHABLE = ("camera_info", "depth_camera_info", "tf_static")
RANGES = tuple(SAMPLED_SENSORS["ranges"].inputs)
IMAGE_HISTORY = 10
HISTORY = 100
"""Messages that DDS keeps for a busy executor."""
DISCOVERY = 3.5
"""Seconds for DDS to find the nodes that are running. Fast DDS repeats its call every 3 s."""
NEW_DRIVER_WAIT = 0.3
"""Seconds for DDS to find the other topics of a camera that has just started: until just after
the next look at the publishers."""


def input_topic(name: str, settings: InputSettings) -> str:
    """An input's topic name in the settings, before remapping."""
    named = {
        "image": settings.image_topic,
        "depth": settings.depth_topic,
        "camera_info": settings.camera_info_topic,
        "odom": settings.odometry_topic,
    }
    return named.get(name) or name


def input_publishers(
    entities: Entities, names: Iterable[str], settings: InputSettings
) -> dict[str, Any]:
    """A publisher for each of these inputs, as a robot's drivers would have."""
    return {
        name: entities.publisher(
            KINDS[name],
            stream_name(full_name(entities.node, input_topic(name, settings))),
            # All samples since the previous frame are sent at once.
            qos(
                HISTORY if name in SAMPLED_INPUTS else IMAGE_HISTORY, is_latched=name == "tf_static"
            ),
        )
        for name in names
        if KINDS[name]
    }


class Sensors:
    def __init__(
        self,
        node: Any,
        settings: NodeSettings,
        mode: Mode,
        recent_errors: RecentErrors,
        on_frames: Callable[[list[RawFrame]], None],
        on_fault: Callable[[Exception], None],
    ) -> None:
        self._node, self._settings, self._warnings = node, settings, recent_errors
        self._on_frames, self._on_fault = on_frames, on_fault
        is_used = {
            name: SAMPLED_SENSORS[field].is_used(settings.input)
            for name, field in SAMPLED_INPUTS.items()
        }
        is_used |= dict.fromkeys(("depth", "depth_camera_info"), mode.needs_depth)
        self._found: dict[str, str] = {}
        self._feedback = OdometryFeedback(node, mode)
        named = {name: self._named(name) for name in KINDS}
        named |= {name: full_name(node, name) for name in OWN_OUTPUTS}
        self._search = TopicSearch(settings, mode.needs_depth, node.get_namespace(), named)
        self._sampler = GraphSampler(node, self._search)
        self.feeds = {
            name: self._feed(name)
            for name, kind in KINDS.items()
            if kind and is_used.get(name, True)
        }
        self.synchronizer = self._synchronizer(mode)
        self._losses = InputLosses(cure_for_losses(get_rmw_implementation_identifier()))

    @property
    def topics(self) -> dict[str, str]:
        return {name: self.feeds[name].topic if name in self.feeds else name for name in KINDS}

    def listen(self) -> None:
        now = time.monotonic()
        self.synchronizer.listen_from(now)
        discovered_at = discovery_start(self._node) + DISCOVERY
        self.synchronizer.discovered_at = max(discovered_at, now + NEW_DRIVER_WAIT)
        self._search.not_before = self.synchronizer.discovered_at

    def follow(self) -> None:
        self._search_graph()
        synchronizer, now = self.synchronizer, time.monotonic()
        if "image" not in synchronizer.advertised or self._search.is_busy:
            synchronizer.discovered_at = max(synchronizer.discovered_at, now + NEW_DRIVER_WAIT)
        for name, feed in self.feeds.items():
            if name not in self._search.withheld and feed.topic != self._feedback.topic:
                feed.follow()
        synchronizer.body.fused = self._feedback.fused(self.topics)
        synchronizer.advertised = {name for name, feed in self.feeds.items() if feed.publishers}
        if "tf_static" in self.feeds:
            synchronizer.static_publishers = self.feeds["tf_static"].publishers
        self._pass_on(now)

    def problems(self, clock: int, now: float) -> Iterator[Problem]:
        """As `SensorChecks.warnings`, but the search speaks for the inputs that it looks for."""
        checks = SensorChecks(self.synchronizer, self.topics).warnings(clock, now)
        yield from self._search.explained(checks)
        skipped = {
            name: feed.lost if feed.is_numbered else None
            for name, feed in self.feeds.items()
            if name in ENDINGS
        }
        yield from self._losses.warnings(self.synchronizer, self.topics, skipped, now)

    def warn(self, name: str, key: str, text: str) -> None:
        """Report a problem with an input, from any thread. `key` names the kind of problem."""
        source = "tf" if name == "odom" and not self.synchronizer.streams[name].count else name
        self._warnings.add(f"{name} {key}", f"{self.topics[source]}: {text}")

    def close(self) -> None:
        self._sampler.close()
        for feed in self.feeds.values():
            feed.close()

    def _search_graph(self) -> None:
        self._sampler.follow(has_odometry=bool(self.synchronizer.body.odometry_stamps()))
        before, self._found = self._found, self._search.found
        if not (changed := {name for name, _ in before.items() ^ self._found.items()}):
            return
        # Another camera needs a new synchroniser, and that needs the latched messages again.
        is_new_camera = changed != {"odom"}
        for name in self.feeds.keys() if is_new_camera else changed:
            self.feeds[name].close()
            self.feeds[name] = self._feed(name)
        if is_new_camera:
            old, self.synchronizer = self.synchronizer, self._synchronizer(self.synchronizer.mode)
            self.synchronizer.timeline = old.timeline
        self.synchronizer.discovered_at = time.monotonic() + NEW_DRIVER_WAIT
        taken = (f"{name}:={topic}" for name, topic in self.topics.items() if name in changed)
        self._node.get_logger().info(f"taking {' '.join(taken)}")

    def _synchronizer(self, mode: Mode) -> SensorSynchronizer:
        rectified = is_rectified(self.topics["image"], self._settings.input)
        made = SensorSynchronizer(
            self._settings, mode, rectified, time.monotonic(), self.topics["depth"]
        )
        made.body.is_simulated = self._search.is_simulated
        return made

    def _feed(self, name: str) -> Feed:
        return Feed(
            self._node,
            self._topics(name),
            partial(self._hear, name),
            IMAGE_HISTORY if name in ENDINGS else HISTORY,
            "auto" if name.startswith("tf") else self._settings.reliability,
            name in LATCHABLE,
        )

    def _named(self, name: str) -> str:
        """An input's full name. The user may have remapped just one of its transports."""
        usual = str(self._node.resolve_topic_name(name, only_expand=True))
        return next((each for each in self._topics(name) if stream_name(each) != usual), usual)

    def _topics(self, name: str) -> dict[str, Sequence[type]]:
        given = self._found.get(name) or input_topic(name, self._settings.input)
        topic = full_name(self._node, given)
        if name not in ENDINGS:
            return {topic: [KINDS[name]]}
        if stream_name(topic) != topic:
            return {topic: [CompressedImage]}
        topics: dict[str, Sequence[type]] = {}
        if self._settings.transport != "compressed":
            topics[topic] = [Image, CompressedImage]
        for ending in ENDINGS[name][1:] if self._settings.transport != "raw" else ():
            own = full_name(self._node, given + ending)
            is_remapped = own != self._node.resolve_topic_name(given + ending, only_expand=True)
            topics[own if is_remapped else topic + ending] = [CompressedImage]
        return topics

    def _hear(self, name: str, message: Any) -> None:
        now = time.monotonic()
        try:
            self.synchronizer.hear(name, message, now)
        except InputError as error:
            self.warn(name, "junk", str(error))
        except Exception as error:
            self._on_fault(error)
        self._pass_on(now)

    def _pass_on(self, now: float) -> None:
        try:
            if raw_frames := self.synchronizer.ready(now):
                self._on_frames(raw_frames)
        except Exception as error:
            # In the executor, the error would end the node.
            self._on_fault(error)
