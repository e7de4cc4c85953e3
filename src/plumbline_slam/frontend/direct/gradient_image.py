"""Grey images with their gradients, as direct methods read them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.image.masks import NO_MASK
from plumbline_slam.frontend.image.rectify import halve_image
from plumbline_slam.geometry.camera import Camera

COARSEST_WIDTH = 36
"""Pixels. A pyramid ends before an image gets narrower."""
BLUR = 0.6
"""Gaussian sigma (pixels) that makes edges smooth enough for bilinear interpolation."""
MIN_NOISE = 0.8
"""Grey levels, for rounding and compression in an image that shows no noise."""
MIN_GRADIENT = 2.5
"""Least gradient per pixel, in multiples of the noise. Weaker pixels cannot be localised."""
EDGE_SIGMA = 0.25
"""Pixels by which an edge seems to move as it crosses the sensor's grid."""
MASKED = np.float32(1e-12)
"""The gradient along x that marks a masked pixel. No image has it, and it acts as zero."""
BORDER = 4
NOISE_STRIDE = 5
"""Stride, in rows and columns, at which the noise is sampled."""
SLOPE_BINS = 32
"""Gradients are ranked to one part in this many of a grey level per pixel."""
MIN_BRIGHTNESS_WEIGHT = 20.0
MAX_GAIN = 4.0
"""Least total pixel weight to estimate a brightness change, and the largest gain (or 1 / gain)."""


@dataclass(frozen=True)
class GradientImage:
    camera: Camera
    values: Array
    """HxWx3 float32: the grey level, and its change per pixel along x and along y."""
    noise: float
    """Sigma of the image noise, in grey levels."""

    def strong_pixels(self, most: int) -> Array:
        """Nx2 int32 columns and rows: the `most` with the steepest gradients, in reading order."""
        return _strong_pixels(self.values, MIN_GRADIENT * self.noise, most)

    def shows_edges(self, count: int) -> bool:
        """Whether `count` pixels stand out from the noise, which alone would fit any keyframe."""
        return _has_strong_pixels(self.values, MIN_GRADIENT * self.noise, count)


Pyramid = Sequence[GradientImage]
"""Finest level first."""


class Brightness(NamedTuple):
    """What auto-exposure does between two images: `second = gain * first + offset`."""

    gain: float = 1.0
    offset: float = 0.0

    def then(self, other: "Brightness") -> "Brightness":
        return Brightness(other.gain * self.gain, other.gain * self.offset + other.offset)


def gradient_pyramid(
    image: Array, camera: Camera, mask: Array | None = None
) -> list[GradientImage]:
    """Pyramid of a uint8 image, finest level first. Pixels under `mask` count as out of view."""
    levels: list[GradientImage] = []
    noise, grey = image_noise(image, _resized(mask, image)), image.astype(np.float32)
    while not levels or camera.width >= COARSEST_WIDTH:
        smooth = cv2.GaussianBlur(grey, (3, 3), BLUR)
        values = _with_gradients(smooth)
        if (is_masked := _resized(mask, smooth)) is not None:
            values[..., 1][is_masked], values[..., 2][is_masked] = MASKED, 0
        levels.append(GradientImage(camera, values, noise))
        grey, camera = halve_image(smooth), camera.scaled(0.5)
    return levels


def _resized(mask: Array | None, image: Array) -> Array | None:
    """A mask of any size, as read at the centre of each of the image's pixels."""
    if mask is None:
        return None
    size = image.shape[::-1]
    return cv2.resize(mask.astype(np.uint8), size, interpolation=cv2.INTER_NEAREST_EXACT) > 0


def image_noise(image: Array, mask: Array | None = None) -> float:
    """Sigma of the noise in grey levels, from the median absolute Laplacian."""
    # The kernel's norm is the root of 20, and the median of |N(0, 1)| is 0.6745.
    roughness = _median_roughness(image, NO_MASK if mask is None else mask)
    return math.hypot(roughness / (0.6745 * math.sqrt(20)), MIN_NOISE)


