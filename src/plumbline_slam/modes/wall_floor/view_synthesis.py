"""The thumbnail that a new image would give from a stored keyframe's place.

It is warped first and blurred after, since a wall seen at a graze is much narrower from one side of
a corridor than from the other.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.image.masks import resized
from plumbline_slam.frontend.image.thumbnail import BLUR, COLUMNS, ROWS, STEP
from plumbline_slam.geometry.camera import Camera

AZIMUTHS, RISES = (STEP / 2 * (n - 0.5 - np.arange(2 * n)) for n in (COLUMNS, ROWS))
"""Azimuths and elevation tangents of the warped rays: four rays per thumbnail pixel."""
TAPS = 10
"""Width of the blur kernel, in rays."""
MIN_SEEN = 0.9
"""Minimum fraction of the blur kernel's weight that must fall on valid pixels."""
PIXEL = STEP / 3
"""Angular pixel size to which the image is reduced, in radians."""

_OFFSETS = (np.arange(TAPS) - (TAPS - 1) / 2) / 2
# A thumbnail is blurred in the pinhole image, whose pixels cover less towards its sides.
_WEIGHTS = np.exp(
    -0.5 * (_OFFSETS / (BLUR * np.cos(AZIMUTHS[::2, None] - STEP / 4) ** [[[2]], [[1]]])) ** 2
)
_WEIGHTS /= _WEIGHTS.sum(axis=2, keepdims=True)
_RAYS = np.array([np.cos(AZIMUTHS), np.sin(AZIMUTHS)])


class Sharp(NamedTuple):
    image: Array
    pixel_from_level: Array
    """3x3, projective."""


def sharp(
    image: Array, camera: Camera, level_from_camera: Array, gain: float, mask: Array | None
) -> Sharp:
    shrink = min(1 / (PIXEL * camera.fx), 1.0)
    size = max(round(shrink * camera.width), 2), max(round(shrink * camera.height), 2)
    small = cv2.resize(image, size, interpolation=cv2.INTER_AREA).astype(float)
    if mask is not None:
        small[resized(mask, size)] = np.nan
    x, y = size[0] / camera.width, size[1] / camera.height
    matrix = [
        (x * camera.fx, 0.0, x * (camera.cx + 0.5) - 0.5),
        (0.0, y * camera.fy, y * (camera.cy + 0.5) - 0.5),
        (0.0, 0.0, 1.0),
    ]
    return Sharp(gain * small, np.array(matrix) @ level_from_camera.T)


def synthesised(new: Sharp, inverse_depth: Array, camera: Array) -> Array:
    """The warped thumbnail, NaN where invalid. `inverse_depth` is per ray, horizontal, in 1/m.

    `camera` is the new camera's x, y, z, yaw and pitch relative to the stored one.
    """
    return _blurred(_warped(*new, inverse_depth, _RAYS, RISES, camera), _WEIGHTS)


@kernel
def _warped(
    image: Array, matrix: Array, inverse_depth: Array, rays: Array, rises: Array, camera: Array
) -> Array:
    shades, right, bottom = np.full(inverse_depth.shape, np.nan), image.shape[1] - 1, len(image) - 1
    cos, sin = math.cos(camera[3]), math.sin(camera[3])
    for i in range(len(rises)):
        for j in range(rays.shape[1]):
            rho = inverse_depth[i, j]
            x, y = rays[0, j] - rho * camera[0], rays[1, j] - rho * camera[1]
            z = rises[i] - rho * camera[2] - camera[4] * math.sqrt(x * x + y * y)
            x, y = cos * x + sin * y, cos * y - sin * x
            depth = matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z
            u = (matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2] * z) / depth
            v = (matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2] * z) / depth
            if depth > 0 and 0 <= u < right and 0 <= v < bottom:
                r, c = int(v), int(u)
                upper = image[r, c] + (u - c) * (image[r, c + 1] - image[r, c])
                lower = image[r + 1, c] + (u - c) * (image[r + 1, c + 1] - image[r + 1, c])
                shades[i, j] = upper + (v - r) * (lower - upper)
    return shades


@kernel
def _blurred(shades: Array, weights: Array) -> Array:
    """Blur and halve. `weights` are each column's kernels along the rows and down the columns."""
    rows, columns, lead = len(shades), shades.shape[1] // 2, TAPS // 2 - 1
    sums, shares = np.zeros((columns, rows + TAPS)), np.zeros((columns, rows + TAPS))
    for i in range(rows):
        for j in range(columns):
            total = share = 0.0
            for k in range(max(lead - 2 * j, 0), min(2 * (columns - j) + lead, TAPS)):
                shade = shades[i, 2 * j + k - lead]
                if not math.isnan(shade):
                    total, share = total + weights[0, j, k] * shade, share + weights[0, j, k]
            sums[j, i + lead], shares[j, i + lead] = total, share
    halved = np.empty((rows // 2, columns))
    for j in range(columns):
        for i in range(rows // 2):
            total = share = 0.0
            for k in range(TAPS):
                total += weights[1, j, k] * sums[j, 2 * i + k]
                share += weights[1, j, k] * shares[j, 2 * i + k]
            halved[i, j] = total / share if share > MIN_SEEN else np.nan
    return halved
