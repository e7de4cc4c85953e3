"""The optical flow of the scene as a whole: fitted to two images, or predicted by odometry."""

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image.cell_change import CELL, CellImage
from plumbline_slam.geometry import se3

MAX_POINTS, MIN_POINTS = 32, 8
WINDOW = 9
"""Pixels."""
MAX_RESIDUAL = 0.4
"""Inlier threshold, as a share of the median flow. Loose, since parallax is not affine."""


def motion_field(image: CellImage, translation: Array, rotation: Array) -> Array:
    """Flow of each cell in pixels (rows x columns x 2), after Longuet-Higgins and Prazdny.

    `translation` is in units of the scene's distance. First-order in the motion; no distortion.
    """
    (rows, columns), camera = image.depth.shape, image.camera
    (tx, ty, tz), (wx, wy, wz) = translation, rotation
    x = ((np.arange(columns) + 0.5) * camera.width / columns - camera.cx) / camera.fx
    y = ((np.arange(rows)[:, None] + 0.5) * camera.height / rows - camera.cy) / camera.fy
    growth, focal = tz + wx * y - wy * x, camera.fx * CELL * columns / camera.width
    return focal * np.dstack([x * growth + (wz * y - tx - wy), y * growth + (wx - wz * x - ty)])


def odometry_flow(before: CellImage, now: CellImage, distance: float) -> Array:
    """The motion field that odometry predicts for a scene at `distance` metres."""
    assert before.odom_from_camera is not None
    assert now.odom_from_camera is not None
    motion = se3.invert(before.odom_from_camera) @ now.odom_from_camera
    return motion_field(now, motion[:3, 3] / distance, se3.rotation_vector(motion[:3, :3]))


def fitted_flow(before: CellImage, now: CellImage, has_moved: Array) -> Array | None:
    """Flow as in `motion_field`, from a 2D similarity fitted to the moved cells; else None."""
    rows, columns = has_moved.shape
    cells = np.argwhere(has_moved)[:, ::-1]
    points = (CELL * (cells[:: len(cells) // MAX_POINTS + 1] + 0.5)).astype(np.float32)
    ends, is_found, _ = cv2.calcOpticalFlowPyrLK(
        now.grey,
        before.grey,
        points,
        points.copy(),
        winSize=(WINDOW, WINDOW),
        maxLevel=3,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 0.1),
    )
    points, ends = points[is_found[:, 0] > 0], ends[is_found[:, 0] > 0]
    if len(points) < MIN_POINTS:
        return None
    tolerance = MAX_RESIDUAL * float(np.median(np.hypot(*(ends - points).T)))
    model, is_inlier = cv2.estimateAffinePartial2D(
        points, ends, ransacReprojThreshold=tolerance, maxIters=30, refineIters=0
    )
    if model is None or is_inlier.sum() < max(MIN_POINTS, len(points) / 2):
        return None
    middles = CELL * (np.indices((columns, rows), np.float32).T + 0.5)
    return middles - cv2.transform(middles, model)