@kernel
def _median_roughness(image: Array, mask: Array) -> int:
    """Median absolute Laplacian over a sample of the unmasked pixels."""
    counts, total = np.zeros(4 * 255 + 1, np.int64), 0
    for row in range(1, image.shape[0] - 1, NOISE_STRIDE):
        for column in range(1, image.shape[1] - 1, NOISE_STRIDE):
            if mask.size and mask[row, column]:
                continue
            around = np.int64(image[row - 1, column]) + np.int64(image[row + 1, column])
            around += np.int64(image[row, column - 1]) + np.int64(image[row, column + 1])
            counts[abs(around - 4 * np.int64(image[row, column]))] += 1
            total += 1
    median, below = 0, counts[0]
    while 2 * below < total:
        median += 1
        below += counts[median]
    return median


@kernel
def bilinear(values: Array, u: float, v: float) -> tuple[float, float, float]:
    """The grey level and gradient at a point that is at least a pixel inside the image."""
    column, row = int(u), int(v)
    right, down = np.float32(u) - np.float32(column), np.float32(v) - np.float32(row)
    d = right * down
    weights = np.float32(1) - right - down + d, right - d, down - d, d
    upper = 3 * (row * values.shape[1] + column)
    lower = upper + 3 * values.shape[1]
    return (
        _blend(values, upper, lower, weights),
        _blend(values, upper + 1, lower + 1, weights),
        _blend(values, upper + 2, lower + 2, weights),
    )


@kernel
def _blend(values: Array, upper: int, lower: int, weights: tuple[np.float32, ...]) -> float:
    """One channel, from the flat indices of its two left pixels."""
    flat, (a, b, c, d) = values.flat, weights
    return a * flat[upper] + b * flat[upper + 3] + c * flat[lower] + d * flat[lower + 3]


@kernel
def is_inside(values: Array, u: float, v: float, margin: float) -> bool:
    """Whether (u, v) is `margin` pixels inside the image. False for NaN, or on a masked pixel."""
    across = (u >= margin) & (u < values.shape[1] - 1 - margin)
    if not across & (v >= margin) & (v < values.shape[0] - 1 - margin):
        return False
    return values[np.uint64(v), np.uint64(u), 1] != MASKED


@kernel
def matched_brightness(sums: tuple[float, ...], gain: float, offset: float) -> tuple[float, float]:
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
    values, half = np.empty((height, 3 * width), np.float32), np.float32(0.5)
    padded = np.empty(width + 2, np.float32)
    for row in range(height):
        above, below, out = grey[max(row - 1, 0)], grey[min(row + 1, height - 1)], values[row]
        padded[0], padded[-1] = grey[row, 0], grey[row, -1]
        for column in range(width):
            padded[column + 1] = grey[row, column]
        for column in range(width):
            out[3 * column] = padded[column + 1]
            out[3 * column + 1] = half * (padded[column + 2] - padded[column])
            out[3 * column + 2] = half * (below[column] - above[column])
    return values.reshape(height, width, 3)


@kernel
def _has_strong_pixels(values: Array, weakest: float, count: int) -> bool:
    for row in range(BORDER, values.shape[0] - BORDER):
        for column in range(BORDER, values.shape[1] - BORDER):
            count -= values[row, column, 1] ** 2 + values[row, column, 2] ** 2 > weakest * weakest
        if count <= 0:
            return True
    return False


@kernel
def _strong_pixels(values: Array, weakest: float, most: int) -> Array:
    height, width = values.shape[:2]
    pixels, squares = np.empty((height * width, 2), np.int32), np.empty(height * width, np.float32)
    count = np.uint64(0)
    for row in range(BORDER, height - BORDER):
        for column in range(BORDER, width - BORDER):
            gx, gy = values[row, column, 1], values[row, column, 2]
            squares[count], pixels[count, 0], pixels[count, 1] = gx * gx + gy * gy, column, row
            count += np.uint64(gx * gx + gy * gy > weakest * weakest)
    bins = np.zeros(128 * SLOPE_BINS, np.int64)
    for i in range(count):
        squares[i] = min(math.sqrt(squares[i]) * np.float32(SLOPE_BINS), len(bins) - 1)
        bins[int(squares[i])] += 1
    least, steeper = len(bins), 0
    while least and steeper < most:
        least -= 1
        steeper += bins[least]
    kept = np.uint64(0)
    for i in range(count):
        pixels[kept, 0], pixels[kept, 1] = pixels[i, 0], pixels[i, 1]
        kept += np.uint64(squares[i] >= least)
    return pixels[:kept].copy()
