"""A bag's depth, in metres and in the pixels of its colour images."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.bag.storage import Bag
from plumbline_slam.io.bag.topics import TopicFinder, Topics
from plumbline_slam.io.calibration.camera_info import first_camera
from plumbline_slam.io.depth_rig import DepthRig, depth_rig
from plumbline_slam.io.pixels import stream_units
from plumbline_slam.io.registration import Registration
from plumbline_slam.io.ros_messages.images import DEPTH_UNITS_PER_METRE, decode_depth, stored_depth
from plumbline_slam.io.ros_messages.topic_names import is_rectified
from plumbline_slam.io.settings import InputSettings


@dataclass
class BagDepth:
    """Decodes depth messages, and finds their registration."""

    bag: Bag
    finder: TopicFinder
    topics: Topics
    settings: InputSettings
    colour_from_depth: Array | None
    """From the bag's transforms; None if they do not connect the two frames."""
    notes: list[str]

    def decode(self, message: Any) -> Array:
        return decode_depth(message, self._stated_units)

    def units(self) -> float:
        """The stored value of one metre."""
        stored = (partial(stored_depth, each) for each in self.bag.messages(self.topics.depth))
        return stream_units(stored, self._stated_units, DEPTH_UNITS_PER_METRE)

    @cached_property
    def _stated_units(self) -> float:
        return self.settings.depth_units_per_metre or self.bag.depth_units(self.topics.depth)

    def registration(self, size: tuple[int, int], colour: Camera) -> Registration | None:
        try:
            rig = self._rig()
            registration = rig.registration(size, colour, self.colour_from_depth)
        except InputError as error:
            cure = "or set input.use_depth=false"
            raise InputError(f"{self.topics.depth}: {error}; {cure}") from error
        if registration:
            how = "by its CameraInfo" if rig.own else "as seen through the same lens"
            self.notes.append(
                f"the {size[0]}x{size[1]} depth of {self.topics.depth} is registered to the "
                f"{colour.width}x{colour.height} colour {how}"
            )
        elif rig.is_elsewhere(self.colour_from_depth):
            self.notes.append(
                f"the depth is in frame '{rig.depth_frame}' and the colour in "
                f"'{rig.colour_frame}'; the depth is taken as registered to the colour, and the "
                "map suffers if it is not"
            )
        return registration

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
