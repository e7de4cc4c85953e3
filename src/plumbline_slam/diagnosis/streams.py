"""The streams of a recording, whether or not it can be played."""

from array import array
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.bag.files import bag_files
from plumbline_slam.io.bag.realsense import RealSenseBag
from plumbline_slam.io.bag.storage import IMAGE_TYPES, INFO_TYPE, TF_TYPES, Bag
from plumbline_slam.io.bag.topics import TopicFinder
from plumbline_slam.io.calibration.camera_info import camera_from_info
from plumbline_slam.io.folder.patterns import FolderIndex
from plumbline_slam.io.recording import UNUSED_CAMERA, read_files
from plumbline_slam.io.ros_messages import topic_names as names
from plumbline_slam.io.ros_messages.images import decode_depth, decode_image
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.io.source import Source
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.io.trajectory_file import read_trajectory
from plumbline_slam.io.video.reader import is_video

SAMPLES = 5
"""Number of a stream's first images that are tried, until one can be decoded."""


@dataclass
class Stream:
    name: str
    type: str
    role: str = ""
    """The input that the stream is used as; empty if it is unused."""
    count: int | None = 0
    """Number of messages; None if the topic was not subscribed to."""
    stamps: Sequence[int] = field(default_factory=partial(array, "q"))
    frame: str = ""
    size: tuple[int, int] | None = None
    encoding: str = ""
    camera: Camera | None = None
    is_colour: bool = False
    depth: Array | None = None
    """The first image of a depth stream, in metres."""
    trouble: str = ""
    """Why its messages cannot be decoded."""


class Graph(NamedTuple):
    """What a bag recorded from the live ROS graph lacks: topics with no message, and notes."""

    unheard: list[Stream]
    notes: list[str]


def streams_of(path: Path, settings: InputSettings, notes: list[str]) -> list[Stream]:
    """Raises `InputError` only if nothing at all can be read."""
    if files := bag_files(path):
        return _bag_streams(RealSenseBag(files, notes), settings)
    if (source := read_files(path, settings, UNUSED_CAMERA)) is None:
        raise InputError(f"{path} holds no images")
    kind = "video" if is_video(path) else "files"
    streams = [Stream("images", kind, "image", len(source.image_stamps), source.image_stamps)]
    if (image := _first(_loads(source, is_depth=False), streams[0])) is not None:
        streams[0].encoding = "bgr8" if image.ndim == 3 else "mono8"
    if source.depth_stamps:
        role = "depth" if settings.use_depth else ""
        depth = Stream("depth", kind, role, len(source.depth_stamps), source.depth_stamps)
        depth.depth = _first(_loads(source, is_depth=True), depth)
        if depth.depth is not None:
            by_type = read_files(path, InputSettings(), UNUSED_CAMERA) or source
            depth.encoding = "16UC1" if by_type.depth_units() > 1 else "32FC1"
        streams.append(depth)
    if (file := FolderIndex().find(path, "odometry.txt")).is_file():
        stamps = read_trajectory(file, []).stamps.tolist()
        role = "odometry" if settings.use_odometry else ""
        streams.append(Stream(file.name, "poses", role, len(stamps), stamps))
    if source.ground_truth:
        stamps = source.ground_truth.stamps.tolist()
        streams.append(Stream("ground truth", "poses", "ground_truth", len(stamps), stamps))
    return streams


def _loads(source: Source, is_depth: bool) -> Iterable[Callable[[], Array]]:
    return (shot.load for shot in source.shots() if shot.is_depth == is_depth)


def _first(loads: Iterable[Callable[[], Array]], stream: Stream) -> Array | None:
    """The first image that can be decoded. It gives the stream its size."""
    for load in islice(loads, SAMPLES):
        try:
            pixels = load()
        except InputError as error:
            stream.trouble = str(error)
        else:
            stream.size, stream.trouble = (pixels.shape[1], pixels.shape[0]), ""
            return pixels
    return None


def _bag_streams(bag: Bag, settings: InputSettings) -> list[Stream]:
    roles = _roles(bag, settings)
    streams = {
        topic: Stream(topic, kind.replace("/msg/", "/"), roles.get(topic, ""))
        for topic, kind in sorted(bag.types.items())
    }
    for topic, _, message in bag.entries(streams.keys()):
        stream, kind = streams[topic], bag.types[topic]
        stream.count = count = (stream.count or 0) + 1
        if kind in TF_TYPES:
            message = next(iter(getattr(message, "transforms", ())), None)
        elif message is not None and hasattr(message, "header"):
            stream.frame = stream.frame or message.header.frame_id
        if hasattr(message, "header") and isinstance(stream.stamps, array):
            stream.stamps.append(header_stamp(message))
        if message is not None and stream.size is None and count <= SAMPLES:
            units = settings.depth_units_per_metre or bag.depth_units(topic)
            _describe(stream, kind, message, units)
    return list(streams.values())


def _describe(stream: Stream, kind: str, message: Any, depth_units: float) -> None:
    if kind == INFO_TYPE:
        stream.size = int(message.width), int(message.height)
        try:
            stream.camera = camera_from_info(message, False)
        except InputError as error:
            stream.trouble = str(error)
    elif kind in IMAGE_TYPES:
        stream.encoding = message.encoding if hasattr(message, "encoding") else message.format
        if stream.role == "depth" or (not stream.role and names.is_depth(stream.name, message)):
            decode = partial(decode_depth, message, depth_units)
            stream.depth = _first([decode], stream)
        else:
            _first([partial(decode_image, message)], stream)
            stream.is_colour = not names.is_side_stream(stream.name)


def _roles(bag: Bag, settings: InputSettings) -> dict[str, str]:
    """The role of each topic. Empty if no camera is found."""
    roles = {}
    with suppress(InputError):
        finder = TopicFinder(bag, "", settings, [])
        topics = finder.topics()
        roles = {getattr(topics, role): role for role in ("image", "depth", "odometry")}
        roles |= {topics.ground_truth: "ground_truth"}
        roles |= {t: "tf_static" if t in bag.static_topics else "tf" for t in topics.transforms}
        roles |= topics.sampled
        if topics.depth:
            roles[finder.depth_info(topics.depth, topics.image)] = "depth_camera_info"
        roles[finder.camera_info(topics.image)] = "camera_info"
    return roles
