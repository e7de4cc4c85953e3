"""A bag's depth, in metres and in the pixels of its colour images."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.bag.storage import Bag
from plumbline_slam.io.bag.topics import TopicFinder, Topics
from plumbline_slam.io.calibration.camera_info import first_camera, fitted
from plumbline_slam.io.depth_rig import DepthRig, depth_rig
from plumbline_slam.io.pixels import stream_size, stream_units
from plumbline_slam.io.registration import Registration
from plumbline_slam.io.ros_messages.images import (
    DEPTH_UNITS_PER_METRE,
    decode_depth,
    decode_image,
    stored_depth,
)
from plumbline_slam.io.ros_messages.topic_names import is_rectified
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.io.source import Load


@dataclass
class BagDepth:
    """Decodes depth messages to the colour images' pixels. The first one decides how."""

    bag: Bag
    finder: TopicFinder
    topics: Topics
    settings: InputSettings
    camera: Camera
    """The colour camera, as calibrated."""
    colour_from_depth: Array | None
    """From the bag's transforms; None if they do not connect the two frames."""
    notes: list[str]

    def decode(self, message: Any) -> Array:
        depth = decode_depth(message, self._stated_units)
        return self._registration(depth) if self._registration else depth

    def units(self) -> float:
        """The stored value of one metre."""
        stored = self._loads(self.topics.depth, stored_depth)
        return stream_units(stored, self._stated_units, DEPTH_UNITS_PER_METRE)

    @cached_property
    def _stated_units(self) -> float:
        return self.settings.depth_units_per_metre or self.bag.depth_units(self.topics.depth)

    @cached_property
    def _registration(self) -> Registration | None:
        topics = self.topics
        size = stream_size(self._loads(topics.depth, decode_depth))
        colour_size = stream_size(self._loads(topics.image, decode_image))
        if size is None or colour_size is None:
            return None
        colour = fitted(self.camera, *colour_size)
        try:
            rig = self._rig()
            registration = rig.registration(size, colour, self.colour_from_depth)
        except InputError as error:
            raise InputError(f"{error}; or set input.use_depth=false") from error
        if registration:
            how = "by its CameraInfo" if rig.own else "as seen through the same lens"
            self.notes.append(
                f"the {size[0]}x{size[1]} depth of {topics.depth} is registered to the "
                f"{colour.width}x{colour.height} colour {how}"
            )
        elif rig.is_elsewhere(self.colour_from_depth):
            self.notes.append(
                f"the depth is in frame '{rig.depth_frame}' and the colour in "
                f"'{rig.colour_frame}'; the depth is taken as registered to the colour, and the "
                "map suffers if it is not"
            )
        return registration

    def _loads(self, topic: str, decode: Callable[[Any], Array]) -> Iterator[Load]:
        return (partial(decode, message) for message in self.bag.messages(topic))

    def _rig(self) -> DepthRig:
        topics = self.topics
        depth_info = self.finder.depth_info(topics.depth, topics.image)
        colour_info = next(iter(self.finder.camera_infos(topics.image)), "")
        return depth_rig(
            topics.depth,
            (topics.depth_frame or topics.camera_frame, topics.camera_frame),
            (partial(self._camera, depth_info), partial(self._camera, colour_info)),
            is_rectified(topics.image, self.settings),
            self.settings,
        )

    def _camera(self, topic: str, rectified: bool) -> Camera | None:
        return first_camera(self.bag.messages(topic), rectified)
