"""The part of an image below the horizon, as a level camera would have seen it."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.camera import Camera

HORIZON = 16
"""The horizon's row."""
STEEPEST_VIEW = math.radians(60.0)
MAX_ROWS = 4096
"""Most rows below the horizon. A long lens that looks down would need an unbounded number."""
BLUR = 0.7
"""Pixels."""


@dataclass(frozen=True)
class LevelView:
    """Vertical lines are image columns. The images are float32, and NaN outside the camera's
    view."""

    grey: Array
    across: Array
    down: Array
    """The gradients, scaled so that each is about the height of a step in grey."""
    camera: Camera
    level_from_view: Array
    """3x3, a turn about the vertical and the change to optical axes."""

    @staticmethod
    def of(
        image: Array, camera: Camera, level_from_camera: Array, mask: Array | None = None
    ) -> "LevelView":
        """`level_from_camera` (3x3) leads to any frame whose z is up. Masked pixels become NaN."""
        facing = math.atan2(level_from_camera[1, 2], level_from_camera[0, 2])
        level_from_view = (se2.lifted((0.0, 0.0, facing)) @ se3.BODY_FROM_OPTICAL)[:3, :3]
        view_from_camera = level_from_view.T @ level_from_camera
        corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * (camera.width, camera.height)
        _, y, z = view_from_camera @ camera.rays(corners).T
        dip = min(max(np.arctan2(y, z).max(), 0.0), STEEPEST_VIEW)
        size = camera.width, HORIZON + 2 + min(int(camera.fx * math.tan(dip)), MAX_ROWS)
        level = Camera(*size, camera.fx, camera.fx, (camera.width - 1) / 2, HORIZON)
        smooth = cv2.GaussianBlur(image.astype(np.float32), (3, 3), BLUR)
        if mask is not None:
            smooth[mask] = math.nan
        grey = cv2.warpPerspective(
            smooth,
            camera.matrix @ view_from_camera.T @ np.linalg.inv(level.matrix),
            size,
            flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            borderValue=(math.nan,),
        )
        across, down = (cv2.Sobel(grey, -1, *order, scale=0.37) for order in ((1, 0), (0, 1)))
        return LevelView(grey, across, down, level, level_from_view)


@dataclass(frozen=True)
class FloorMarks:
    """Points of edges on the floor, in a frame at the camera whose z is about up."""

    rays: Array
    tangents: Array
    """Nx3 each: `rays` to the points, and `tangents` to a second point on each one's edge."""
    polarities: Array
    """For the foot of a vertical line, 1 if its right side is the brighter, or -1; else 0."""

    @staticmethod
    def of(view: LevelView, marks: Array, frame_from_level: Array) -> "FloorMarks":
        """Each row of `marks` has a column, a row, the edge's slope and the polarity."""
        pixels, onward = marks[:, :2], np.column_stack([np.ones(len(marks)), marks[:, 2]])
        turn = (frame_from_level @ view.level_from_view).T
        rays, tangents = (view.camera.rays(each) @ turn for each in (pixels, pixels + onward))
        return FloorMarks(rays, tangents, marks[:, 3].astype(np.int8))
