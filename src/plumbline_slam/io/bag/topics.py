"""Choosing a bag's topics by their types, encodings, frames and names."""

import difflib
from dataclasses import dataclass
from itertools import takewhile

from plumbline_slam.core.errors import InputError
from plumbline_slam.io.bag.cameras import ImageStreams, Messages, preferring
from plumbline_slam.io.bag.storage import IMAGE_TYPES, INFO_TYPE, TF_TYPES
from plumbline_slam.io.ros_messages import topic_names as names
from plumbline_slam.io.ros_messages.sampled_sensors import SAMPLED_SENSORS
from plumbline_slam.io.settings import InputSettings

CLOUD_TYPE, IMU_TYPE = "sensor_msgs/msg/PointCloud2", "sensor_msgs/msg/Imu"
ODOMETRY_TYPE = "nav_msgs/msg/Odometry"
POSE_TYPE = "geometry_msgs/msg/PoseStamped"
VIDEO_TYPES = ("Packet", "FFMPEGPacket", "CompressedVideo")
"""What the theora, ffmpeg and Foxglove transports send."""
LISTED_TOPICS = 8
"""Maximum number of topics named in an error or a note."""


@dataclass(frozen=True)
class Topics:
    """The topics to read. An empty name means that the bag has none."""

    image: str
    depth: str
    odometry: str
    ground_truth: str
    transforms: list[str]
    sampled: dict[str, str]
    """For each topic of a sensor that reports between images, the nodes' name of that input."""
    camera_frame: str
    """The frame of the images."""
    depth_frame: str
    why_no_depth: str
    """Why what looks like depth is left unused, if it is."""


class AmbiguousTopicsError(InputError):
    """`choice` lists the candidates, and `setting` chooses among them."""

    def __init__(self, message: str, choice: str = "", setting: str = "") -> None:
        super().__init__(message)
        self.choice, self.setting = choice, setting


