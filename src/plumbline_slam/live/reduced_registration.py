"""Registering depth no finer than the stages use it, so that the nodes keep up with the camera."""

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.settings import Settings
from plumbline_slam.frontend.image.rectify import halve_inverse_depth
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.registration import MIN_DEPTH, Registration
from plumbline_slam.sensors.frame_checks import MAX_WORKING_WIDTH

MIN_FINENESS = 0.65
"""The least focal length to which the depth is halved, as a share of the working image's."""


def working_width(mode_settings: Settings) -> int:
    """The width to within which a mode halves its images."""
    return int(mode_settings.model_dump().get("structure", {}).get("max_width", MAX_WORKING_WIDTH))


def load_registration_kernels() -> None:
    """Compile them, so that the first frame of a camera with separate depth does not wait."""
    camera = Camera(48, 48, 40.0, 40.0, 24.0, 24.0)
    Registration(camera, camera, np.eye(4))(np.ones((48, 48), np.float32))


class ReducedRegistration:
    """As `Registration`, but drawn at the working size, with each reading repeated to fill the
    image. The stages' own halving then gives back what was drawn."""

    def __init__(self, full: Registration, max_width: int) -> None:
        self._full, self._factor, self._halvings = full, 1, 0
        depth, colour = full.depth_camera, full.colour_camera
        while colour.width // self._factor > max_width:
            self._factor *= 2
        while depth.fx / 2 ** (self._halvings + 1) >= MIN_FINENESS * colour.fx / self._factor:
            self._halvings += 1
        self._reduced = Registration(
            depth.scaled(0.5**self._halvings),
            colour.scaled(1 / self._factor),
            full.colour_from_depth,
        )

    def __call__(self, depth: Array) -> Array:
        source, target = self._full.depth_camera, self._full.colour_camera
        self._full.check_size(depth)
        if self._halvings:
            inverse = np.zeros(depth.shape, np.float32)
            np.divide(1, depth, out=inverse, where=depth >= MIN_DEPTH)
            for level in range(self._halvings):
                inverse = halve_inverse_depth(inverse, source.fx * 0.5**level)
            depth = np.divide(1, inverse, out=inverse, where=inverse > 0)
        drawn, factor = self._reduced(depth), self._factor
        filled = cv2.resize(drawn, None, fx=factor, fy=factor, interpolation=cv2.INTER_NEAREST)
        bottom, right = target.height - filled.shape[0], target.width - filled.shape[1]
        return np.pad(filled, ((0, bottom), (0, right))) if bottom or right else filled
