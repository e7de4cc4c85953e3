"""`map -> odom`, from a thread of its own."""

import time
from threading import Event, Thread

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.transform_tree import frame_name
from plumbline_slam.live.settings import NodeSettings
from plumbline_slam.ros import convert
from plumbline_slam.ros.distribution import TFMessage
from plumbline_slam.ros.entities import Entities, qos

TF_QOS = qos(100)
"""As tf2's broadcaster."""


class Broadcaster:
    def __init__(self, entities: Entities, settings: NodeSettings) -> None:
        self._node, self._settings = entities.node, settings
        is_wanted = TFMessage is not None and settings.transform_period > 0
        self._outlet = entities.publisher(TFMessage, "tf", TF_QOS) if is_wanted else None
        self._stop = Event()
        self._thread: Thread | None = None
        self.link: tuple[str, Array] | None = None
        """The odometry's frame and `map_from_odom`, if known; replaced whole, from any thread."""

    def start_map(self) -> None:
        """A new map starts where the odometry does."""
        usual = frame_name(self._settings.odom_frame or self._settings.input.odom_frame)
        self.link = self.link[0] if self.link else usual, np.eye(4)

    def start(self) -> None:
        if self._outlet is not None:
            self._stop.clear()
            self._thread = Thread(target=self._run, name="transforms", daemon=True)
            self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        if self._thread is not None:
            self._thread.join()

    def send(self, stamp: int, child: str, map_from_child: Array) -> None:
        if self._outlet is not None and child != self._settings.map_frame:
            head = convert.header(stamp, self._settings.map_frame)
            self._outlet.publish(
                TFMessage(transforms=[convert.transform(head, child, map_from_child)])
            )

    def _run(self) -> None:
        lead = round(self._settings.transform_tolerance * NS_PER_SECOND)
        due, last = time.monotonic(), 0
        while not self._stop.wait(due - time.monotonic()):
            due = max(due + self._settings.transform_period, time.monotonic())
            try:
                # A simulated clock is zero until it starts, and tf2 warns of a repeated stamp.
                now, link = self._node.get_clock().now().nanoseconds, self.link
                if link is not None and now not in (0, last):
                    self.send(now + lead, *link)
                    last = now
            except Exception:
                if self._node.context.ok():
                    raise
                return
