"""One input, followed in whichever transport and quality of service it is published."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from plumbline_slam.ros.entities import Entities, qos

WAITING_TOPICS = 2
"""Number of transports subscribed to while none is published: raw and the best compressed."""


class _Form(NamedTuple):
    topic: str
    kind: type
    is_reliable: bool
    is_latched: bool


class Feed:
    def __init__(
        self,
        node: Any,
        topics: Mapping[str, Sequence[type]],
        hear: Callable[[Any], None],
        depth: int,
        reliability: str = "auto",
        may_be_latched: bool = False,
        raw: bool = False,
    ) -> None:
        """`topics` are full names, best first, each with the types that it may have."""
        self._node, self._topics, self._hear, self._depth = node, topics, hear, depth
        self._reliability, self._may_be_latched, self._raw = reliability, may_be_latched, raw
        self._open: dict[_Form, Entities] = {}
        self._wanted: set[_Form] = set()
        self._heard: set[_Form] = set()
        """The subscriptions that have had a message since the last `follow`."""
        self._recent: deque[tuple[int, int | None]] = deque(maxlen=depth)
        self._last_number: int | None = None
        self.topic = next(iter(topics))
        self.publishers = 0
        self.lost = 0
        """Number of messages lost, counted only while `is_numbered`."""

    @property
    def is_numbered(self) -> bool:
        """Whether sequence numbers show the losses. Not every middleware has them."""
        return bool(self._last_number) and self.publishers == len(self._open) == 1

    def follow(self) -> None:
        """Call it often. A new subscription overlaps the old for one call, and for as long as only
        the old one gets messages, since DDS may take a second to match it."""
        before, self._wanted = self._wanted, self._forms()
        heard, self._heard = self._heard, set()
        kept = before | self._wanted | (set() if heard & self._wanted else heard)
        kinds = {form.topic: form.kind for form in self._wanted}
        for form in list(self._open):
            # DDS allows a topic one type in a process.
            if form not in kept or kinds.get(form.topic, form.kind) != form.kind:
                self._open.pop(form).close()
        for form in self._wanted - self._open.keys():
            self._open[form] = Entities(self._node)
            profile = qos(self._depth, form.is_reliable, form.is_latched)
            take = partial(self._take, form)
            self._open[form].subscription(form.kind, form.topic, take, profile, self._raw)

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()
        self._last_number = None

    def _forms(self) -> set[_Form]:
        for topic, kinds in self._topics.items():
            found = self._node.get_publishers_info_by_topic(topic)
            for kind in kinds:
                offers = [
                    f.qos_profile for f in found if f.topic_type.endswith(f"/{kind.__name__}")
                ]
                if offers:
                    self.topic, self.publishers = topic, len(offers)
                    return {_Form(topic, kind, *asked) for asked in self._requests(offers)}
        self.publishers = 0
        is_reliable = self._reliability == "reliable"
        usual = list(self._topics.items())[:WAITING_TOPICS]
        return {_Form(topic, kinds[0], is_reliable, False) for topic, kinds in usual}

    def _requests(self, offers: list[Any]) -> set[tuple[bool, bool]]:
        """The (reliable, latched) QoS pairs to subscribe with, so that every publisher matches."""
        all_reliable = all(offer.reliability == ReliabilityPolicy.RELIABLE for offer in offers)
        is_reliable = {"auto": all_reliable, "reliable": True}.get(self._reliability, False)
        latching = {
            self._may_be_latched
            and offer.durability == DurabilityPolicy.TRANSIENT_LOCAL
            and offer.reliability == ReliabilityPolicy.RELIABLE
            for offer in offers
        }
        return {(is_reliable or is_latched, is_latched) for is_latched in latching}

    def _take(self, form: _Form, message: Any, info: dict[str, Any]) -> None:
        self._heard.add(form)
        sent, number = info["source_timestamp"], info.get("publication_sequence_number")
        if sent and (sent, number) in self._recent:
            return
        self._recent.append((sent, number))
        if number and self._last_number and self.is_numbered:
            self.lost += max(number - self._last_number - 1, 0)
        self._last_number = number
        self._hear(message)
