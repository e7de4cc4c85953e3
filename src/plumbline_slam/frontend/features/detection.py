"""ORB features that are spread over the image, with their depths."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.vision.view import View

CANDIDATES, MAX_FEATURES = 900, 600
"""The strongest corners, and how many of them are kept."""
FAST_THRESHOLD = 7
"""Grey levels; a third of OpenCV's default, for blurred images and walls that are nearly blank."""
PATCH = 19
"""Pixels; smaller than OpenCV's default, to suit the working image."""
SCALE_STEP, LEVELS = 1.3, 4
GRID = 8
"""Cells across the image's longer side. They take turns to give their strongest corner."""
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
        has_depth = self.inverse_depths > 0
        return self.rays[has_depth] / self.inverse_depths[has_depth, None]


def detect_features(view: View) -> Features:
    orb = cv2.ORB.create(
        CANDIDATES, SCALE_STEP, LEVELS, PATCH, 0, 2, cv2.ORB_FAST_SCORE, PATCH, FAST_THRESHOLD
    )
    keypoints, descriptors = orb.detectAndCompute(view.image, None)
    if not keypoints:
        nothing = np.empty((0, DESCRIPTOR_BYTES), np.uint8)
        return Features(np.empty((0, 3)), np.empty(0), np.empty(0), nothing)
    table = np.array([(*each.pt, each.response, each.size) for each in keypoints])
    chosen = _spread(table[:, :2], table[:, 2], max(view.image.shape) / GRID)[:MAX_FEATURES]
    scales = table[chosen, 3] / PATCH
    # OpenCV scales a level's coordinates about the first pixel's centre, not the image's corner.
    pixels = table[chosen, :2] + (scales[:, None] - 1) / 2
    columns, rows = np.rint(pixels).astype(int).T
    inverse_depths = view.inverse_depth[rows, columns].astype(float)
    angles = scales / view.camera.fx
    return Features(view.camera.rays(pixels), inverse_depths, angles, descriptors[chosen])


def _spread(pixels: Array, responses: Array, cell_size: float) -> Array:
    """Indices: every cell's strongest corner, then every cell's second, and so on."""
    cells = (pixels // cell_size) @ (1, GRID)
    order = np.lexsort((-responses, cells))
    ranks = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
    return order[np.lexsort((-responses[order], ranks))]
