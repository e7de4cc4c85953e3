"""What the names of topics say, by the conventions of image_transport and camera drivers."""

import re
from collections.abc import Collection
from itertools import takewhile
from typing import Any

from plumbline_slam.io.ros_messages.images import (
    DEPTH_ENCODINGS,
    is_compressed_depth,
    source_encoding,
)
from plumbline_slam.io.settings import InputSettings

TRANSPORTS = ("", "/zstd", "/compressedDepth", "/compressed")
"""The endings under which image_transport sends one stream, best first."""
RECTIFIED = {"rect", "rectified", "undistorted"}
DERIVED = {
    *("confidence", "conf", "disparity", "mask", "normals", "passthrough", "segmentation"),
    *("amplitude", "annotated", "debug", "dbg", "overlay"),
}
"""Words for images that are neither a camera's view nor its depth."""
STREAM_WORDS = RECTIFIED | {
    *("image", "raw", "rgb", "color", "colour", "gray", "grey", "mono", "preview", "sensor"),
    *("left", "right", "stereo", "ir", "infra", "infrared", "hd", "qhd", "sd"),
    *("depth", "aligned", "registered", "to"),
}
"""The words with which drivers tell the streams of one device apart."""


def is_rectified(image_topic: str, settings: InputSettings) -> bool:
    """Whether the images are free of distortion. No message says so, but image_proc's names do."""
    if settings.image_geometry == "auto":
        return is_named_rectified(image_topic)
    return settings.image_geometry == "rectified"


def is_named_rectified(image_topic: str) -> bool:
    # realsense-ros calls all that the depth module sends `image_rect_raw`, also the D405's colour.
    is_d405 = stream_name(image_topic).endswith("color/image_rect_raw")
    return bool(words(image_topic) & RECTIFIED) and not is_d405


def is_rectified_depth(depth_topic: str, default: bool) -> bool:
    """Whether the depth is free of distortion; `default` if its name does not tell."""
    if words(depth_topic) & RECTIFIED or is_stereo_output(depth_topic):
        return True
    return default and "raw" not in words(depth_topic)


def is_stereo_output(topic: str) -> bool:
    """Whether this is made of both lenses, as depthai's `stereo/image_raw` is of rectified ones."""
    own = words(stream_name(topic).removeprefix(device(topic)))
    return "stereo" in own and own <= {"stereo", "image", "raw", "rect", "color", "depth"}


def is_second_lens(topic: str) -> bool:
    """Whether the name is that of a stereo pair's right camera."""
    return bool(re.search(r"(?<![a-z])(right|infra(red_)?2)(?![a-z0-9])", topic.lower()))


def device(topic: str) -> str:
    """The start of the name that all of one driver's streams share: `/oak` of `/oak/rgb/image`."""
    parts = namespace(topic).split("/")
    return "/".join(takewhile(lambda part: not part or not words(part) <= STREAM_WORDS, parts))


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
        return (says_depth or is_stereo_output(topic)) and not _is_infrared(topic)
    # Nothing but the name tells what a bare `png` or `jpeg` holds.
    return not encoding and _is_named_depth(topic)


def _is_named_depth(topic: str) -> bool:
    """Whether the name says depth, and not just that the camera is a depth camera."""
    name = re.sub(r"depth_?cam", "", topic.lower())
    is_mapped = bool(words(name) & {"aligned", "to"})
    return "depth" in words(name) and (is_mapped or not words(name) & {"rgb", "color"})


def _is_infrared(topic: str) -> bool:
    return bool(words(topic) & {"ir", "infra", "infrared"}) and "aligned" not in topic


def is_side_stream(topic: str) -> bool:
    """Whether this is an infrared view, a picture of depth, or made of other images."""
    tests = _is_infrared, _is_named_depth, is_stereo_output, is_derived
    return any(test(topic) for test in tests)


def is_derived(topic: str) -> bool:
    return bool(words(topic) & DERIVED)


def is_depth_picture(topic: str) -> bool:
    """Whether a stream of ordinary images is named as depth."""
    is_depthai = stream_name(topic).endswith("/stereo/image_raw")
    return (_is_named_depth(topic) and not _is_infrared(topic)) or is_depthai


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
