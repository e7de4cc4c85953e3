"""Segment appearance: a small patch about the midpoint, rotated to lie along the segment."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel

SIDE = 11
"""Pixels."""
NEAR_SIDE = 2
"""Pixels from the edge at which the brightness of each side is read."""
DARK = 12.0
"""Grey levels added before a ratio is taken, so that noise in the dark is not blown up."""
MIN_CORRELATION = 0.5
MAX_SHADE_CHANGE = 0.3
"""Largest change in the log ratio of the two sides' brightness."""
MAX_GAIN_CHANGE = 0.9
"""Largest change in the mean log brightness of both sides, as when the exposure changes."""


@kernel
def cut_patches(image: Array, segments: Array) -> Array:
    """NxSIDExSIDE uint8. A row runs along its segment."""
    patches = np.empty((len(segments), SIDE, SIDE), np.uint8)
    height, width = image.shape
    for i in range(len(segments)):
        dx, dy = segments[i, 1, 0] - segments[i, 0, 0], segments[i, 1, 1] - segments[i, 0, 1]
        middle_x, middle_y = segments[i, 0, 0] + dx / 2, segments[i, 0, 1] + dy / 2
        dx, dy = dx / math.hypot(dx, dy), dy / math.hypot(dx, dy)
        for row in range(SIDE):
            for column in range(SIDE):
                along, out = column - SIDE // 2, row - SIDE // 2
                x = min(max(middle_x + along * dx - out * dy, 0.0), width - 1.001)
                y = min(max(middle_y + along * dy + out * dx, 0.0), height - 1.001)
                left, top = int(x), int(y)
                u, v = x - left, y - top
                upper = (1 - u) * image[top, left] + u * image[top, left + 1]
                lower = (1 - u) * image[top + 1, left] + u * image[top + 1, left + 1]
                patches[i, row, column] = int((1 - v) * upper + v * lower + 0.5)
    return patches


@kernel
def dissimilarity(first: Array, second: Array) -> float:
    """Dissimilarity: zero for equal patches, and one or more for those of different lines.

    Any two plain edges correlate well, so the brightness of their sides counts too.
    """
    bright = _shade(first, -NEAR_SIDE) - _shade(second, -NEAR_SIDE)
    dark = _shade(first, NEAR_SIDE) - _shade(second, NEAR_SIDE)
    shades = max(abs(bright - dark) / MAX_SHADE_CHANGE, abs(bright + dark) / 2 / MAX_GAIN_CHANGE)
    if shades >= 1:
        return shades
    sum_a = sum_b = squares_a = squares_b = products = 0.0
    for row in range(SIDE):
        for column in range(SIDE):
            a, b = float(first[row, column]), float(second[row, column])
            sum_a, sum_b, products = sum_a + a, sum_b + b, products + a * b
            squares_a, squares_b = squares_a + a * a, squares_b + b * b
    count = SIDE * SIDE
    spreads = (squares_a - sum_a**2 / count + 1) * (squares_b - sum_b**2 / count + 1)
    correlation = (products - sum_a * sum_b / count) / math.sqrt(spreads)
    return max(shades, (1 - correlation) / (1 - MIN_CORRELATION))


@kernel
def _shade(patch: Array, out: int) -> float:
    total = 0.0
    for column in range(SIDE):
        total += patch[SIDE // 2 + out, column]
    return math.log(total / SIDE + DARK)
