"""A bag's image streams: which are colour or depth, and which of them are one camera."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, Protocol, TypeVar

from plumbline_slam.io.bag.storage import IMAGE_TYPES, INFO_TYPE
from plumbline_slam.io.ros_messages import topic_names as names
from plumbline_slam.io.ros_messages.images import source_encoding
from plumbline_slam.io.tf.tree import frame_name

Item = TypeVar("Item")
View = list[str]
"""The streams of one lens: raw and rectified, colour and grey, large and small."""

GREY_ENCODINGS = ("mono8", "mono16", "8uc1", "16uc1")


class Messages(Protocol):
    """What the choice of topics reads of a `Bag`, or of a live graph's samples."""

    @property
    def types(self) -> Mapping[str, str]: ...
    @property
    def counts(self) -> Mapping[str, int]: ...
    @property
    def static_topics(self) -> Collection[str]: ...
    def topics_of(self, *types: str) -> list[str]: ...
    def messages(self, topic: str) -> Iterator[Any]: ...


def preferring(items: list[Item], *tests: Callable[[Item], bool]) -> list[Item]:
    """`items` narrowed by each test in turn, unless that would leave none."""
    for test in tests:
        items = [item for item in items if test(item)] or items
    return items


class ImageStreams:
    """Each stream in its best transport, judged by its name and its first message."""

    def __init__(self, bag: Messages) -> None:
        self._counts, infos = bag.counts, bag.topics_of(INFO_TYPE)
        firsts = {t: next(bag.messages(t), None) for t in bag.topics_of(*IMAGE_TYPES, INFO_TYPE)}
        samples = {topic: first for topic, first in firsts.items() if first is not None}
        self.frames = {topic: frame_name(each.header.frame_id) for topic, each in samples.items()}
        """Frame id of each image and CameraInfo topic."""
        images = [topic for topic in samples if topic not in infos]
        # A transport that cannot pack a stream's encoding may still send empty messages.
        filled = [topic for topic in images if len(samples[topic].data)]
        served = set(map(names.stream_name, filled))
        unserved = [topic for topic in images if names.stream_name(topic) not in served]
        streams = names.best_transports(filled + unserved)
        self.encodings = {topic: source_encoding(samples[topic]) for topic in streams}
        ranges = [topic for topic in streams if names.is_depth(topic, samples[topic])]
        self.depths = [topic for topic in ranges if not names.is_derived(topic)]
        pictures = [topic for topic in streams if topic not in ranges]
        self.depth_pictures = [topic for topic in pictures if names.is_depth_picture(topic)]
        """Topics named as depth whose encoding cannot hold depth values."""
        beside_info = (t for t in pictures if names.namespace(t) in map(names.namespace, infos))
        self._calibrated = set(beside_info) - set(self.depth_pictures)
        originals = [topic for topic in pictures if not self._is_overlay(topic)]
        views: dict[tuple[str, str, bool], View] = defaultdict(list)
        for topic in preferring(originals, lambda each: not names.is_side_stream(each)):
            lens = self.frames[topic] or names.namespace(topic)
            views[names.device(topic), lens, names.is_second_lens(topic)].append(topic)
        self.views = list(views.values())

    def in_one_frame(self, topic: str, other: str) -> bool:
        return bool(self.frames.get(topic)) and self.frames[topic] == self.frames.get(other)

    def cameras(self) -> list[str]:
        """The best stream of each camera. A device with several lenses has a main one, or none."""
        devices: dict[str, list[View]] = defaultdict(list)
        for view in self.views:
            devices[names.device(view[0])].append(view)
        main = (view for name, views in devices.items() for view in self._main_views(name, views))
        return sorted(map(self._best_stream, main))

    def depths_for(self, image: str, candidates: list[str]) -> list[str]:
        """The best of `candidates`: several only if they are of different sensors."""
        found = preferring(
            candidates, lambda each: self.in_one_frame(each, image), names.is_registered
        )
        if len({(names.device(each), self.frames[each]) for each in found}) > 1:
            return found
        return preferring(
            found,
            lambda each: self._keeps_up(each, found),
            lambda each: names.namespace(each) == names.namespace(image),
            lambda each: _have_one_geometry(image, each),
        )[:1]

    def _is_overlay(self, topic: str) -> bool:
        """A node's drawing on a camera's images has their frame or none, and no CameraInfo."""
        frame = self.frames[topic]
        return topic not in self._calibrated and any(
            frame in ("", self.frames[each]) and names.device(each) != names.device(topic)
            for each in self._calibrated
        )

    def _main_views(self, device: str, views: list[View]) -> list[View]:
        depths = [each for each in self.depths if names.device(each) == device]
        has_one_depth = bool(depths) and not any(map(names.is_second_lens, depths))
        return preferring(
            views,
            lambda view: any(map(self._is_colour, view)),
            lambda view: any(self.in_one_frame(view[0], each) for each in depths),
            lambda view: has_one_depth and not names.is_second_lens(view[0]),
            lambda view: any("rgb" in names.words(each) for each in view),
        )

    def _best_stream(self, view: View) -> str:
        depths = [each for each in self.depths if self.in_one_frame(each, view[0])]
        return preferring(
            view,
            lambda each: self._keeps_up(each, view),
            lambda each: each in self._calibrated,
            lambda each: "preview" not in names.words(each),
            self._is_colour,
            lambda each: any(_have_one_geometry(each, depth) for depth in depths),
            lambda each: "rgb" in names.words(each),
            lambda each: "compressed" not in each,
        )[0]

    def _is_colour(self, topic: str) -> bool:
        is_named_grey = bool(names.words(topic) & {"gray", "grey", "mono"})
        encoding = self.encodings[topic]
        return encoding not in GREY_ENCODINGS if encoding else not is_named_grey

    def _keeps_up(self, topic: str, rivals: list[str]) -> bool:
        """Whether the topic has at least 3/4 as many messages as the busiest of `rivals`."""
        return 4 * self._counts[topic] >= 3 * max(self._counts[each] for each in rivals)


def _have_one_geometry(image: str, depth: str) -> bool:
    """Whether both are raw or both rectified, so that the depth needs no resampling."""
    return names.is_named_rectified(image) == names.is_rectified_depth(depth, default=True)
