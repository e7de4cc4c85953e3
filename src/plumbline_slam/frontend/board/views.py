"""Selecting a few sharp, diverse views of the board for calibration."""

from typing import NamedTuple

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.board.pattern import BoardSettings, Corners, corners, outline

MAX_VIEWS = 30
"""More views add time, and little accuracy."""
MIN_VIEW_CORNERS = 12
"""A view with fewer corners, unless it has the whole board, constrains little but its own pose."""
MIN_NOVELTY = 0.01
"""Two views are the same if the board's outline moved by less than this share of the diagonal.

The same view has the same errors, so counting it twice would overstate the certainty.
"""
MIN_SHARPNESS_SHARE = 0.5
"""Least sharpness of a view, as a share of the median over the chosen views."""
SHARPNESS_WINDOW = 11
"""Pixels across the patch round each corner in which sharpness is judged."""


class BoardView(NamedTuple):
    """The board's corners in one image."""

    points: Array
    """Nx3, in the board's frame."""
    pixels: Array
    """Nx2, in the raw (distorted) image."""
    placement: Array
    """The outline's pixels (4x2), as a share of the image's diagonal."""
    sharpness: float


def view_of(grey: Array, seen: Corners, board: BoardSettings) -> BoardView | None:
    """The corners that were `seen` in `grey`, if they are enough to calibrate with."""
    points = corners(board)[seen.indices]
    if len(points) < min(MIN_VIEW_CORNERS, board.columns * board.rows):
        return None
    homography, _ = cv2.findHomography(points[:, :2], seen.pixels)
    if homography is None:
        return None
    placement = cv2.perspectiveTransform(outline(board)[None, :, :2], homography)[0]
    return BoardView(
        points, seen.pixels, placement / np.hypot(*grey.shape), _sharpness(grey, seen.pixels)
    )


def varied(views: list[BoardView]) -> list[BoardView]:
    """The sharpest view of each cluster of similar views, unless even that one is blurred."""
    placements = np.array([view.placement for view in views])
    groups, distances = np.zeros(len(views), int), np.full(len(views), np.inf)
    for group in range(MAX_VIEWS):
        seed = distances.argmax()
        if distances[seed] < MIN_NOVELTY:
            break
        apart = np.linalg.norm(placements - placements[seed], axis=-1).mean(axis=-1)
        groups[apart < distances] = group
        distances = np.minimum(distances, apart)
    sharpness = np.array([view.sharpness for view in views])
    best = [np.where(groups == group, sharpness, -1).argmax() for group in np.unique(groups)]
    least = MIN_SHARPNESS_SHARE * np.median(sharpness[best])
    return [views[index] for index in sorted(best) if sharpness[index] >= least]


def _sharpness(grey: Array, pixels: Array) -> float:
    """The squared gradient over the contrast, in the direction in which motion blurred it most."""
    size = SHARPNESS_WINDOW, SHARPNESS_WINDOW
    patches = np.array([cv2.getRectSubPix(grey, size, pixel) for pixel in pixels.tolist()], float)
    gradients = np.reshape(np.gradient(patches, axis=(1, 2)), (2, -1))
    tensor = gradients @ gradients.T / patches.size
    return float(np.linalg.eigvalsh(tensor)[0] / max(patches.var(axis=(1, 2)).mean(), 1.0))
