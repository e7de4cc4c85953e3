"""The bags of the RealSense Viewer and SDK, as a ROS driver would have recorded them.

The SDK names no frames, gives each stream's pose on a topic of its own, and keeps the depth's unit
in an option. Its sqlite3 files hold all but the images as `key=value;` text.
"""

import re
import struct
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from plumbline_slam.io.bag.salvage import Stored
from plumbline_slam.io.bag.storage import IMAGE_TYPES, INFO_TYPE, TF_TYPES, Bag, Entry
from plumbline_slam.io.calibration.camera_info import Window, depth_units_of
from plumbline_slam.io.poses import pose_row

_STREAM = re.compile(r"/?(?P<device>device_\d+)/sensor_\d+/(?P<name>[A-Za-z]+_\d+)/(?P<part>.+)")
_DEPTH_UNITS = re.compile(r"/?device_\d+/sensor_\d+/option/Depth[ _]Units/value")
_IMAGE_TAIL = struct.Struct("<f")
"""Metres per depth unit. Newer SDKs put it after a ROS 1 image, whose definition lacks it."""


class RealSenseBag(Bag):
    """Any bag. The SDK's topics are translated, and all others are left as they are."""

    def __init__(self, files: list[Path], notes: list[str]) -> None:
        super().__init__(files, notes)
        self._streams = {
            topic: match for topic in self.types if (match := _STREAM.fullmatch(topic))
        }
        for topic, stream in self._streams.items():
            if stream["part"].endswith("camera_info"):
                self.types[topic] = INFO_TYPE
            elif stream["part"].startswith("tf/"):
                self.types[topic] = TF_TYPES[0]
                self.static_topics.add(topic)

    def depth_units(self, topic: str) -> float:
        if topic not in self._streams or self.types[topic] not in IMAGE_TYPES:
            return 0.0
        options = (
            each
            for name in self.types
            if _DEPTH_UNITS.fullmatch(name)
            for each in self.messages(name)
        )
        stated = getattr(next(self.messages(topic), None), "depth_units", 0.0)
        with suppress(ValueError):
            return depth_units_of(stated or float(getattr(next(options, None), "data", 0.0)))
        return 0.0

    def entries(self, topics: Collection[str]) -> Iterator[Entry]:
        for entry in super().entries(topics):
            if entry.message is not None and (stream := self._streams.get(entry.topic)):
                try:
                    entry = entry._replace(message=_translated(stream, entry.message))
                except (KeyError, ValueError):
                    entry = entry._replace(message=None)
            yield entry

    def _decoded(self, stored: Stored) -> Any:
        message = super()._decoded(stored)
        if message is None and stored.topic in self._streams and stored.type == IMAGE_TYPES[0]:
            image, tail = stored.data[: -_IMAGE_TAIL.size], stored.data[-_IMAGE_TAIL.size :]
            if (message := super()._decoded(stored._replace(data=image))) is not None:
                (message.depth_units,) = _IMAGE_TAIL.unpack(tail)
        return message


def _translated(stream: re.Match[str], message: Any) -> Any:
    frame, part = f"{stream['device']}/{stream['name']}", stream["part"]
    if part.startswith("tf/"):
        return _static_transform(f"{stream['device']}/{part}", frame, message)
    if part.endswith("camera_info") and not hasattr(message, "header"):
        message = _camera_info(_text_fields(message))
    if hasattr(message, "header"):
        message.header.frame_id = frame
    return message


def _static_transform(reference: str, frame: str, message: Any) -> Any:
    """The SDK states `stream_from_reference`, and TF wants the inverse."""
    if hasattr(message, "rotation"):
        row = pose_row(message.translation, message.rotation)
        translation, inverse = np.array(row[:3]), Rotation.from_quat(row[3:]).inv()
    else:
        fields = _text_fields(message)
        translation = _numbers(fields["translation"])
        # It is stored by columns, so read by rows it is already the inverse.
        inverse = Rotation.from_matrix(_numbers(fields["rotation"]).reshape(3, 3))
    position, rotation_xyzw = (
        SimpleNamespace(**dict(zip("xyzw", values.tolist(), strict=False)))
        for values in (-inverse.apply(translation), inverse.as_quat())
    )
    pose = SimpleNamespace(translation=position, rotation=rotation_xyzw)
    link = SimpleNamespace(header=_header(reference), child_frame_id=frame, transform=pose)
    return SimpleNamespace(transforms=[link])


def _camera_info(fields: dict[str, str]) -> Any:
    fx, fy, cx, cy = (float(fields[name]) for name in ("fx", "fy", "ppx", "ppy"))
    return SimpleNamespace(
        header=_header(""),
        width=int(fields["width"]),
        height=int(fields["height"]),
        k=[fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0],
        d=_numbers(fields["coeffs"]),
        distortion_model=fields["model"],
        roi=Window(),
        binning_x=0,
        binning_y=0,
    )


def _header(frame: str) -> Any:
    return SimpleNamespace(stamp=SimpleNamespace(sec=0, nanosec=0), frame_id=frame)


def _text_fields(message: Any) -> dict[str, str]:
    return dict(re.findall(r"(\w+)=([^;]*)", str(getattr(message, "data", ""))))


def _numbers(text: str) -> Any:
    return np.array(text.split(","), float)