class TopicFinder:
    """Applies the settings to a bag, and finds the topics that they leave open."""

    def __init__(self, bag: Messages, name: str, settings: InputSettings, notes: list[str]) -> None:
        self._types, self._name, self._settings, self._notes = bag.types, name, settings, notes
        self._of, self._static_topics = bag.topics_of, bag.static_topics
        self._streams = ImageStreams(bag)
        self._frames, self._in_one_frame = self._streams.frames, self._streams.in_one_frame

    def topics(self) -> Topics:
        """Everything but the calibration, which a file may give instead."""
        image = self._image()
        depth = self._depth(image) if self._settings.use_depth else ""
        if imus := self._of(IMU_TYPE):
            self._notes.append(f"no mode uses an IMU, so {listed(imus)} is left unused")
        return Topics(
            image=image,
            depth=depth,
            odometry=self.odometry(image) if self._settings.use_odometry else "",
            ground_truth=self._ground_truth(),
            transforms=[
                each
                for each in self._of(*TF_TYPES)
                if names.leaf(each) == "tf" or each in self._static_topics
            ],
            sampled={
                topic: name
                for sensor in SAMPLED_SENSORS.values()
                if sensor.is_used(self._settings)
                for name, kind in sensor.inputs.items()
                for topic in self._of(kind)
            },
            camera_frame=self._frames.get(image, ""),
            depth_frame=self._frames.get(depth, ""),
            why_no_depth=self._why_no_depth(image)
            if self._settings.use_depth and not depth
            else "",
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
        return preferring(
            found,
            lambda each: names.namespace(each) == namespace,
            lambda each: self._in_one_frame(each, image),
            lambda each: "depth" not in names.words(each),
        )

    def depth_info(self, depth: str, image: str) -> str:
        """The depth stream's own CameraInfo topic, or an empty name."""
        namespace, has_own_frame = names.namespace(depth), not self._in_one_frame(depth, image)
        found = preferring(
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
        if image := self._named("image_topic", *IMAGE_TYPES):
            return image
        if image := self._only(self._streams.cameras(), "cameras", "image_topic"):
            if others := [each for view in self._streams.views for each in view if each != image]:
                self._notes.append(
                    f"of the camera's streams {image} is used, and not {listed(others)}; "
                    "input.image_topic chooses another"
                )
            return image
        if not self._types:
            raise InputError(f"the recording is empty: {self._name} holds no messages")
        if videos := [t for t, kind in self._types.items() if _is_video(kind)]:
            found = f"its images only as video ({listed(sorted(videos))}), which is not read"
        elif depths := self._streams.depths:
            found = f"no colour or grey images, only depth ({listed(depths)})"
        elif damaged := self._of(*IMAGE_TYPES):
            found = f"no images but damaged ones ({listed(damaged)})"
        else:
            found = f"no images, only {listed(sorted(self._types))}"
        raise InputError(f"{self._name} has {found}; record the camera's image topic too")

    def _depth(self, image: str) -> str:
        depths, device = [t for t in self._streams.depths if t != image], names.device(image)
        # A device's depth may be in the frame of another of its lenses.
        of_device = [each for each in depths if device and names.device(each) == device]
        shared = [each for each in of_device if not names.words(each) & {"left", "right"}]
        found = self._streams.depths_for(image, self._belonging(depths, image) or shared)
        depth = self._named("depth_topic", *IMAGE_TYPES)
        depth = depth or self._only(found, "depth streams", "depth_topic")
        if depth == image:
            raise InputError(f"input.depth_topic is the image topic, {image}; name the depth's")
        return depth

    def _why_no_depth(self, image: str) -> str:
        """Why depth-like topics are left unused; empty if the bag has none."""
        if pictures := [each for each in self._streams.depth_pictures if each != image]:
            encoding = self._streams.encodings[pictures[0]] or "8-bit"
            return (
                f"{pictures[0]} is {encoding}, only a picture of depth; record it as 16UC1 or "
                "32FC1, with no colour map"
            )
        if others := self._streams.depths:
            return f"{listed(others)} seems another camera's; if it is not, set input.depth_topic"
        if clouds := self._of(CLOUD_TYPE):
            return f"point clouds are not read ({listed(clouds)}); record the depth images"
        return ""

    def odometry(self, image: str) -> str:
        """The odometry topic of the robot that has `image`, or an empty name."""
        if named := self._named("odometry_topic", ODOMETRY_TYPE):
            return named
        # Simulators and motion capture publish the truth with this type too.
        estimates = [each for each in self._of(ODOMETRY_TYPE) if not names.is_truth(each)]
        # Prefer wheel odometry to the ZED's visual odometry, and this robot's to another's.
        found = preferring(
            estimates,
            lambda each: each.strip("/") == "odom",
            lambda each: "zed" not in names.words(each),
            lambda each: _shared_depth(each, image) > 0,
            lambda each: names.leaf(each) == "odom",
        )
        if len(found) > 1:
            self._notes.append(
                f"several odometry topics are left unused ({listed(found)}); "
                "choose one with input.odometry_topic"
            )
        return found[0] if len(found) == 1 else ""

    def _ground_truth(self) -> str:
        found = [each for each in self._of(POSE_TYPE) if names.leaf(each) == "ground_truth"]
        return self._named("ground_truth_topic", POSE_TYPE) or (found[0] if len(found) == 1 else "")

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
            f"topic; it has {listed(nearest) or 'none'}"
        )

    def _only(self, candidates: list[str], what: str, setting: str) -> str:
        if len(candidates) > 1:
            choice = f"{len(candidates)} {what}: {', '.join(candidates)}"
            text = f"{self._name} has {choice}; choose one with --set input.{setting}=TOPIC"
            raise AmbiguousTopicsError(text, choice, setting)
        return candidates[0] if candidates else ""

    def _belonging(self, topics: list[str], image: str) -> list[str]:
        """The `topics` that are no closer, by frame and namespace, to another camera's images."""

        def closeness(topic: str, camera: str) -> tuple[bool, int]:
            return self._in_one_frame(topic, camera), _shared_depth(topic, camera)

        namespace = names.namespace(image)
        others = [
            view for view in self._streams.views if namespace not in map(names.namespace, view)
        ]
        return [
            topic
            for topic in topics
            if all(closeness(topic, image) >= closeness(topic, r) for view in others for r in view)
        ]


def _shared_depth(topic: str, other: str) -> int:
    """Number of leading namespaces that two topic names share."""
    pairs = zip(topic.strip("/").split("/"), other.strip("/").split("/"), strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))


def _is_video(kind: str) -> bool:
    package, _, name = kind.partition("/msg/")
    return name in VIDEO_TYPES and bool(names.words(package) & {"image", "foxglove"})


def listed(topics: list[str]) -> str:
    more = len(topics) - LISTED_TOPICS
    return ", ".join(topics[:LISTED_TOPICS]) + (f" and {more} more" if more > 0 else "")
