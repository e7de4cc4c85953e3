"""What a topic search needs of ROS: the graph, and one message of each candidate."""

import time
from functools import partial
from pkgutil import resolve_name
from typing import Any

from plumbline_slam.live.topic_search import SEARCHED_TYPES, TopicSearch
from plumbline_slam.ros.feed import Feed


class GraphSampler:
    def __init__(self, node: Any, search: TopicSearch) -> None:
        self._node, self._search = node, search
        self._feeds: dict[str, Feed] = {}

    def follow(self, has_odometry: bool) -> None:
        self._search.look(self._graph(), has_odometry, time.monotonic())
        wanted = self._search.wanted
        for topic in self._feeds.keys() - wanted.keys():
            self._feeds.pop(topic).close()
        for topic, kind in wanted.items():
            if topic not in self._feeds:
                kinds = {topic: [resolve_name(kind.replace("/msg/", ".msg:"))]}
                hear = partial(self._hear, topic)
                self._feeds[topic] = Feed(self._node, kinds, hear, 1, may_be_latched=True)
            self._feeds[topic].follow()

    def close(self) -> None:
        while self._feeds:
            self._feeds.popitem()[1].close()

    def _graph(self) -> dict[str, str]:
        graph = {}
        for topic, kinds in self._node.get_topic_names_and_types():
            kind = next((each for each in kinds if each in SEARCHED_TYPES), "")
            is_published = kind and self._node.count_publishers(topic)
            # A name that is remapped away is out of this node's reach.
            is_usable = is_published and self._node.resolve_topic_name(topic) == topic
            if is_usable and len(kinds) > 1:
                offers = self._node.get_publishers_info_by_topic(topic)
                kind = next((e.topic_type for e in offers if e.topic_type in SEARCHED_TYPES), "")
            graph[topic] = kind if is_usable else ""
        return graph

    def _hear(self, topic: str, message: Any) -> None:
        self._search.hear(topic, message, time.monotonic())
