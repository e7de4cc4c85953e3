"""Choosing a bag's topics by their types, encodings, frames and names."""

import difflib
from collections.abc import Callable
from dataclasses import dataclass
from itertools import takewhile

from plumbline_slam.errors import InputError
from plumbline_slam.io import topic_names as names
from plumbline_slam.io.bag import RANGE_TYPE, TF_TYPES, Bag
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.io.transform_tree import frame_name

IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
INFO_TYPE = "sensor_msgs/msg/CameraInfo"
ODOMETRY_TYPE = "nav_msgs/msg/Odometry"
POSE_TYPE = "geometry_msgs/msg/PoseStamped"
RANGE_TYPES = (RANGE_TYPE, "sensor_msgs/msg/LaserScan")
VIDEO_TYPES = ("Packet", "FFMPEGPacket", "CompressedVideo")
"""What the theora, ffmpeg and Foxglove transports send."""
LISTED_TOPICS = 8
"""How many of a bag's topics a message names."""


@dataclass(frozen=True)
class Topics:
    """The topics to read. An empty name means that the bag has none."""

    image: str
    depth: str
    odometry: str
    ground_truth: str
    transforms: list[str]
    ranges: list[str]
    camera_frame: str
    """The frame of the images."""
    depth_frame: str = ""


class TopicFinder:
    """Applies the settings to a bag, and finds the topics that they leave open."""

    def __init__(self, bag: Bag, name: str, settings: InputSettings, notes: list[str]) -> None:
        self._types, self._name, self._settings, self._notes = bag.types, name, settings, notes
        firsts = {
            topic: next(bag.messages(topic), None) for topic in self._of(*IMAGE_TYPES, INFO_TYPE)
        }
        samples = {topic: first for topic, first in firsts.items() if first is not None}
        self._frames = {topic: frame_name(each.header.frame_id) for topic, each in samples.items()}
        images = [topic for topic in self._of(*IMAGE_TYPES) if topic in samples]
        # A transport that cannot pack a stream's encoding may still send empty messages.
        filled = [topic for topic in images if len(samples[topic].data)]
        served = set(map(names.stream_name, filled))
        unserved = [topic for topic in images if names.stream_name(topic) not in served]
        streams = names.best_transports(filled + unserved)
        self._depths = [topic for topic in streams if names.is_depth(topic, samples[topic])]
        colours = [topic for topic in streams if topic not in self._depths]
        self._cameras = _preferring(colours, lambda each: not names.is_side_stream(each))

    def topics(self) -> Topics:
        """Everything but the calibration, which a file may give instead."""
        image = self._image()
        depth = self._depth(image) if self._settings.use_depth else ""
        return Topics(
            image=image,
            depth=depth,
            odometry=self._odometry() if self._settings.use_odometry else "",
            ground_truth=self._ground_truth(),
            transforms=[
                each for each in self._of(*TF_TYPES) if names.leaf(each) in ("tf", "tf_static")
            ],
            ranges=self._of(*RANGE_TYPES) if self._settings.use_ranges else [],
            camera_frame=self._frames.get(image, ""),
            depth_frame=self._frames.get(depth, ""),
        )

    def camera_info(self, image: str) -> str:
        """The CameraInfo topic of `image`, or an empty name."""
        return self._only(self.camera_infos(image), "calibrations", "camera_info_topic")

    def camera_infos(self, image: str) -> list[str]:
        """The CameraInfo topics that are most likely to be those of `image`."""
        if named := self._named("camera_info_topic", INFO_TYPE):
            return [named]
        namespace = names.namespace(image)
        others = [each for each in self._of(*IMAGE_TYPES) if not self._in_one_frame(each, image)]
        # The calibration of a depth or infrared camera must not stand in for a missing one.
        found = [
            each
            for each in self._belonging(self._of(INFO_TYPE), image)
            if (names.namespace(each) == namespace and "depth" not in names.words(names.leaf(each)))
            or not (self._frames.get(image) and any(self._in_one_frame(each, o) for o in others))
        ]
        return _preferring(
            found,
            lambda each: names.namespace(each) == namespace,
            lambda each: self._in_one_frame(each, image),
            lambda each: "depth" not in names.words(each),
        )

    def depth_info(self, depth: str, image: str) -> str:
        """The CameraInfo topic that `depth` has to itself, or an empty name."""
        namespace, has_own_frame = names.namespace(depth), not self._in_one_frame(depth, image)
        found = _preferring(
            [
                each
                for each in self._of(INFO_TYPE)
                if [each] != self.camera_infos(image)
                and (
                    names.namespace(each) == namespace
                    or (has_own_frame and self._in_one_frame(each, depth))
                )
            ],
            lambda each: names.namespace(each) == namespace,
            lambda each: self._in_one_frame(each, depth),
            lambda each: "depth" in names.words(each),
        )
        return found[0] if len(found) == 1 else ""

    def _image(self) -> str:
        image = self._named("image_topic", *IMAGE_TYPES)
        if image := image or self._only(self._cameras, "cameras", "image_topic"):
            return image
        if not self._types:
            raise InputError(f"the recording is empty: {self._name} holds no messages")
        if videos := [t for t, kind in self._types.items() if _is_video(kind)]:
            found = f"its images only as video ({_listed(sorted(videos))}), which is not read"
        elif self._depths:
            found = f"no colour or grey images, only depth ({_listed(self._depths)})"
        elif damaged := self._of(*IMAGE_TYPES):
            found = f"no images but damaged ones ({_listed(damaged)})"
        else:
            found = f"no images, only {_listed(sorted(self._types))}"
        raise InputError(f"{self._name} has {found}; record the camera's image topic too")

    def _depth(self, image: str) -> str:
        found = _preferring(
            self._belonging([each for each in self._depths if each != image], image),
            lambda each: self._in_one_frame(each, image),
            names.is_registered,
        )
        depth = self._named("depth_topic", *IMAGE_TYPES)
        depth = depth or self._only(found, "depth streams", "depth_topic")
        if depth == image:
            raise InputError(f"input.depth_topic is the image topic, {image}; name the depth's")
        return depth

    def _odometry(self) -> str:
        if named := self._named("odometry_topic", ODOMETRY_TYPE):
            return named
        # Simulators and motion capture publish the truth with this type too.
        estimates = [each for each in self._of(ODOMETRY_TYPE) if not names.is_truth(each)]
        found = _preferring(
            estimates,
            lambda each: names.leaf(each) == "odom",
            lambda each: each.strip("/") == "odom",
        )
        if len(found) > 1:
            self._notes.append(
                f"several odometry topics are left unused ({_listed(found)}); "
                "choose one with input.odometry_topic"
            )
        return found[0] if len(found) == 1 else ""

    def _ground_truth(self) -> str:
        found = [each for each in self._of(POSE_TYPE) if names.leaf(each) == "ground_truth"]
        return self._named("ground_truth_topic", POSE_TYPE) or (found[0] if len(found) == 1 else "")

    def _of(self, *types: str) -> list[str]:
        return sorted(topic for topic, kind in self._types.items() if kind in types)

    def _named(self, setting: str, *types: str) -> str:
        """The topic that a setting names, with or without its first slash and its transport."""
        wanted = getattr(self._settings, setting)
        if not wanted:
            return ""
        known = {topic.strip("/"): topic for topic in self._of(*types)}
        for ending in names.TRANSPORTS:
            if topic := known.get(wanted.strip("/") + ending):
                return topic
        nearest = difflib.get_close_matches(wanted, list(known.values()), LISTED_TOPICS, cutoff=0)
        raise InputError(
            f"input.{setting} is '{wanted}', but {self._name} has no such {names.leaf(types[0])} "
            f"topic; it has {_listed(nearest) or 'none'}"
        )

    def _only(self, candidates: list[str], what: str, setting: str) -> str:
        if len(candidates) > 1:
            raise InputError(
                f"{self._name} has {len(candidates)} {what}: {', '.join(candidates)}; "
                f"choose one with --set input.{setting}=TOPIC"
            )
        return candidates[0] if candidates else ""

    def _in_one_frame(self, topic: str, other: str) -> bool:
        return bool(self._frames.get(topic)) and self._frames[topic] == self._frames.get(other)

    def _belonging(self, topics: list[str], image: str) -> list[str]:
        """Those of `topics` that are no closer to another camera than to `image`."""

        def closeness(topic: str, camera: str) -> tuple[bool, int]:
            pairs = zip(topic.strip("/").split("/"), camera.strip("/").split("/"), strict=False)
            shared = len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
            return self._in_one_frame(topic, camera), shared

        namespace = names.namespace(image)
        # The raw and rectified streams of one camera share a namespace, and so their depth.
        rivals = [each for each in self._cameras if names.namespace(each) != namespace]
        return [
            topic
            for topic in topics
            if all(closeness(topic, image) >= closeness(topic, rival) for rival in rivals)
        ]


def _is_video(kind: str) -> bool:
    package, _, name = kind.partition("/msg/")
    return name in VIDEO_TYPES and bool(names.words(package) & {"image", "foxglove"})


def _preferring(topics: list[str], *tests: Callable[[str], bool]) -> list[str]:
    """`topics` narrowed by each test in turn, unless that would leave none."""
    for test in tests:
        topics = [topic for topic in topics if test(topic)] or topics
    return topics


def _listed(topics: list[str]) -> str:
    more = len(topics) - LISTED_TOPICS
    return ", ".join(topics[:LISTED_TOPICS]) + (f" and {more} more" if more > 0 else "")
