"""Whether a bag's depth must be registered to its colour, and by which calibrations."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.errors import InputError
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io import topic_names as names
from plumbline_slam.io.bag import Bag
from plumbline_slam.io.bag_topics import TopicFinder, Topics
from plumbline_slam.io.camera_info import camera_from_info, fitted, has_aspect
from plumbline_slam.io.image_messages import decode_depth, decode_image
from plumbline_slam.io.pixels import DamagedImageError
from plumbline_slam.io.playback import SIZE_SAMPLES
from plumbline_slam.io.registration import Registration, registration_of
from plumbline_slam.io.settings import InputSettings


def stream_size(bag: Bag, topic: str, decode: Callable[[Any], Array]) -> tuple[int, int] | None:
    """The width and height of a topic's images, unless none can be decoded."""
    votes: Counter[tuple[int, int]] = Counter()
    for message in bag.messages(topic):
        with suppress(InputError):
            height, width = decode(message).shape[:2]
            votes[width, height] += 1
        if votes.total() == SIZE_SAMPLES:
            break
    return votes.most_common(1)[0][0] if votes else None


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
    """By the bag's transforms, if they join the two frames."""
    notes: list[str]

    def decode(self, message: Any) -> Array:
        depth = decode_depth(message, self.settings.depth_units_per_metre)
        if self._registration is None:
            return depth
        try:
            return self._registration(depth)
        except InputError as error:
            raise DamagedImageError(str(error)) from error

    @cached_property
    def _registration(self) -> Registration | None:
        topics = self.topics
        size = stream_size(self.bag, topics.depth, decode_depth)
        colour_size = stream_size(self.bag, topics.image, decode_image)
        if size is None or colour_size is None:
            return None
        colour = fitted(self.camera, *colour_size)
        try:
            registration = self._choice(size, colour)
        except InputError as error:
            raise InputError(f"{error}; or set input.use_depth=false") from error
        frames = topics.depth_frame, topics.camera_frame
        if registration:
            self.notes.append(
                f"the {size[0]}x{size[1]} depth of {topics.depth} is registered to the "
                f"{colour.width}x{colour.height} colour by its CameraInfo"
            )
        elif all(frames) and frames[0] != frames[1] and not self._is_in_place():
            self.notes.append(
                f"the depth is in frame '{frames[0]}' and the colour in '{frames[1]}'; the depth "
                "is taken as registered to the colour, and the map suffers if it is not"
            )
        return registration

    def _is_in_place(self) -> bool:
        transform = self.colour_from_depth
        return transform is not None and np.allclose(transform, np.eye(4))

    def _choice(self, size: tuple[int, int], colour: Camera) -> Registration | None:
        topics = self.topics
        is_rectified = names.is_rectified(topics.image, self.settings)
        colour_info = next(iter(self.finder.camera_infos(topics.image)), "")
        depth_info = self.finder.depth_info(topics.depth, topics.image)
        has_colour_size = size == (colour.width, colour.height)
        is_named_registered = has_colour_size and names.is_registered(topics.depth)
        is_one_frame = topics.depth_frame == topics.camera_frame
        if is_one_frame and has_colour_size and (is_named_registered or not depth_info):
            depth_info = colour_info
        depth = self._camera(depth_info, self._is_depth_rectified(is_rectified and is_one_frame))
        # A better calibration of the colour camera does not undo what the driver has registered,
        # so the depth is compared with the driver's.
        stated = self._camera(colour_info, is_rectified)
        if stated is not None and has_aspect(stated, colour.width, colour.height):
            stated = fitted(stated, colour.width, colour.height)
        elif has_colour_size and (is_one_frame or is_named_registered):
            return None
        else:
            stated = colour
        if is_one_frame:
            return registration_of(size, depth, stated, np.eye(4))
        if is_named_registered or self.colour_from_depth is None or self._is_in_place():
            with suppress(InputError):
                return registration_of(size, depth, stated, None)
        return registration_of(size, depth, colour, self.colour_from_depth)

    def _is_depth_rectified(self, otherwise: bool) -> bool:
        """By its name. Stereo depth is named neither way, and is as the images that it came of."""
        is_one_frame = self.topics.depth_frame == self.topics.camera_frame
        if is_one_frame and self.settings.image_geometry != "auto":
            return otherwise
        words = names.words(self.topics.depth)
        return bool(words & {"rect", "rectified"}) or (otherwise and "raw" not in words)

    def _camera(self, topic: str, is_rectified: bool) -> Camera | None:
        for message in self.bag.messages(topic):
            with suppress(InputError):
                return camera_from_info(message, is_rectified)
        return None
