"""Transport of packets and heartbeats between stages: direct within a node, else over topics."""

import time
from array import array
from collections.abc import Callable, Collection

from rclpy.qos import QoSProfile
from std_msgs.msg import UInt8MultiArray

from plumbline_slam.core.errors import InputError
from plumbline_slam.live.envelope import seal, unseal
from plumbline_slam.live.meters import Meter
from plumbline_slam.live.packets import Heartbeat, Packet
from plumbline_slam.live.peers import Peers
from plumbline_slam.live.recent_errors import RecentErrors
from plumbline_slam.pipeline.stages import ROUTES, STAGE_NAMES, route_of
from plumbline_slam.ros.entities import Entities, full_name, qos

HEARTBEATS = "heartbeats"


def topic_of(route: str) -> str:
    return f"slam/{route}"


def qos_of(route: str) -> QoSProfile:
    """Heartbeats are best effort, since each supersedes the one before."""
    return qos(20, is_reliable=False) if route == HEARTBEATS else qos(10)


class Transport:
    def __init__(self, entities: Entities, stages: Collection[str]) -> None:
        """`stages` are those of this node."""
        self.stages = stages
        self.listeners: dict[str, Callable[[Packet | Heartbeat], None]] = {}
        self.peers, self.recent_errors = Peers(), RecentErrors()
        self.arrivals: dict[str, Meter] = {}
        """Arrival statistics of each route that comes from another node."""
        self.started = 0.0
        self._node = entities.node
        routes = {route.name for route in ROUTES.values() if route.speaker in stages}
        self._publishers = {
            name: entities.publisher(UInt8MultiArray, topic_of(name), qos_of(name))
            for name in (*routes, HEARTBEATS)
        }

    def listen(self, entities: Entities) -> None:
        self.started = time.monotonic()
        elsewhere = set(STAGE_NAMES) - set(self.stages)
        self.arrivals = {
            route.name: Meter(self.started)
            for route in ROUTES.values()
            if route.listener in self.stages and route.speaker in elsewhere
        }
        for name in self.arrivals:
            self._subscribe(entities, name, Packet)
        if elsewhere:
            self._subscribe(entities, HEARTBEATS, Heartbeat)

    def full_name(self, route: str) -> str:
        return full_name(self._node, topic_of(route))

    def send(self, item: Packet | Heartbeat) -> None:
        """From any thread."""
        self._deliver(item)
        route = route_of(item.message) if isinstance(item, Packet) else None
        publisher = self._publishers[route.name if route else HEARTBEATS]
        if publisher.get_subscription_count():
            # Reliable messages are compressed: they are rare, and may cross a slow link.
            data = seal(item, packed=route is not None and route.must_arrive)
            publisher.publish(UInt8MultiArray(data=array("B", data)))

    def _subscribe(self, entities: Entities, route: str, kind: type[Packet | Heartbeat]) -> None:
        def hear(message: UInt8MultiArray) -> None:
            try:
                self._receive(route, unseal(memoryview(message.data), kind))
            except InputError as error:
                self.recent_errors.add(route, f"{self.full_name(route)}: {error}")

        entities.subscription(UInt8MultiArray, topic_of(route), hear, qos_of(route))

    def _receive(self, route: str, item: Packet | Heartbeat) -> None:
        if isinstance(item, Packet):
            if route_of(item.message).name != route:
                raise InputError(f"a {type(item.message).__name__} does not belong on this topic")
            self.arrivals[route].add(time.monotonic())
        elif item.stage in self.stages:
            return
        self._deliver(item)

    def _deliver(self, item: Packet | Heartbeat) -> None:
        if isinstance(item, Heartbeat):
            self.peers.hear(item, time.monotonic())
            addressees = [stage for stage in self.stages if stage != item.stage]
        else:
            addressees = [s for s in self.stages if s == route_of(item.message).listener]
        for stage in addressees:
            self.listeners[stage](item)
