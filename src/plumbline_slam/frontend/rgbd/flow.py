"""The translation between two views of known rotation, from tracked points."""

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.template import image_noise
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.gauss_newton import robust_fit

MAX_CORNERS = 200
CORNER_QUALITY = 0.01
"""The weakest corner, as a share of the strongest."""
CORNER_SPACING = 8
"""Pixels."""
FLOW_WINDOW = (15, 15)
FLOW_LEVELS = 3
MIN_TEXTURE = 1e-3
"""OpenCV's measure of a window's texture, per unit of noise variance; noise gives a quarter."""
ROUND_TRIP_PIXELS = 1.0
"""Largest forward-backward tracking error, in pixels."""
MIN_POINTS_WITH_DEPTH = 6
"""Only points with depth give the translation a length."""
INLIER_PIXELS = np.array([np.inf, 16.0, 8.0, 4.0, 2.0, 1.0, 0.7])
"""The width of the robust weight in each round."""
DAMPING = 1e-6 * np.eye(3)
"""Information that keeps an unobserved translation at zero."""


def translation_by_flow(before: View, after: View, before_from_after: Array) -> Array | None:
    """The guess `before_from_after` with its translation measured; None if too little tracks."""
    corners = cv2.goodFeaturesToTrack(before.image, MAX_CORNERS, CORNER_QUALITY, CORNER_SPACING)
    if corners is None:
        return None
    pixels = corners.reshape(-1, 2)
    points, has_depth = before.points_at(pixels)
    guess = se3.invert(before_from_after)
    turned = points @ guess[:3, :3].T
    expected = turned + np.outer(has_depth, guess[:3, 3])
    expected[:, 2] = np.maximum(expected[:, 2], 1e-3)
    seen, found = _track(before.image, after.image, pixels, after.camera.project(expected))
    if (found & has_depth).sum() < MIN_POINTS_WITH_DEPTH:
        return None
    rays = after.camera.rays(seen)
    shift = derotated_translation(turned[found], has_depth[found], rays[found], after.camera.fx)
    return None if shift is None else se3.invert(se3.compose(guess[:3, :3], shift))


def _track(before: Array, after: Array, pixels: Array, guesses: Array) -> tuple[Array, Array]:
    weakest = MIN_TEXTURE * image_noise(before.astype(np.float32)) ** 2

    def follow(source: Array, target: Array, start: Array, guess: Array) -> tuple[Array, Array]:
        end, status, _ = cv2.calcOpticalFlowPyrLK(
            source,
            target,
            start,
            guess.astype(np.float32),
            winSize=FLOW_WINDOW,
            maxLevel=FLOW_LEVELS,
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
            minEigThreshold=weakest,
        )
        return end, status.ravel() > 0

    seen, there = follow(before, after, pixels, guesses)
    returned, back = follow(after, before, seen, seen - (guesses - pixels))
    return seen, there & back & (np.linalg.norm(returned - pixels, axis=1) < ROUND_TRIP_PIXELS)


def derotated_translation(
    turned: Array, has_depth: Array, rays: Array, focal: float
) -> Array | None:
    """The t that brings `turned + t` onto `rays` (depth one), or None if too few agree on one.

    `turned` holds the earlier points, already rotated; one with no depth may have any length.
    A point with depth gives two linear equations. One without gives its epipolar constraint.
    """
    points, seen = turned[has_depth], rays[has_depth]
    across = np.eye(3)[:2] - seen[:, :2, None] * (0.0, 0.0, 1.0)
    across = across * (focal / np.maximum(points[:, 2], 1e-3))[:, None, None]
    targets = -np.einsum("nij,nj->ni", across, points)
    epipolar = np.cross(se3.unit(turned[~has_depth]), se3.unit(rays[~has_depth]))
    # Divided by the translation's length, an epipolar residual would be an angle. Dividing by
    # the scene's depth instead keeps the problem linear and cannot shrink the translation much.
    epipolar *= focal / max(float(np.median(points[:, 2])), 1e-3)
    design = np.vstack([across.reshape(-1, 3), epipolar])
    target = np.concatenate([targets.ravel(), np.zeros(len(epipolar))])
    shift, _, errors = robust_fit(design, -target, DAMPING, INLIER_PIXELS, 2)
    residuals = np.abs(errors[: 2 * len(points)]).reshape(-1, 2).max(axis=1)
    return shift if (residuals < 3 * INLIER_PIXELS[-1]).sum() >= MIN_POINTS_WITH_DEPTH else None
