"""What the names of topics say, by the conventions of image_transport and camera drivers."""

import re
from collections.abc import Collection
from typing import Any

from plumbline_slam.io.image_messages import DEPTH_ENCODINGS, is_compressed_depth, source_encoding
from plumbline_slam.io.settings import InputSettings

TRANSPORTS = ("", "/zstd", "/compressedDepth", "/compressed")
"""The endings under which image_transport sends one stream, best first."""
RECTIFIED = {"rect", "rectified"}


def is_rectified(image_topic: str, settings: InputSettings) -> bool:
    """Whether the images are free of distortion. No message says so, but image_proc's names do."""
    if settings.image_geometry == "auto":
        return bool(words(image_topic) & RECTIFIED)
    return settings.image_geometry == "rectified"


def best_transports(topics: Collection[str]) -> list[str]:
    """One topic for each stream."""
    return [
        next(stream + ending for ending in TRANSPORTS if stream + ending in topics)
        for stream in sorted(set(map(stream_name, topics)))
    ]


def is_depth(topic: str, sample: Any) -> bool:
    """Whether an image topic carries depth, judging by its name and one of its messages."""
    encoding, says_depth = source_encoding(sample), "depth" in words(topic)
    if is_compressed_depth(sample):
        return True
    if encoding in DEPTH_ENCODINGS:
        return encoding != "16uc1" or not _is_infrared(topic) or says_depth
    if encoding == "mono16":
        return says_depth and not _is_infrared(topic)
    # Nothing but the name tells what a bare `png` or `jpeg` holds.
    return not encoding and _is_named_depth(topic)


def _is_named_depth(topic: str) -> bool:
    """Whether the name says depth, and not just that the camera is a depth camera."""
    name = re.sub(r"depth_?cam", "", topic.lower())
    return "depth" in words(name) and ("aligned" in name or not words(name) & {"rgb", "color"})


def _is_infrared(topic: str) -> bool:
    return bool(words(topic) & {"ir", "infra", "infrared"}) and "aligned" not in topic


def is_side_stream(topic: str) -> bool:
    """Whether this is a depth camera's infrared view, or a picture of its depth."""
    return _is_infrared(topic) or _is_named_depth(topic)


def is_registered(depth_topic: str) -> bool:
    """Whether the name says that the driver has brought the depth to another camera's pixels."""
    return bool(words(depth_topic) & {"aligned", "registered"})


def is_truth(topic: str) -> bool:
    """Whether the name is that of ground truth or of a motion capture system."""
    return bool(words(topic) & {"truth", "groundtruth", "gt", "mocap", "vicon", "optitrack"})


def stream_name(topic: str) -> str:
    """The topic without its transport's ending."""
    return re.sub(f"({'|'.join(filter(None, TRANSPORTS))})$", "", topic)


def namespace(topic: str) -> str:
    """Where a camera keeps its images and its CameraInfo side by side."""
    return stream_name(topic).rpartition("/")[0]


def words(topic: str) -> set[str]:
    """The runs of letters in a name, in lower case."""
    return set(re.findall("[a-z]+", topic.lower()))


def leaf(name: str) -> str:
    """The part after the last slash."""
    return name.rpartition("/")[2]
