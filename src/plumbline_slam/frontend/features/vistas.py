"""Vistas: blobs so distant that translation neither enlarges nor moves them (Ta et al., Sec. 3)."""

from dataclasses import dataclass

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera

MAX_BLOBS = 80
BAND = 0.2
"""Blobs are sought up to this tangent above and below the horizon."""
MIN_ROWS = 16
MIN_CONTRAST = 0.02
"""SIFT's threshold, at half of the usual one since corridors are bare."""
MAX_RESIDUAL = 1.5
"""Largest distance (pixels) between a vista and its prediction from the rotation alone."""
SIZE_NOISE = 0.04
"""Relative noise of a blob's size."""
MAX_SHRINKING = 0.1
"""Largest relative shrinkage between two blobs that match."""


@dataclass(frozen=True)
class Blobs:
    rays: Array
    """Nx3 unit vectors, in a frame at the camera whose z is about up."""
    sizes: Array
    """Diameters (N), in pixels."""


def detect_blobs(
    image: Array, camera: Camera, level_from_camera: Array, mask: Array | None = None
) -> Blobs:
    """The extrema of scale space about the horizon, but for those under `mask`."""
    x, y, _ = se3.unit(level_from_camera[:, 2] * (1, 1, 0))
    band = camera.project(np.array([[x, y, BAND], [x, y, -BAND]]) @ level_from_camera)
    top, bottom = np.sort(band[:, 1]).clip(0, camera.height).astype(int)
    detector = cv2.SIFT.create(MAX_BLOBS, 3, MIN_CONTRAST)
    allowed = None if mask is None else (~mask[top:bottom]).view(np.uint8)
    found = detector.detect(image[top:bottom], allowed) if bottom - top >= MIN_ROWS else ()
    # SIFT lists a blob once for each of its orientations.
    table = np.unique(np.reshape([(*each.pt, each.size) for each in found], (-1, 3)), axis=0)
    rays = se3.unit(camera.rays(table[:, :2] + (0, top)))
    return Blobs(rays @ level_from_camera.T, table[:, 2])


def vistas(before: Blobs, now: Blobs, motion: Array, focal: float, nearest: float) -> Array:
    """Which of the blobs `now` are at least `nearest` metres away (Ta et al., eq. 1).

    Both sets of rays, and the camera's `motion` from the one to the other, have the same axes.
    """
    if not len(before.sizes) or not len(now.sizes):
        return np.zeros(len(now.sizes), bool)
    residuals = focal * np.linalg.norm(now.rays[:, None] - before.rays, axis=2)
    growths = 1 - before.sizes / now.sizes[:, None]
    approach = now.rays @ motion
    aside = np.linalg.norm(motion - approach[:, None] * now.rays, axis=1)
    # Rotation predictability: off the direction of travel, a blob that stays put must be farther
    # still (Ta et al., eq. 2).
    least_distances = np.maximum(approach + focal * aside / MAX_RESIDUAL, nearest)
    limits = (approach / least_distances)[:, None]
    is_far = (growths < np.hypot(limits, SIZE_NOISE)) & (growths > -MAX_SHRINKING)
    return ((residuals < MAX_RESIDUAL) & is_far).any(axis=1) & (approach > 0)


def steering_vista(rays: Array) -> Array:
    """The vista nearest to the mean of all, as the steering direction (Ta et al., Fig. 3)."""
    return rays[(rays @ rays.mean(axis=0)).argmax()]
