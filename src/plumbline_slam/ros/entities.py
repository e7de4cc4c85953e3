"""A node's publishers, subscriptions, timers and services that begin and end together."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from weakref import WeakKeyDictionary

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.validate_topic_name import validate_topic_name
from std_srvs.srv import Trigger

from plumbline_slam.core.errors import InputError

_discovery_starts: WeakKeyDictionary[Any, float] = WeakKeyDictionary()


def qos(depth: int, is_reliable: bool = True, is_latched: bool = False) -> QoSProfile:
    return QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if is_reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if is_latched else DurabilityPolicy.VOLATILE,
    )


def full_name(node: Any, topic: str) -> str:
    """In the node's namespace, and remapped."""
    try:
        validate_topic_name(topic)
        return str(node.resolve_topic_name(topic))
    except (InvalidTopicNameException, RuntimeError) as error:
        raise InputError(f"'{topic}' is not a name that a topic can have") from error


def discovery_start(node: Any) -> float:
    """The steady clock's time when first asked. A context's nodes share what DDS has discovered."""
    return _discovery_starts.setdefault(node.context, time.monotonic())


class Entities(ExitStack):
    """`close` destroys all entities. They have no event handlers, which slow rclpy's spin."""

    def __init__(self, node: Any) -> None:
        super().__init__()
        self.node = node

    def publisher(self, kind: type, topic: str, profile: QoSProfile) -> Any:
        events = PublisherEventCallbacks(use_default_callbacks=False)
        made = self.node.create_publisher(kind, topic, profile, event_callbacks=events)
        self.callback(self.node.destroy_publisher, made)
        return made

    def subscription(
        self,
        kind: type,
        topic: str,
        hear: Callable[..., None],
        profile: QoSProfile,
        raw: bool = False,
    ) -> None:
        events = SubscriptionEventCallbacks(use_default_callbacks=False)
        made = self.node.create_subscription(
            kind, topic, hear, profile, event_callbacks=events, raw=raw
        )
        self.callback(self.node.destroy_subscription, made)

    def timer(self, period: float, tick: Callable[[], None]) -> None:
        """On the steady clock, so that it runs while /clock is silent."""
        made = self.node.create_timer(period, tick, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self.callback(self.node.destroy_timer, made)

    def trigger(self, name: str, answer: Callable[[Any, Any], Any]) -> None:
        """In a group of its own, so that messages flow while a call waits for its answer."""
        group = MutuallyExclusiveCallbackGroup()
        made = self.node.create_service(Trigger, name, answer, callback_group=group)
        self.callback(self.node.destroy_service, made)
