"""The simulated lens."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.sim.settings import SimSettings

NEWTON_STEPS = 12
"""Enough to undo the distortion to rounding error."""
MAX_BARREL = 0.13
"""The bound on -k1 r^2 in the image's corners; at 4/27 the lens folds the image over."""


def camera_of(settings: SimSettings) -> Camera:
    """A camera with square pixels and a centred lens."""
    width, height, k1 = settings.width, settings.height, settings.distortion
    focal = width / 2 / math.tan(math.radians(settings.field_of_view) / 2)
    strongest = -MAX_BARREL * (2 * focal / math.hypot(width, height)) ** 2
    if k1 < strongest:
        raise InputError(
            f"distortion = {k1:g} folds the corners of the image over; "
            f"keep it above {strongest:.3f}, or narrow field_of_view"
        )
    distortion = (k1, 0.0, 0.0, 0.0, 0.0) if k1 else ()
    return Camera(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2, distortion)


def pixel_rays(camera: Camera) -> Array:
    """The x and y at depth one (HxWx2) that each pixel of a camera from `camera_of` sees."""
    pixels = np.stack(np.meshgrid(np.arange(camera.width), np.arange(camera.height)), axis=-1)
    distorted = camera.rays(pixels)[..., :2]
    if not camera.is_distorted:
        return np.ascontiguousarray(distorted)
    # The undistorted ray is `scale` times the distorted one: scale (1 + k1_r2 scale^2) = 1.
    k1_r2 = camera.distortion[0] * np.sum(distorted**2, axis=-1, keepdims=True)
    scale = np.ones_like(k1_r2)
    for _ in range(NEWTON_STEPS):
        scale -= (scale * (1 + k1_r2 * scale**2) - 1) / (1 + 3 * k1_r2 * scale**2)
    return distorted * scale
