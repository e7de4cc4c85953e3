"""Saddles of brightness: the points where four squares of a chessboard meet."""

import math

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel

RING_RADIUS = 3
"""Pixels from a saddle at which its four squares are sampled."""
RING_SAMPLES = 16
MIN_CURVATURE = 3.0
"""The least second derivative across a saddle, in grey levels over two pixels squared."""
MIN_CONTRAST = 5.0
"""Grey levels by which the ring must swing to either side of its mean."""
MAX_ASYMMETRY = 0.6
"""Largest mean difference between opposite sides of the ring, as a share of its swing."""
SMOOTHING = 1.0
"""Pixels of Gaussian blur before derivatives are taken."""
WINDOW_SHARE = 0.4
"""Half side of the refinement window, as a share of the distance to the next corner."""
MIN_WINDOW, MAX_WINDOW = 2, 7
"""Bounds of that window's half side, in pixels."""

_REFINEMENT = (cv2.TERM_CRITERIA_COUNT + cv2.TERM_CRITERIA_EPS, 10, 0.01)


def find_saddles(grey: Array) -> Array:
    """Rows of x, y, and a vector whose length is the contrast, strongest first.

    The vector's angle is twice that of the bright diagonal, so neighbours on a board have opposite
    vectors.
    """
    found = _saddles(cv2.GaussianBlur(grey, (5, 5), SMOOTHING))
    return found[np.argsort(-np.hypot(found[:, 2], found[:, 3]), kind="stable")]


def refined(grey: Array, pixels: Array, reach: float) -> Array:
    """Saddles (Nx2) to a fraction of a pixel. No other edge is nearer than `reach` pixels."""
    half = int(np.clip(round(WINDOW_SHARE * reach), MIN_WINDOW, MAX_WINDOW))
    start = np.array(pixels, np.float32).reshape(-1, 1, 2)
    moved = cv2.cornerSubPix(grey, start, (half, half), (-1, -1), _REFINEMENT)
    return moved.reshape(-1, 2).astype(float)


@kernel
def _saddles(smooth: Array) -> Array:
    strength = _saddle_strength(smooth)
    height, width = smooth.shape
    angles = np.arange(RING_SAMPLES // 2) * (2 * math.pi / RING_SAMPLES)
    across, down = RING_RADIUS * np.cos(angles), RING_RADIUS * np.sin(angles)
    cosines, sines = np.cos(2 * angles), np.sin(2 * angles)
    least, border = np.float32(MIN_CURVATURE**2), RING_RADIUS + 2
    found, count = np.empty((height * width // 4 + 1, 4)), 0
    for row in range(border, height - border):
        above, here, below = strength[row - 1], strength[row], strength[row + 1]
        for column in range(border, width - border):
            peak = here[column]
            if peak < least:
                continue
            left, right, up, low = here[column - 1], here[column + 1], above[column], below[column]
            if peak <= max(left, up, above[column - 1], above[column + 1]):
                continue
            if peak < max(right, low, below[column - 1], below[column + 1]):
                continue
            x = column + 0.5 * (left - right) / (left + right - 2 * peak)
            y = row + 0.5 * (up - low) / (up + low - 2 * peak)
            real = imaginary = asymmetry = 0.0
            for i in range(len(angles)):
                one = brightness(smooth, x + across[i], y + down[i])
                opposite = brightness(smooth, x - across[i], y - down[i])
                real += (one + opposite) * cosines[i] / len(angles)
                imaginary += (one + opposite) * sines[i] / len(angles)
                asymmetry += abs(one - opposite) / len(angles)
            swing = math.sqrt(real * real + imaginary * imaginary)
            if swing > MIN_CONTRAST and asymmetry < MAX_ASYMMETRY * swing:
                found[count] = x, y, real, imaginary
                count += 1
    return found[:count]


@kernel
def _saddle_strength(smooth: Array) -> Array:
    """Minus the determinant of the Hessian, from differences over two pixels."""
    height, width = smooth.shape
    strength = np.zeros((height, width), np.float32)
    for row in range(2, height - 2):
        top, above, here = smooth[row - 2], smooth[row - 1], smooth[row]
        below, bottom, target = smooth[row + 1], smooth[row + 2], strength[row, 2:]
        for i in range(width - 4):
            twice = np.float32(2) * np.float32(here[i + 2])
            xx = np.float32(here[i]) + np.float32(here[i + 4]) - twice
            yy = np.float32(top[i + 2]) + np.float32(bottom[i + 2]) - twice
            xy = np.float32(above[i + 1]) + np.float32(below[i + 3])
            xy -= np.float32(above[i + 3]) + np.float32(below[i + 1])
            target[i] = xy * xy - xx * yy
    return strength


@kernel
def brightness(image: Array, x: float, y: float) -> float:
    """The bilinear sample, or that of the nearest place inside the image."""
    x, y = min(max(x, 0.0), image.shape[1] - 1.001), min(max(y, 0.0), image.shape[0] - 1.001)
    column, row = int(x), int(y)
    right, down = x - column, y - row
    upper = (1 - right) * image[row, column] + right * image[row, column + 1]
    lower = (1 - right) * image[row + 1, column] + right * image[row + 1, column + 1]
    return (1 - down) * upper + down * lower
