"""Whether the odometry that comes in is made from the visual odometry that goes out."""

from collections.abc import Iterable, Mapping
from typing import Any

from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.ros.entities import full_name
from plumbline_slam.ros.odometry_publisher import TOPIC


class OdometryFeedback:
    def __init__(self, node: Any, mode: Mode) -> None:
        self._node, self._mode = node, mode
        self._told: set[str] = set()
        self.topic = full_name(node, TOPIC)

    def fused(self, topics: Mapping[str, str]) -> set[str]:
        """Which of `odom` and `tf` a filter publishes: a node that reads the visual odometry.

        A mode that needs odometry takes what there is. Its own is little more than the wheels'.
        """
        node = self._node
        readers = _nodes(node.get_subscriptions_info_by_topic(self.topic))
        if self._mode.needs_odometry or not readers:
            return set()
        # A node that also makes the images is a simulator, whose odometry is its own.
        filters = readers - _nodes(node.get_publishers_info_by_topic(topics["image"]))
        filters -= {(node.get_namespace(), node.get_name())}
        fused = {
            name
            for name in ("odom", "tf")
            if filters & _nodes(node.get_publishers_info_by_topic(topics[name]))
        }
        for name in sorted(fused - self._told):
            node.get_logger().info(
                f"a node that reads {self.topic} publishes on {topics[name]}, so tracking takes no "
                "odometry from there"
            )
        self._told |= fused
        return fused


def _nodes(endpoints: Iterable[Any]) -> set[tuple[str, str]]:
    """DDS may report an endpoint before its node, whose name then tells nothing."""
    named = (each for each in endpoints if "UNKNOWN" not in each.node_name)
    return {(each.node_namespace, each.node_name) for each in named}
