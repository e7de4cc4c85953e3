"""`map -> odom`, from a thread of its own."""

import time

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.live.settings import NodeSettings
from plumbline_slam.live.tf_parents import marked
from plumbline_slam.live.watchdog import Watchdog
from plumbline_slam.ros import convert
from plumbline_slam.ros.convert import TFMessage
from plumbline_slam.ros.entities import Entities, qos
from plumbline_slam.ros.ticker import Ticker

TF_QOS = qos(100)
"""As tf2's broadcaster."""


class Broadcaster:
    def __init__(self, entities: Entities, settings: NodeSettings) -> None:
        self._node, self._settings = entities.node, settings
        is_wanted = TFMessage is not None and settings.transform_period > 0
        self._publisher = entities.publisher(TFMessage, "tf", TF_QOS) if is_wanted else None
        self._ticker = Ticker(entities.node, settings.transform_period, self._send_latest)
        self.map_to_odom: tuple[str, Array] | None = None
        """The odometry's frame and `map_from_odom`, if known; replaced whole, from any thread."""
        self.watchdog = Watchdog(settings.sensor_timeout)

    @property
    def is_fresh(self) -> bool:
        """Whether tracking is recent enough for transforms to be sent."""
        return self.watchdog.is_fresh(self._node.get_clock().now().nanoseconds, time.monotonic())

    def start(self) -> None:
        if self._publisher is not None:
            self._ticker.start()

    def stop(self) -> None:
        self._ticker.stop()

    def send(self, stamp: int, child: str, map_from_child: Array) -> None:
        is_free = child not in ("", self._settings.map_frame)
        if self._publisher is not None and is_free and self.is_fresh:
            head = convert.header(stamp, self._settings.map_frame)
            self._publisher.publish(
                TFMessage(transforms=[convert.transform(head, child, map_from_child)])
            )

    def _send_latest(self, now: int) -> None:
        if (map_to_odom := self.map_to_odom) is not None:
            lead = round(self._settings.transform_tolerance * NS_PER_SECOND)
            self.send(marked(now + lead), *map_to_odom)
