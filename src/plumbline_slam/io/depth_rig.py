"""Whether depth must be registered to the colour, and by which calibrations.

Bags and the nodes follow these same rules; docs/reference/bags.md has them as a table.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.calibration.camera_info import fitted, has_aspect
from plumbline_slam.io.registration import Registration, registration_of
from plumbline_slam.io.ros_messages import topic_names as names
from plumbline_slam.io.settings import InputSettings

CameraOf = Callable[[bool], Camera | None]
"""What a CameraInfo says of rectified images, or of raw ones; None if there is no calibration."""


@dataclass(frozen=True)
class DepthRig:
    """The driver's frames and calibrations for a depth stream and its colour stream."""

    depth_frame: str
    colour_frame: str
    is_named_registered: bool
    own: Camera | None
    """The depth camera, from the depth's CameraInfo."""
    shared: Camera | None
    """The camera of the colour's CameraInfo, but raw or rectified as the depth is."""
    stated: Camera | None
    """The colour camera by its CameraInfo. A better calibration does not undo what the driver has
    registered, so the depth is compared with this one."""

    def registration(
        self, size: tuple[int, int], colour: Camera, colour_from_depth: Array | None
    ) -> Registration | None:
        """As `registration_of`. `colour` is as calibrated, and has the size of its images."""
        has_colour_size = size == (colour.width, colour.height)
        is_named_registered = has_colour_size and self.is_named_registered
        is_one_frame = self.depth_frame == self.colour_frame
        is_resized = not has_colour_size and self.own is None and has_aspect(colour, *size)
        if is_resized and (is_one_frame or self.is_named_registered):
            if self.shared and self.stated and has_aspect(self.stated, *size):
                stated = fitted(self.stated, colour.width, colour.height)
                return registration_of(size, self.shared, stated, np.eye(4))
            return registration_of(size, colour, colour, np.eye(4))
        is_shared = is_one_frame and has_colour_size and (is_named_registered or self.own is None)
        depth = self.shared if is_shared else self.own
        if self.stated is not None and has_aspect(self.stated, colour.width, colour.height):
            stated = fitted(self.stated, colour.width, colour.height)
        elif has_colour_size and (is_one_frame or is_named_registered):
            return None
        else:
            stated = colour
        if is_one_frame:
            return registration_of(size, depth, stated, np.eye(4))
        if is_named_registered or colour_from_depth is None or _is_identity(colour_from_depth):
            with suppress(InputError):
                return registration_of(size, depth, stated, None)
        return registration_of(size, depth, colour, colour_from_depth)

    def is_elsewhere(self, colour_from_depth: Array | None) -> bool:
        """Whether the frame ids and the transform indicate that the depth is not registered."""
        frames = self.depth_frame, self.colour_frame
        return all(frames) and frames[0] != frames[1] and not _is_identity(colour_from_depth)


def depth_rig(
    topic: str,
    frames: tuple[str, str],
    infos: tuple[CameraOf, CameraOf],
    is_colour_rectified: bool,
    settings: InputSettings,
) -> DepthRig:
    """For the depth on `topic`. `frames` and `infos` are the depth's, and then the colour's."""
    depth_info, colour_info = infos
    is_one_frame = frames[0] == frames[1]
    # Depth named neither raw nor rectified has the geometry of the images that share its frame.
    is_rectified = is_one_frame and is_colour_rectified
    if not is_one_frame or settings.image_geometry == "auto":
        is_rectified = names.is_rectified_depth(topic, default=is_rectified)
    own, shared = depth_info(is_rectified), colour_info(is_rectified)
    if own is None and is_one_frame and names.is_stereo_output(topic):
        own = shared
    cameras = own, shared, colour_info(is_colour_rectified)
    return DepthRig(*frames, names.is_registered(topic), *cameras)


def _is_identity(transform: Array | None) -> bool:
    return transform is not None and np.allclose(transform, np.eye(4))
