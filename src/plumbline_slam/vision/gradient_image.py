"""Grey images with their gradients, as direct methods read them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.kernels import kernel
from plumbline_slam.vision.rectify import halve_image

COARSEST_WIDTH = 36
"""Pixels. A pyramid ends before an image gets narrower."""
BLUR = 0.6
"""Pixels. Bilinear interpolation follows an edge that is smoothed by this much."""
MIN_NOISE = 0.8
"""Grey levels, for rounding and compression in an image that shows no noise."""
MIN_GRADIENT = 2.5
"""In multiples of the noise, per pixel. Weaker pixels say nothing of where they are."""
EDGE_SIGMA = 0.25
"""Pixels by which an edge seems to move as it crosses the sensor's grid."""
BORDER = 4
MIN_BRIGHTNESS_WEIGHT = 20.0
MAX_GAIN = 4.0
"""A change of brightness needs so many pixels, and multiplies contrast by at most so much."""


@dataclass(frozen=True)
class GradientImage:
    camera: Camera
    values: Array
    """HxWx3 float32: the grey level, and its change per pixel along x and along y."""
    noise: float
    """Grey levels."""

    def strong_pixels(self, most: int) -> Array:
        """Nx2 int32 columns and rows: the `most` with the steepest gradients, in reading order."""
        return _strong_pixels(self.values, MIN_GRADIENT * self.noise, most)


class Brightness(NamedTuple):
    """What auto-exposure does between two images: `second = gain * first + offset`."""

    gain: float = 1.0
    offset: float = 0.0

    def then(self, other: "Brightness") -> "Brightness":
        return Brightness(other.gain * self.gain, other.gain * self.offset + other.offset)


def gradient_pyramid(image: Array, camera: Camera) -> list[GradientImage]:
    """A uint8 image and its halvings, the finest first."""
    levels: list[GradientImage] = []
    noise, grey = image_noise(image), image.astype(np.float32)
    while not levels or camera.width >= COARSEST_WIDTH:
        smooth = cv2.GaussianBlur(grey, (3, 3), BLUR)
        levels.append(GradientImage(camera, _with_gradients(smooth), noise))
        grey, camera = halve_image(smooth), camera.scaled(0.5)
    return levels


def image_noise(image: Array) -> float:
    """Grey levels, from how far most pixels are from the mean of their neighbours."""
    roughness = np.abs(cv2.Laplacian(image, cv2.CV_16S)[1:-1:5, 1:-1:5])
    # The kernel's norm is the root of 20, and the median of |N(0, 1)| is 0.6745.
    return math.hypot(float(np.median(roughness)) / (0.6745 * math.sqrt(20)), MIN_NOISE)


@kernel
def bilinear(values: Array, u: float, v: float) -> tuple[float, float, float]:
    """The grey level and gradient at a point that is at least a pixel inside the image."""
    column, row = int(u), int(v)
    right, down = u - column, v - row
    d = right * down
    a, b, c = 1 - right - down + d, right - d, down - d
    return (
        _blend(values, row, column, 0, a, b, c, d),
        _blend(values, row, column, 1, a, b, c, d),
        _blend(values, row, column, 2, a, b, c, d),
    )


@kernel
def _blend(
    values: Array, row: int, column: int, k: int, a: float, b: float, c: float, d: float
) -> float:
    top, left = np.uint64(row), np.uint64(column)  # Unsigned indices need no wrap-around check.
    bottom, right = np.uint64(row + 1), np.uint64(column + 1)
    upper = a * values[top, left, k] + b * values[top, right, k]
    return upper + c * values[bottom, left, k] + d * values[bottom, right, k]


@kernel
def is_inside(values: Array, u: float, v: float, margin: float) -> bool:
    """False for NaN too."""
    across = (u >= margin) & (u < values.shape[1] - 1 - margin)
    return across & (v >= margin) & (v < values.shape[0] - 1 - margin)


@kernel
def matched_brightness(sums: Array, gain: float, offset: float) -> tuple[float, float]:
    """The brightness that gives one image's pixels the mean and spread of the other's.

    `sums` are of the weight, and of weight times first, second, first² and second². Least squares
    would lower the gain wherever the two are not yet aligned.
    """
    if sums[0] < MIN_BRIGHTNESS_WEIGHT:
        return gain, offset
    first, second = sums[1] / sums[0], sums[2] / sums[0]
    first_spread = max(sums[3] / sums[0] - first * first, MIN_NOISE**2)
    second_spread = max(sums[4] / sums[0] - second * second, MIN_NOISE**2)
    gain = min(max(math.sqrt(second_spread / first_spread), 1 / MAX_GAIN), MAX_GAIN)
    return gain, second - gain * first


@kernel
def _with_gradients(grey: Array) -> Array:
    height, width = grey.shape
    values = np.empty((height, width, 3), np.float32)
    for row in range(height):
        above, here, below = grey[max(row - 1, 0)], grey[row], grey[min(row + 1, height - 1)]
        for column in range(width):
            left, right = max(column - 1, 0), min(column + 1, width - 1)
            values[row, column, 0] = here[column]
            values[row, column, 1] = np.float32(0.5) * (here[right] - here[left])
            values[row, column, 2] = np.float32(0.5) * (below[column] - above[column])
    return values


@kernel
def _strong_pixels(values: Array, weakest: float, most: int) -> Array:
    height, width = values.shape[:2]
    pixels, squares = np.empty((height * width, 2), np.int32), np.empty(height * width)
    count = 0
    for row in range(BORDER, height - BORDER):
        for column in range(BORDER, width - BORDER):
            squares[count] = values[row, column, 1] ** 2 + values[row, column, 2] ** 2
            pixels[count, 0], pixels[count, 1] = column, row
            count += squares[count] > weakest * weakest
    if count <= most:
        return pixels[:count].copy()
    return pixels[:count][squares[:count] >= np.partition(squares[:count], count - most)[-most]]
