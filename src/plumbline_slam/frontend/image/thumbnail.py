"""Small blurry images, on a level cylinder, so that a turn only shifts their columns."""

import math

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.image.masks import resized
from plumbline_slam.geometry.camera import Camera

ROWS, COLUMNS = 24, 48
STEP = math.radians(2.0)
"""Angle between adjacent columns, or rows."""
BLUR = 0.8
"""Sigma of the Gaussian blur, in thumbnail pixels."""
MIN_OVERLAP = 150
"""Least number of pixels that two thumbnails must share to be compared."""
LEAST_SPREAD = 3.0
"""Least standard deviation in grey levels. An image with less is blank, and matches nothing."""

_AZIMUTHS, _RISES = np.meshgrid(*(STEP * ((n - 1) / 2 - np.arange(n)) for n in (COLUMNS, ROWS)))
_RAYS = np.dstack([np.cos(_AZIMUTHS), np.sin(_AZIMUTHS), _RISES])


def thumbnail(
    image: Array, camera: Camera, level_from_camera: Array, mask: Array | None = None
) -> Array:
    """uint8 thumbnail about the level frame's x axis; zero out of view, or where `mask` is True."""
    shrink = min(2 / (STEP * camera.fx), 1.0)
    size = max(round(shrink * camera.width), 1), max(round(shrink * camera.height), 1)
    small = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    small = cv2.GaussianBlur(small, (0, 0), 2 * BLUR)
    rays = _RAYS @ level_from_camera
    rays[..., 2] = np.maximum(rays[..., 2], 1e-3)
    pixels = camera.project(rays)
    places = ((pixels + 0.5) * size / (camera.width, camera.height) - 0.5).astype(np.float32)
    x, y = places.transpose(2, 0, 1)
    shades = cv2.remap(small, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
    is_seen = ((pixels >= 0) & (pixels < (camera.width, camera.height))).all(axis=2)
    if mask is not None:
        is_seen &= cv2.remap(resized(mask, size).view(np.uint8), x, y, cv2.INTER_NEAREST) == 0
    return np.maximum(shades, 1) * is_seen


def aligned(new: Array, old: Array, turn: float, tolerance: float) -> tuple[float, float]:
    """The least difference of two thumbnails, and the turn from `old` to `new` that gives it.

    The search covers `turn` ± `tolerance` (rad). The difference is the mean square, with each image
    normalised to zero mean and unit variance: 0 for equal images, and 2 for unrelated ones.
    """
    reach = math.ceil(tolerance / STEP)
    shifts = range(round(turn / STEP) - reach, round(turn / STEP) + reach + 1)
    difference, shift = min((_difference(new, old, shift), shift) for shift in shifts)
    return difference, shift * STEP


@kernel
def _difference(new: Array, old: Array, shift: int) -> float:
    count = sum_a = sum_b = sum_aa = sum_bb = sum_ab = 0.0
    for row in range(ROWS):
        for column in range(max(shift, 0), COLUMNS + min(shift, 0)):
            a, b = float(new[row, column]), float(old[row, column - shift])
            if a > 0 and b > 0:
                count, sum_a, sum_b = count + 1, sum_a + a, sum_b + b
                sum_aa, sum_bb, sum_ab = sum_aa + a * a, sum_bb + b * b, sum_ab + a * b
    spread_a, spread_b = sum_aa - sum_a**2 / count, sum_bb - sum_b**2 / count
    if count < MIN_OVERLAP or min(spread_a, spread_b) < LEAST_SPREAD**2 * count:
        return np.inf
    return 2 - 2 * (sum_ab - sum_a * sum_b / count) / math.sqrt(spread_a * spread_b)
