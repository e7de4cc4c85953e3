"""ORB features, with their depths."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.view import View

MAX_FEATURES = 1000
"""About half the corners of a working image, so low-contrast regions keep some. Thinning on a grid
loses too many matches."""
FAST_THRESHOLD = 7
"""Grey levels; a third of OpenCV's default, for blurred images and walls that are nearly blank."""
PATCH = 19
"""Pixels; smaller than OpenCV's default, to suit the working image."""
SCALE_STEP, LEVELS = 1.3, 4
DEPTH_WINDOW, DEPTH_JUMP = 7, 1.1
"""Window side (pixels) and depth ratio. If a reading in the window is nearer by this ratio, the
corner is on an occluding edge and takes that depth. Real sensors often have no reading there."""
DESCRIPTOR_BYTES = 32


@dataclass(frozen=True)
class Features:
    rays: Array
    """Nx3 in the optical frame, at depth one."""
    inverse_depths: Array
    """In 1/m; zero where there is no reading."""
    pixel_angles: Array
    """Radians that a pixel spans at each feature's level of the pyramid."""
    descriptors: Array
    """Nx32 uint8."""

    def __len__(self) -> int:
        return len(self.rays)

    @cached_property
    def points(self) -> Array:
        """Mx3 in the optical frame, of those features that have a depth."""
        return self.points_of(self.inverse_depths > 0)

    def points_of(self, which: Array) -> Array:
        """Points (Mx3, optical frame) of the selected features, which must all have a depth."""
        return self.rays[which] / self.inverse_depths[which, None]


def detect_features(view: View) -> Features:
    orb = cv2.ORB.create(
        MAX_FEATURES, SCALE_STEP, LEVELS, PATCH, 0, 2, cv2.ORB_FAST_SCORE, PATCH, FAST_THRESHOLD
    )
    allowed = None if view.mask is None else (~view.mask).view(np.uint8) * np.uint8(255)
    keypoints, descriptors = orb.detectAndCompute(view.image, allowed)
    if not keypoints:
        nothing = np.empty((0, DESCRIPTOR_BYTES), np.uint8)
        return Features(np.empty((0, 3)), np.empty(0), np.empty(0), nothing)
    pixels = np.array(cv2.KeyPoint.convert(keypoints), float)
    scales = np.array([keypoint.size for keypoint in keypoints]) / PATCH
    # OpenCV scales a level's coordinates about the first pixel's centre, not the image's corner.
    pixels += (scales[:, None] - 1) / 2
    inverse_depths, angles = _inverse_depths(view, pixels), scales / view.camera.fx
    return Features(view.camera.rays(pixels), inverse_depths, angles, descriptors)


def _inverse_depths(view: View, pixels: Array) -> Array:
    columns, rows = np.rint(pixels).astype(int).T
    inverse = np.asarray(view.inverse_depth, np.float32)
    nearest = cv2.dilate(inverse, np.ones((DEPTH_WINDOW, DEPTH_WINDOW), np.uint8))[rows, columns]
    own = inverse[rows, columns]
    return np.where(nearest > DEPTH_JUMP * own, nearest, own).astype(float)
