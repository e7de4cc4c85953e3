"""Small blurry images, on a level cylinder, so that a turn only shifts their columns."""

import math

import cv2
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.kernels import kernel
from plumbline_slam.vision.masks import resized

ROWS, COLUMNS = 24, 48
STEP = math.radians(2.0)
"""From one column, or row, to the next."""
BLUR = 0.8
"""Steps."""
MIN_OVERLAP = 150
"""Two are compared only if they share so many pixels."""
LEAST_SPREAD = 3.0
"""Grey levels. An image with less is blank, and like no other."""

_AZIMUTHS, _RISES = np.meshgrid(*(STEP * ((n - 1) / 2 - np.arange(n)) for n in (COLUMNS, ROWS)))
_RAYS = np.dstack([np.cos(_AZIMUTHS), np.sin(_AZIMUTHS), _RISES])


def thumbnail(
    image: Array, camera: Camera, level_from_camera: Array, mask: Array | None = None
) -> Array:
    """uint8, about the level frame's x axis; zero where the camera is blind, or `mask` is True."""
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


def aligned(new: Array, old: Array, turn: float, doubt: float) -> tuple[float, float]:
    """The least difference of two thumbnails, and the turn from `old` to `new` that gives it.

    That is within `doubt` of `turn`. The difference is the mean square, with each image brought to
    a mean of zero and a variance of one: 0 for equal ones, and 2 for unrelated ones.
    """
    reach = math.ceil(doubt / STEP)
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
